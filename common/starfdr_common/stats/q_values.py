"""q-values on a grid: the smallest of some FDR levels at which BC selects a statistic."""

from fractions import Fraction

import numpy as np

from starfdr_common.arrays import Floats, Ints

_THOUSANDTHS = [1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100]
_THOUSANDTHS += [120, 150, 200, 250, 300, 350, 400, 500]
GRID = tuple(Fraction(level, 1000) for level in _THOUSANDTHS)


def levels_up_to(alpha: Fraction) -> list[Fraction]:
    return [*(level for level in GRID if float(level) < float(alpha)), alpha]


def grades(thresholds: Floats, sizes: Floats) -> Ints:
    """For each size, the place of the first threshold that it reaches. They must not rise."""
    return np.searchsorted(-thresholds, -sizes)
