"""Scores of any sign as positive magnitudes, in an order that every node shares.

The map depends on no data. A positive score stands for itself, and a p-value for its -log10.
All worse scores are squeezed in below those, far beneath any number that a tool prints.
"""

from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Floats

# Which scores are the good ones, or None for statistics that are no scores.
Better: TypeAlias = Literal["higher", "lower"] | None

_LARGEST = float(np.finfo(np.float64).max)
_FLOOR = 2.0**-700
_ZERO = 2.0**-705
# Above -log10 of the smallest positive float, so an e-value printed as 0 beats every other.
_LOG_OF_ZERO = 324.0


def magnitudes(scores: Floats, lower_is_better: bool = False) -> Floats:
    """A better score never gets a smaller magnitude. NaN stays NaN."""
    with np.errstate(all="ignore"):
        if lower_is_better:
            beyond = np.clip(-scores * 2.0**256, 2 * _LOG_OF_ZERO, _LARGEST)
            logs = np.minimum(-np.log10(scores), _LOG_OF_ZERO)
            scores = np.where(scores < 0, beyond, logs)
        found = scores.copy()
        small = scores < _FLOOR
        low = scores[small]
        negative = 2.0**-860 / np.clip(-low, 2.0**-150, 2.0**150)
        tiny = _ZERO * (2 + (1075 + np.log2(low)) / 256)
        found[small] = np.select([low < 0, low > 0], [negative, tiny], _ZERO)
    return found


def worst_scores(thresholds: Floats, lower_is_better: bool = False) -> Floats:
    """For each threshold on the magnitudes, the worst score that reaches it."""
    direction = -1.0 if lower_is_better else 1.0

    def scores_at(places: np.ndarray) -> Floats:
        """Floats sort like their bit patterns, so whole numbers can count through all of them."""
        return np.asarray(direction * np.copysign(np.abs(places).view(np.float64), places))

    top = np.float64(_LARGEST).view(np.int64)
    low, high = np.full(len(thresholds), -top), np.full(len(thresholds), top)
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        reaches = magnitudes(scores_at(middle), lower_is_better) >= thresholds
        low, high = np.where(reaches, low, middle + 1), np.where(reaches, middle, high)
    exact = scores_at(high)
    # Neighbouring scores may share a magnitude. Of those, show the one that a person would type.
    short = np.array([float(f"{score:.12g}") for score in exact])
    same = magnitudes(short, lower_is_better) == magnitudes(exact, lower_is_better)
    return np.where(same, short, exact) + 0.0


def landmarks(lower_is_better: bool = False) -> Floats:
    """The magnitudes of some round scores that do not stand for themselves."""
    sizes = 2.0 ** np.array([-4, -2, 0, 1, 2, 3, 4, 6, 10, 16])
    found = magnitudes(np.r_[-sizes, 0, sizes], lower_is_better)
    return found[(found < _FLOOR) | (found > 2 * _LOG_OF_ZERO) & lower_is_better]
