"""How far a printed number may lie from the one that was computed."""

import numpy as np

from starfdr_common.base.arrays import Floats

_MOST_DIGITS = 6  # A 32-bit float holds no more.


def rounding_of(values: Floats) -> Floats:
    """Return half a unit in each value's last digit. A 0 gets the coarsest of the fractions'."""
    sizes = np.abs(values)
    is_usable = np.isfinite(sizes) & (sizes > 1e-300)
    sizes = np.where(is_usable, sizes, 1)
    first = 10 ** np.floor(np.log10(sizes))
    unit = first * 10.0 ** (1 - _MOST_DIGITS)
    for digits in range(_MOST_DIGITS - 1, 0, -1):
        units = sizes / (coarser := first * 10.0 ** (1 - digits))
        unit = np.where(np.abs(units - np.rint(units)) < 2e-7 * units, coarser, unit)
    unit = np.minimum(unit, 1)
    of_zero = unit[is_usable & (sizes < 1)].max(initial=0)
    return np.asarray(np.where(is_usable, unit, of_zero) / 2)
