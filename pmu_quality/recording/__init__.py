"""Channels and recordings, apart from any network or file."""
