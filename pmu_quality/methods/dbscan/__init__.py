"""Bias detection by density-based clustering (Wang et al.). `method.run` is the way in."""
