"""From the columns of a table to signed statistics."""
