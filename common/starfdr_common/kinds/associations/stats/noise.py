"""The noise that hides a site's digits in a sealed sum. docs/privacy.md has the reasons."""

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.kinds.associations.stats import curves
from starfdr_common.kinds.associations.stats.linear import residuals
from starfdr_common.kinds.associations.stats.sums import Sums

SHIFT = 0.008  # Of a site's estimate, in its standard errors.
WEIGHT_NOISE = 0.002  # Of the logarithm of a site's weight.
_JITTER, _MOST_JITTER = 0.001, 0.004  # Of each point of a curve: by its effect, and in errors.


def draws_needed(sums: Sums) -> int:
    """Return how many standard normal draws each feature takes."""
    return 3 + (sums["slopes"][0].size if "slopes" in sums else 0)


def with_noise(sums: Sums, draws: Floats) -> Sums:
    """Return a site's sums with noise, from standard normal `draws` of shape (m, draws_needed)."""
    return (_noisy_curves if "slopes" in sums else _noisy_products)(sums, draws)


def _noisy_products(sums: Sums, draws: Floats) -> Sums:
    """Move the site's own estimate, and scale its weight and its residual sum of squares."""
    variances, freedom = residuals(sums)
    weights = np.exp(WEIGHT_NOISE * draws[:, 1])
    information = sums["information"] * weights
    scores = sums["score"] * weights + SHIFT * draws[:, 0] * np.sqrt(information * variances)
    left = variances * freedom * np.exp(WEIGHT_NOISE * draws[:, 2] / np.sqrt(1 + freedom))
    squares = left + scores**2 / np.where(information > 0, information, np.inf)
    return sums | {"score": scores, "information": information, "squares": squares}


def _noisy_curves(sums: Sums, draws: Floats) -> Sums:
    """Move each curve sideways, as a whole and point by point, and scale it.

    A level stretch stays level, so an estimate that is unbounded remains so.
    """
    positive = curves.effects_in(sums["first"], sums["slopes"].shape[2])[:, np.newaxis]
    slopes, information = sums["slopes"].astype(np.float64), sums["information"]
    errors = np.where(information > 0, information, np.inf)[:, np.newaxis, np.newaxis] ** -0.5
    falls = np.abs(np.gradient(slopes, axis=2) / np.gradient(positive, axis=2))
    # Close to 0, the slopes differ by less than their rounding.
    falls = np.where(positive < errors / 256, information[:, np.newaxis, np.newaxis], falls)
    # A skewed feature's standard error may be far smaller at its estimate than at 0.
    local = np.minimum(errors, np.maximum(falls, 1e-300) ** -0.5)
    jitters = np.minimum(_JITTER * positive, _MOST_JITTER * local)
    shifts = SHIFT * draws[:, 0]
    moves = shifts[:, np.newaxis, np.newaxis] * local + jitters * draws[:, 3:].reshape(slopes.shape)
    weights = np.exp(WEIGHT_NOISE * draws[:, 1])
    spread = weights * np.exp(WEIGHT_NOISE * draws[:, 2])
    noisy = {name: sums[name] * spread for name in sums.keys() & {"information", "variance"}}
    noisy["slopes"] = (slopes + falls * moves) * weights[:, np.newaxis, np.newaxis]
    noisy["score"] = (sums["score"] + np.sqrt(information) * shifts) * weights
    return sums | noisy
