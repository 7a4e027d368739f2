"""Which columns of a table hold p-values, and whether any tests are missing."""
