"""The page of an audit, one file for each section."""
