"""q-values on a grid: the smallest of some FDR levels at which BC selects a statistic."""

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from starfdr_common.base.arrays import Floats, Ints

_THOUSANDTHS = [1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100]
_THOUSANDTHS += [120, 150, 200, 250, 300, 350, 400, 500]
GRID = tuple(Fraction(level, 1000) for level in _THOUSANDTHS)


def levels_up_to(alpha: Fraction) -> list[Fraction]:
    return [*(level for level in GRID if float(level) < float(alpha)), alpha]


def q_value_places(selected: Floats, thresholds: Mapping[int, Floats]) -> Ints:
    """For each signed statistic, the place of the first threshold of its sign that it reaches.

    A sign's thresholds must not rise.
    """
    found = np.zeros(len(selected), dtype=np.int64)
    for sign, cuts in thresholds.items():
        own = sign * selected > 0
        found[own] = np.searchsorted(-cuts, -sign * selected[own])
    return found
