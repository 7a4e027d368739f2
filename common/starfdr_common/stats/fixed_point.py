"""Fixed-point numbers, whose sum over the sites of a sealed study is exact in 64 bits.

At the scale s, a real number x is sent as x * 2^s, rounded to an integer.
"""

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats

SCALE = 24  # The default number of binary digits after the point.
SCALES = -100, 100  # The lowest and the highest scale that are allowed.
# One site's numbers stay below this, so that no total overflows.
LARGEST = 2**63 // limits.FIXED_POINT_SITES


def fitting_scales(smallest: float, largest: float, min_units: int) -> range:
    """Return the scales at which `smallest` reaches `min_units` and `largest` cannot overflow."""
    first = int(np.ceil(np.log2(min_units) - np.log2(smallest)))
    last = int(np.ceil(np.log2(LARGEST) - np.log2(largest))) - 2
    return range(max(first, SCALES[0]), min(last, SCALES[1]) + 1)


def fits(scaled: Floats) -> bool:
    """Test whether all of one site's scaled numbers are small enough to sum without overflow."""
    return bool(np.abs(scaled).max(initial=0) < LARGEST)
