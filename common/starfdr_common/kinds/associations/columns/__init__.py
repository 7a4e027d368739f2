"""From a table, or a matrix and its sample sheet, to the arrays of a model."""
