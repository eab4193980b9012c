"""Normalized Lagrange multipliers (Khalili and Abur). `method.run` is the way in."""
