"""Tables of text as people and spreadsheets save them: cells, numbers, dates and times."""
