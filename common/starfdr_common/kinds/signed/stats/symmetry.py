"""Whether a node's signs look like those of symmetric nulls.

Signals gather among the large magnitudes, so the small ones are mostly nulls and show both signs.
"""

import math

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.stats.ranked import Ranked

# With symmetric nulls, this many values of one sign have a chance of one in a million.
MANY_OF_ONE_SIGN = 20
_CHANCE = 1e-5


def lopsided(ranked: Ranked, knockoffs: int = 1, zeros: int = 0) -> int:
    """The sign that far outnumbers the other among the smallest magnitudes, or 0.

    The window is the lowest tenth. A small node gives up to 100 values, or half, and at least 30.
    Weak signals tilt it too: on real knockoff data, 78 of the lowest 100 were positive. So chance
    alone is no test, and the odds must also be off by a factor, which is smaller in a wider window.
    It is largest where a third of the values are zero, as after a lasso: most nulls may be there.
    """
    size = ranked.size
    if size < MANY_OF_ONE_SIGN:
        return 0
    end = ranked.magnitudes.searchsorted(ranked.magnitudes[_window(size) - 1], side="right")
    above = ranked.counts_from(np.array([end]))[:, 0].tolist()
    negatives, positives = ranked.negatives - above[0], ranked.positives - above[1]
    return _leading(negatives, positives, size, knockoffs, zeros)


def lopsided_bins(counts: Ints, knockoffs: int, zeros: int) -> int:
    """`lopsided`, from the negatives (row 0) and positives (row 1) of bins, the lowest first."""
    below, size = counts.cumsum(axis=1), int(counts.sum())
    if size < MANY_OF_ONE_SIGN:
        return 0
    negatives, positives = below[:, below.sum(axis=0).searchsorted(_window(size))].tolist()
    return _leading(negatives, positives, size, knockoffs, zeros)


def _window(size: int) -> int:
    return min(size, max(30, min(size // 2, 100), size // 10))


def _leading(negatives: int, positives: int, size: int, knockoffs: int, zeros: int) -> int:
    # Chernoff's bound on the chance of counts this far from 1 : knockoffs.
    window, expected = _window(size), (negatives + positives) / (1 + knockoffs)
    pairs = ((positives, expected), (negatives, knockoffs * expected))
    if sum(seen * math.log(seen / mean) for seen, mean in pairs if seen) < -math.log(_CHANCE):
        return 0
    factor = 30 if 2 * zeros >= size else 20 if window < 100 else 7 if window < 500 else 3
    # A small node's window reaches up among the signals, which beat any number of knockoffs.
    if (knockoffs if window >= 100 else 1) * positives >= factor * negatives:
        return 1
    return -1 if negatives >= factor * knockoffs * positives else 0
