"""The slope of a log-likelihood as a curve, which adds up over the sites, and its pooled root.

All curves share one lattice of effects: 0 and ±2^(k/4) for whole k. A feature's curve is its
`score` at 0 and its `slopes` in a window of that lattice, which starts at k = `first`. `slopes` has
shape (m, 2, width), with the negative effects first. Below its window a curve is a line, and above
it level.
"""

from functools import cache

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.kinds.associations.stats.linear import Estimates
from starfdr_common.kinds.associations.stats.profiles import hermite
from starfdr_common.kinds.associations.stats.sums import Sums

STEPS = 4  # To each doubling.
SITE_WIDTH, POOLED_WIDTH = 28 * STEPS, 32 * STEPS
BELOW_AN_ERROR = 6 * STEPS  # A pooled window starts at 1/64 of the standard error at 0.
SIDES = np.array([[-1.0], [1.0]])


def effects_in(first: Ints, width: int) -> Floats:
    """Return the positive effects of each window, with shape (m, width)."""
    return np.asarray(2.0 ** ((first[:, np.newaxis] + np.arange(width)) / STEPS))


def in_window(sums: Sums, first: Ints, width: int) -> Floats:
    """Return each feature's slopes in another window."""
    slopes, scores = sums["slopes"], sums["score"][:, np.newaxis, np.newaxis]
    places = ((first - sums["first"])[:, np.newaxis] + np.arange(width))[:, np.newaxis]
    found = np.take_along_axis(slopes, places.clip(0, slopes.shape[2] - 1), axis=2)
    return np.asarray(scores + (found - scores) * 2.0 ** (places.clip(max=0) / STEPS))


def pooled_window(information: Floats) -> Ints:
    """Return where each feature's pooled window starts, given its information at 0."""
    log_errors = -np.log2(np.where(information > 0, information, 1)) / 2
    return np.asarray(np.floor(STEPS * log_errors), np.int64) - BELOW_AN_ERROR


@cache
def _spline() -> tuple[Floats, Floats]:
    """Return a pooled window's knots, and the matrix from values to a spline's derivatives there.

    The knots are in units of the first positive one, and the spline is the natural cubic one.
    """
    positive = effects_in(np.zeros(1, np.int64), POOLED_WIDTH)[0]
    knots = np.concatenate([-positive[::-1], [0], positive])
    left, right = np.zeros((2, len(knots), len(knots)))
    for at, length in enumerate(np.diff(knots)):
        left[at : at + 2, at : at + 2] += np.array([[2, 1], [1, 2]]) / length
        right[at : at + 2, at : at + 2] += np.array([[-3, 3], [-3, 3]]) / length**2
    return knots, np.asarray(np.linalg.solve(left, right).T, np.float64)


def roots(total: Sums) -> Estimates:
    """Return the maximum-likelihood estimates from the sum of the curves, in pooled windows.

    The statistic is the smaller of the likelihood ratio's root and the score test's z. An estimate
    is infinite where the likelihood never falls again, and NaN for a feature without information.
    """
    (knots, to_derivatives), count = _spline(), len(total["score"])
    signs, each = np.where(total["score"] < 0, -1.0, 1.0), np.arange(count)
    # Mirror the curves that start below 0, so that every root is positive.
    slopes = np.where(signs[:, None, None] < 0, -total["slopes"][:, ::-1], total["slopes"])
    values = np.column_stack([slopes[:, 0, ::-1], np.abs(total["score"]), slopes[:, 1]])
    derivatives = (values @ to_derivatives)[:, POOLED_WIDTH:]
    knots, values = knots[POOLED_WIDTH:], values[:, POOLED_WIDTH:]
    lengths = np.diff(knots)
    areas = lengths * (values[:, :-1] + values[:, 1:]) / 2 - lengths**2 * np.diff(derivatives) / 12

    # The curve falls throughout, so it ends at its root or where it has all but stopped falling.
    is_past = values[:, 1:] <= 1e-4 * values[:, :1]
    has_root = (values[:, 1:] <= 0).any(axis=1)
    is_past[has_root] = values[has_root, 1:] <= 0
    at = np.where(is_past.any(axis=1), is_past.argmax(axis=1), POOLED_WIDTH - 1)
    leaving, arriving = lengths[at] * derivatives[each, at], lengths[at] * derivatives[each, at + 1]
    ends = values[each, at], values[each, at + 1], leaving, arriving
    shares: Floats = np.full(count, 0.5)
    for halving in range(2, 40):
        shares += np.where(hermite(shares, *ends) > 0, 1, -1) * 0.5**halving
    last = (ends[0] + 4 * hermite(shares / 2, *ends) + hermite(shares, *ends)) * shares / 6
    units = 2.0 ** (total["first"] / STEPS)
    gains = (areas.cumsum(axis=1) - areas)[each, at] + last * lengths[at]
    ratio = np.maximum(2 * units * gains, 0)
    effects = units * (knots[at] + shares * lengths[at])
    falls = (hermite(shares - 1e-4, *ends) - hermite(shares + 1e-4, *ends)) / 2e-4
    information = falls / (units * lengths[at])

    # Where a feature separates the outcome, rounding may leave a root at which the curve is flat.
    is_bounded = has_root & (information > 0)
    is_bounded &= (effects**2 * information >= np.minimum(ratio / 4, 0.5)) | (ratio < 1e-3)
    variances = np.maximum(total["information"], total.get("variance", 0))
    variances[total["information"] <= 0] = np.nan
    statistics = signs * np.sqrt(np.minimum(ratio, total["score"] ** 2 / variances))
    errors = np.where(is_bounded, information, np.nan) ** -0.5
    effects = signs * np.where(is_bounded, effects, np.inf)
    return Estimates(effects, errors, statistics, np.full(count, np.inf))
