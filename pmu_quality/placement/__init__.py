"""Where PMUs and revenue meters should go."""
