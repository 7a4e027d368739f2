"""The names of a column that holds a ready signed statistic."""

STATISTIC_NAMES = ("w", "statistic")
