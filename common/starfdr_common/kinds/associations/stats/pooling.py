"""From the sites' sums to each feature's pooled estimate and p-value."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats, blocks
from starfdr_common.kinds.associations.stats import curves, linear
from starfdr_common.kinds.associations.stats.linear import Estimates
from starfdr_common.kinds.associations.stats.moderation import moderated
from starfdr_common.kinds.associations.stats.subjects import FITTED_BY_LIKELIHOOD, Family
from starfdr_common.kinds.associations.stats.sums import Sums, at

_CURVES_AT_ONCE = 2000
_LEAST_EXCESS = 0.15  # Of a variance, below which unequal noise is left alone.


class Pooled(NamedTuple):
    """The estimates, and by how much unequal noise has widened the variance of each."""

    estimates: Estimates
    widening: Floats


def addable(sums: Sums) -> Sums:
    """Return one site's sums, with the `variance` that a linear score has at its own noise."""
    if "squares" not in sums:
        return sums
    return sums | {"variance": sums["information"] * linear.residuals(sums)[0]}


def own_z(sums: Sums) -> Floats:
    """Return one site's score statistic for each feature, or 0 where it has none."""
    variances = addable(sums)["variance"] if "squares" in sums else sums["information"]
    return np.asarray(sums["score"] / np.sqrt(np.where(variances > 0, variances, np.inf)))


def total_of(each: Iterable[Sums], information: Floats) -> Sums:
    """Add up aligned sums, which have this total `information`."""
    total: Sums = {}
    first = curves.pooled_window(information)
    for sums in map(addable, each):
        if "slopes" in sums:
            sums = sums | {"slopes": curves.in_window(sums, first, curves.POOLED_WIDTH)}
        total = {name: total.get(name, 0) + values for name, values in sums.items()}
    return total | {"first": first} if "slopes" in total else total


def pooled(total: Sums, family: Family, sites: int) -> Pooled:
    """Return the pooled model's estimates.

    A gene is NaN, and plays no part in the prior, if it has no effect or is not expressed.
    """
    count = len(total["n"])
    if family in FITTED_BY_LIKELIHOOD:
        parts = [curves.roots(at(total, rows)) for rows in blocks(count, _CURVES_AT_ONCE)]
        return Pooled(Estimates(*map(np.concatenate, zip(*parts, strict=True))), np.ones(count))
    variances, freedom = linear.residuals(total)
    widening = _widening(total, variances, freedom, sites, is_shared=family == "limma")
    if family == "linear":
        return Pooled(linear.t_tests(total, variances * widening, freedom), widening)
    rows = np.flatnonzero((total["information"] > 0) & (total.get("total", 1) > 0))
    means = total["total"][rows] / total["n"][rows] if "total" in total else None
    posterior = moderated(variances[rows], freedom[rows], means)
    variances, freedom = np.zeros((2, count))
    variances[rows], freedom[rows] = posterior
    estimates = linear.t_tests(total, variances * widening, freedom)
    return Pooled(estimates, widening)


def _widening(
    total: Sums, variances: Floats, freedom: Floats, sites: int, *, is_shared: bool
) -> Floats:
    """Return the factor by which each variance is too small, if it clearly is, and otherwise 1.

    That happens where the noisier sites have more than their share of a feature's spread. Genes
    have one predictor, so theirs `is_shared`, and is estimated from them all.
    """
    assumed = total["information"] * variances
    ratios = total["variance"] / np.where(is_known := assumed > 0, assumed, np.inf)
    chance = 3 * np.sqrt(2 * sites / np.maximum(freedom, 1))
    if is_shared and is_known.any():
        ratios[:] = ratios[is_known].mean()
        chance[:] = chance[is_known].mean() / math.sqrt(min(int(is_known.sum()), 100))
    return np.where(ratios > 1 + np.maximum(chance, _LEAST_EXCESS), ratios, 1)


def log_tails(estimates: Estimates) -> Floats:
    """Return the logarithm of each statistic's chance to be exceeded in its own direction."""
    from scipy.special import betaln, log_ndtr, stdtr

    sizes, freedom = np.abs(estimates.statistic), estimates.freedom
    if np.isinf(freedom).all():
        return np.asarray(log_ndtr(-sizes))
    tails = stdtr(freedom, -sizes)
    logs = np.log(np.maximum(tails, 1e-300))
    if (is_far := tails < 1e-290).any():  # The incomplete beta function's hypergeometric series.
        half, squares = freedom[is_far] / 2, sizes[is_far] ** 2 / freedom[is_far]
        terms = np.cumprod([-(k + 0.5) / ((half + 1 + k) * squares) for k in range(6)], axis=0)
        series = np.log1p(terms.sum(axis=0)) + np.log1p(1 / squares) / 2
        logs[is_far] = series - half * np.log1p(squares) - np.log(2 * half) - betaln(half, 0.5)
    return np.asarray(logs)


def reaches(estimates: Estimates) -> Floats:
    """Return half the length of each 95% interval."""
    from scipy.special import stdtrit

    distinct, places = np.unique(np.minimum(estimates.freedom, 1e12), return_inverse=True)
    return np.asarray(stdtrit(distinct, 0.975)[places] * estimates.se)
