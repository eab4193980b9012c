"""Estimating line parameters and instrument errors over a whole network; the NLM and joint methods build on it."""
