"""Empirical Bayes moderation of the genes' variances (Smyth 2004), as limma's eBayes does it."""

from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats

_LEAST_SHARE = 1e-5  # Of the median variance. A variance of 0 would have no logarithm.


class Moderated(NamedTuple):
    """Each gene's posterior variance with its degrees of freedom."""

    variances: Floats
    freedom: Floats


def moderated(variances: Floats, freedom: Floats, means: Floats | None = None) -> Moderated:
    """Shrink the variances toward a prior that is fitted to them all, by the method of moments.

    With `means`, the prior's location follows a natural spline of them, as with `trend = TRUE`.
    """
    from scipy.special import digamma, polygamma

    is_known = freedom > 0
    if (count := np.count_nonzero(is_known)) < 2:
        return Moderated(variances, freedom)
    known, halves = variances[is_known], freedom[is_known] / 2
    known = np.maximum(known, _LEAST_SHARE * (np.median(known) or 1))
    logs = np.log(known) - digamma(halves) + np.log(halves)
    design = (
        np.ones((len(variances), 1)) if means is None else _spline_basis(means, means[is_known])
    )
    coefficients, _, rank, _ = np.linalg.lstsq(design[is_known], logs)
    trend = design @ coefficients
    distinct, places = np.unique(halves, return_inverse=True)
    excess = np.sum((logs - trend[is_known]) ** 2) / (count - rank)
    excess -= polygamma(1, distinct)[places].mean()
    if excess <= 0:  # The variances differ no more than chance makes them.
        prior = np.exp(trend) if design.shape[1] > 1 else np.full(len(variances), known.mean())
        return Moderated(prior, np.full(len(variances), freedom.sum()))
    half = _inverse_trigamma(float(excess))
    prior = np.exp(trend + digamma(half) - np.log(half))
    posterior = (freedom * variances + 2 * half * prior) / (freedom + 2 * half)
    return Moderated(posterior, np.minimum(freedom + 2 * half, freedom.sum()))


def _inverse_trigamma(value: float) -> float:
    """Solve trigamma(x) = value by bisection, on a logarithmic scale."""
    from scipy.special import polygamma

    log_x = 0.0
    for halving in range(56):
        log_x += (20 if polygamma(1, np.exp(log_x)) > value else -20) / 2**halving
    return float(np.exp(log_x))


def _spline_basis(places: Floats, fitted: Floats) -> Floats:
    """Return a basis of natural cubic splines, with up to four knots at quantiles of `fitted`."""
    count = 1 + sum(len(fitted) >= least for least in (3, 6, 30))
    knots = np.unique(np.quantile(fitted, np.linspace(0, 1, min(count, len(np.unique(fitted))))))
    cubes = np.maximum(places[:, np.newaxis] - knots, 0) ** 3
    bends = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    basis = np.column_stack([np.ones(len(places)), places, bends[:, :-1] - bends[:, -1:]])
    return basis[:, : len(knots)]
