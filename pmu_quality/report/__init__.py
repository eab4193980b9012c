"""Results for people: the HTML page, its figures and the terminal summary."""
