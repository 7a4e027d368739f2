"""From a table to a dataset of some kind."""
