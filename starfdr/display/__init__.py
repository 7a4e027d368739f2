"""A result for people: in words, at a terminal, and as a page."""
