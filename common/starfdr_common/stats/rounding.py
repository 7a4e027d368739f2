"""The rounding error of numbers that were printed with few digits."""

import numpy as np

from starfdr_common.base.arrays import Floats

_MAX_DIGITS = 6  # A 32-bit float holds no more.


def rounding_of(values: Floats) -> Floats:
    """Return a bound on each value's rounding error: half a unit in its last nonzero digit.

    At most six significant digits are trusted, and no unit is above 1. A value of 0 shows no
    digits, so it gets the largest bound among the values below 1 in magnitude.
    """
    magnitudes = np.abs(values)
    is_usable = np.isfinite(magnitudes) & (magnitudes > 1e-300)
    magnitudes = np.where(is_usable, magnitudes, 1)
    leading_unit = 10 ** np.floor(np.log10(magnitudes))
    unit = leading_unit * 10.0 ** (1 - _MAX_DIGITS)
    for digits in range(_MAX_DIGITS - 1, 0, -1):
        units = magnitudes / (coarser := leading_unit * 10.0 ** (1 - digits))
        unit = np.where(np.abs(units - np.rint(units)) < 2e-7 * units, coarser, unit)
    unit = np.minimum(unit, 1)
    unit_of_zero = unit[is_usable & (magnitudes < 1)].max(initial=0)
    return np.asarray(np.where(is_usable, unit, unit_of_zero) / 2)
