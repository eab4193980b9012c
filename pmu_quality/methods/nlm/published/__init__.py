"""The method of Khalili and Abur exactly as printed, for --published-rule."""
