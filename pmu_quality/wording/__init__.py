"""Finished findings in the user's words and units. No method knows of this layer."""
