"""The report of this kind."""
