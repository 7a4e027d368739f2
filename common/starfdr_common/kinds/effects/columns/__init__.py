"""Which columns of a table hold the effects, their errors and their alleles."""
