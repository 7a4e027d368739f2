"""What the thresholds of the methods for signed statistics are measured in."""

from enum import StrEnum


class Axis(StrEnum):
    """Results store these values."""

    THRESHOLD = "threshold"
    SHARE_OF_LARGEST = "threshold / largest magnitude"
    RANK = "threshold as a rank"
    LEVEL = "level / q"
    SAMPLE = "normalized threshold"
    MEAN_LEVEL = "mean level / q"
    MEAN_UNSIGNED_LEVEL = "mean unsigned level / q"
    EVIDENCE = "log(1 + likelihood ratio)"
    SUMMED_LEVELS = "summed levels"  # Only stored results have it.
    PRODUCT = "product of two sums"
    SUMMED_SCORES = "summed scores"
    P_VALUE = "p-value"
    KNOCKOFF = "knockoff statistic"
    SHARE_REMOVED = "share of values removed"
