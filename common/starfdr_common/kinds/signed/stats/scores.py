"""An order-preserving map from scores of any sign to positive magnitudes, and its inverse.

The map depends on no data, so all nodes share it. A positive score maps to itself, and a p-value to
its -log10. All worse scores are squeezed in below 2^-700, far beneath any number that a tool
prints.
"""

from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Floats

# Which end of the scores is better, or None for statistics that are not scores.
Better: TypeAlias = Literal["higher", "lower"] | None

_LARGEST = float(np.finfo(np.float64).max)
_FLOOR = 2.0**-700
_ZERO = 2.0**-705
# Above -log10 of the smallest positive float, so an e-value printed as 0 beats every other.
_LOG_OF_ZERO = 324.0


def magnitudes(scores: Floats, lower_is_better: bool = False) -> Floats:
    """Return each score's magnitude. A better score never gets a smaller one. NaN stays NaN."""
    with np.errstate(all="ignore"):
        if lower_is_better:
            beyond = np.clip(-scores * 2.0**256, 2 * _LOG_OF_ZERO, _LARGEST)
            logs = np.minimum(-np.log10(scores), _LOG_OF_ZERO)
            scores = np.where(scores < 0, beyond, logs)
        mapped = scores.copy()
        small = scores < _FLOOR
        low = scores[small]
        negative = 2.0**-860 / np.clip(-low, 2.0**-150, 2.0**150)
        tiny = _ZERO * (2 + (1075 + np.log2(low)) / 256)
        mapped[small] = np.select([low < 0, low > 0], [negative, tiny], _ZERO)
    return mapped


def worst_scores(thresholds: Floats, lower_is_better: bool = False) -> Floats:
    """Invert `magnitudes`: return the worst score whose magnitude reaches each threshold."""
    direction = -1.0 if lower_is_better else 1.0

    def scores_at(keys: np.ndarray) -> Floats:
        """Convert integer keys to scores. Floats sort like their bits, so keys cover them all."""
        return np.asarray(direction * np.copysign(np.abs(keys).view(np.float64), keys))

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
    """Return the magnitudes of some round scores, as first probes for the search of exact-bc.

    Only scores that map to the far ends of the scale are included, where the search's usual first
    probes would miss them.
    """
    sizes = 2.0 ** np.array([-4, -2, 0, 1, 2, 3, 4, 6, 10, 16])
    mapped = magnitudes(np.r_[-sizes, 0, sizes], lower_is_better)
    return mapped[(mapped < _FLOOR) | (mapped > 2 * _LOG_OF_ZERO) & lower_is_better]
