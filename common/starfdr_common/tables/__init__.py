"""From a file to a table, and what every kind of data needs to read one."""
