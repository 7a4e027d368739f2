"""Real numbers as whole ones, whose sum over a cohort is exact in 64 bits."""

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats

SCALE = 24  # The usual number of binary digits after the point.
SCALES = -100, 100
# One site's numbers stay below this, so that no total wraps round.
LARGEST = 2**63 // limits.FIXED_POINT_SITES


def fitting_scales(least: float, most: float, fewest_units: int) -> range:
    """Those at which `least` still has so many units, and `most` stays below the largest."""
    first = int(np.ceil(np.log2(fewest_units) - np.log2(least)))
    last = int(np.ceil(np.log2(LARGEST) - np.log2(most))) - 2
    return range(max(first, SCALES[0]), min(last, SCALES[1]) + 1)


def fits(units: Floats) -> bool:
    return bool(np.abs(units).max(initial=0) < LARGEST)
