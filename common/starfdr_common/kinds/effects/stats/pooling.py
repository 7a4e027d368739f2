"""Meta-analysis of the sites' exact z-scores.

`z` and `weights` have shape (sites, hypotheses), with 0 where a site has no row. A weight a is 1 /
se, or sqrt(n) for Stouffer's method. `side` is 1 or -1 for a one-sided test, and 0 for a two-sided
one.
"""

import math
from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Floats, Ints

Model: TypeAlias = Literal["fixed", "random", "stouffer"]


def pooled(z: Floats, weights: Floats, model: Model) -> dict[str, Floats]:
    """Pool each hypothesis across the sites, and return columns of shape (hypotheses,) by name.

    Every model gives "z" and "cochran_q". The fixed and random models add "effect" and "se". The
    random model, which is DerSimonian and Laird's, also adds the between-site variance "tau2".
    """
    pooled_z, norm = _weighted_z(z, weights)
    degrees = np.count_nonzero(weights, axis=0) - 1
    cochran_q = np.where(degrees > 0, np.square(z - weights * (pooled_z / norm)).sum(axis=0), 0)
    columns = {"z": pooled_z, "cochran_q": cochran_q}
    if model == "random":
        columns["tau2"] = _tau_squared(cochran_q - degrees, weights * weights)
        shrinking = 1 / np.sqrt(1 + weights * weights * columns["tau2"])
        columns["z"], norm = _weighted_z(z * shrinking, weights * shrinking)
    if model != "stouffer":
        columns |= {"effect": columns["z"] / norm, "se": 1 / norm}
    return columns


def _weighted_z(z: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return Z = sum(a z) / |a| and the norm |a|, for each hypothesis."""
    norm = np.sqrt((weights * weights).sum(axis=0))
    return (weights * z).sum(axis=0) / norm, norm


def _tau_squared(excess: Floats, precisions: Floats) -> Floats:
    """Return DerSimonian and Laird's between-site variance, given `excess` = Q - (k - 1).

    The denominator is summed over pairs of sites, which avoids the cancellation in their formula.
    """
    running = precisions.cumsum(axis=0)
    scale = 2 * (precisions[1:] * running[:-1]).sum(axis=0) / running[-1]
    return np.asarray(np.divide(excess, scale, out=np.zeros(len(excess)), where=excess > 0))


def log_p_of(strengths: Floats, side: int) -> Floats:
    """Return the natural log of the normal p-value of each statistic from `strengths_of`."""
    from scipy.special import log_ndtr

    return np.minimum(log_ndtr(-strengths) + (0 if side else math.log(2)), 0)


def rough_log_p_of(strengths: Floats, side: int) -> Floats:
    """Return `log_p_of` from a table, rounded up. It is for a plot, and ten times as fast."""
    low, steps = math.floor(strengths.min()), 256
    table = log_p_of(np.arange(low * steps, math.ceil(strengths.max()) * steps + 1) / steps, side)
    return np.asarray(table.take(((strengths - low) * steps).astype(np.intp)))


def strengths_of(z: Floats, side: int) -> Floats:
    """Return the statistic whose large values count against the null: side * z, or else |z|."""
    return side * z if side else np.abs(z)


def replicated(z: Floats, weights: Floats, at_least: int, side: int) -> tuple[Floats, Ints]:
    """Return the log p-value for an effect of one sign at `at_least` sites or more, and that sign.

    A two-sided test doubles the smaller of the two one-sided p-values.
    """
    if side:
        return _partial_conjunction(side * z, weights, at_least), np.full(z.shape[1], side)
    up, down = (_partial_conjunction(sign * z, weights, at_least) for sign in (1, -1))
    return np.minimum(np.minimum(up, down) + math.log(2), 0), np.where(up <= down, 1, -1)


def _partial_conjunction(z: Floats, weights: Floats, at_least: int) -> Floats:
    """Return the log p-value of Fisher's method on all but the at_least - 1 smallest p-values.

    A hypothesis that fewer than `at_least` sites hold gets p = 1.
    """
    log_p = np.sort(np.where(weights > 0, log_p_of(z, 1), 0), axis=0)
    total = -log_p[at_least - 1 :].sum(axis=0)
    terms = np.count_nonzero(weights, axis=0) - (at_least - 1)
    # With 2k degrees of freedom, the tail is exp(-x) times the first k terms of exp(x).
    log_total, series = np.log(np.maximum(total, 1e-300)), np.zeros(len(total))
    for power in range(1, len(z) - at_least + 1):
        term = power * log_total - math.lgamma(power + 1)
        series = np.logaddexp(series, np.where(power < terms, term, -np.inf))
    return np.where(terms > 0, np.minimum(series - total, 0), 0)
