"""A check of BC's assumption that null statistics are symmetric about 0.

Signals gather among the large magnitudes, so the small ones are mostly nulls, and should show both
signs.
"""

import math

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.stats.ranked import Ranked

# With symmetric nulls, this many values of one sign have a chance of one in a million.
MANY_OF_ONE_SIGN = 20
_FALSE_ALARM_RATE = 1e-5


def lopsided(ranked: Ranked, knockoffs: int = 1, zeros: int = 0) -> int:
    """Return the sign that far outnumbers the other among the smallest magnitudes, or else 0.

    The window is the lowest tenth. For a small node it is widened to 100 values or half of them,
    whichever is fewer, and to at least 30. With M `knockoffs`, nulls are expected to have M
    negatives for each positive.

    Weak signals tilt the window too: on real knockoff data, 78 of the lowest 100 were positive. So
    significance is not enough, and the odds must also be off by a factor, which is smaller in a
    wider window. It is largest if a third of the values are `zeros`, as after a lasso, since most
    nulls may be among those.
    """
    size = ranked.size
    if size < MANY_OF_ONE_SIGN:
        return 0
    end = ranked.magnitudes.searchsorted(ranked.magnitudes[_window_size(size) - 1], side="right")
    above = ranked.counts_from(np.array([end]))[:, 0].tolist()
    negatives, positives = ranked.negatives - above[0], ranked.positives - above[1]
    return _dominant_sign(negatives, positives, size, knockoffs, zeros)


def lopsided_bins(counts: Ints, knockoffs: int, zeros: int) -> int:
    """Apply `lopsided` to binned counts.

    `counts` has shape (2, bins), with the negatives first and the lowest bin first.
    """
    below, size = counts.cumsum(axis=1), int(counts.sum())
    if size < MANY_OF_ONE_SIGN:
        return 0
    negatives, positives = below[:, below.sum(axis=0).searchsorted(_window_size(size))].tolist()
    return _dominant_sign(negatives, positives, size, knockoffs, zeros)


def _window_size(size: int) -> int:
    return min(size, max(30, min(size // 2, 100), size // 10))


def _dominant_sign(negatives: int, positives: int, size: int, knockoffs: int, zeros: int) -> int:
    """Return the sign whose excess in the window is both significant and large, or 0."""
    # Chernoff's bound on the chance of counts this far from 1 : knockoffs.
    window, expected = _window_size(size), (negatives + positives) / (1 + knockoffs)
    pairs = ((positives, expected), (negatives, knockoffs * expected))
    divergence = sum(observed * math.log(observed / mean) for observed, mean in pairs if observed)
    if divergence < -math.log(_FALSE_ALARM_RATE):
        return 0
    factor = 30 if 2 * zeros >= size else 20 if window < 100 else 7 if window < 500 else 3
    # A small node's window reaches up among the signals, which beat any number of knockoffs.
    if (knockoffs if window >= 100 else 1) * positives >= factor * negatives:
        return 1
    return -1 if negatives >= factor * knockoffs * positives else 0
