"""Least squares from sums: each site's terms, and the pooled estimate with its t-test."""

from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats, blocks
from starfdr_common.kinds.associations.stats.sums import Sums, joined

_CELLS = 1 << 17  # Of one block's arrays, so that they stay in the cache.
_COLLINEAR = 1e-10  # The share of a sum of squares below which only rounding is left.


class Estimates(NamedTuple):
    """Each feature's pooled effect, its standard error, and the statistic of its test.

    The statistic is a t with so many degrees of `freedom`, or a z where those are infinite.
    """

    effect: Floats
    se: Floats
    statistic: Floats
    freedom: Floats


def products(columns: Floats, other: Floats, basis: Floats, *, are_responses: bool) -> Sums:
    """Return the linear model's sums for each row of `columns` with the `other` variable.

    `columns` has shape (m, n) and NaN for a missing value. The `basis` is projected out anew for
    each row, among the subjects who have it.
    """
    other = other - other[0]  # A constant becomes exactly 0, however large.
    fixed = np.column_stack([basis, other - basis @ (basis.T @ other)])
    size = max(_CELLS // max(len(other), fixed.shape[1] ** 2), 1)
    found = joined(_block(columns[rows], fixed) for rows in blocks(len(columns), size))
    found["others"] *= found["others"] > _COLLINEAR * other.var() * found["n"]
    response, predictor = ("own", "others") if are_responses else ("others", "own")
    return {
        "n": found["n"],
        "score": found["cross"] * (found["own"] > 0) * (found["others"] > 0),
        "information": found[predictor],
        "squares": found[response],
        "freedom": found["freedom"],
    }


def _block(columns: Floats, fixed: Floats) -> Sums:
    """Return the residual products of some columns with the last of the `fixed` variables."""
    is_held, rank = ~np.isnan(columns), fixed.shape[1] - 1
    counts, centred = is_held.sum(axis=1), centred_rows(columns)
    squares, cross = np.einsum("ij,ij->i", centred, centred), centred @ fixed
    found = {
        "n": counts,
        "own": squares - np.einsum("ij,ij->i", cross[:, :-1], cross[:, :-1]),
        "cross": cross[:, -1].copy(),
        "others": np.full(len(columns), fixed[:, -1] @ fixed[:, -1]),
        "freedom": counts - rank,
    }
    if len(gapped := np.flatnonzero(counts < len(fixed))):
        gram = np.empty((len(gapped), rank + 2, rank + 2))
        gram[:, :-1, :-1] = weighted_grams(is_held[gapped].astype(np.float64), fixed.T)
        gram[:, -1, :-1] = gram[:, :-1, -1] = cross[gapped]
        gram[:, -1, -1] = squares[gapped]
        for at in range(rank):  # Gaussian elimination, which passes over a collinear covariate.
            is_free = gram[:, at, at] > _COLLINEAR
            row = gram[:, at, at + 1 :]
            factors = row / np.where(is_free, gram[:, at, at], np.inf)[:, np.newaxis]
            gram[:, at + 1 :, at + 1 :] -= factors[:, :, np.newaxis] * row[:, np.newaxis]
            found["freedom"][gapped] += ~is_free
        found["others"][gapped], found["cross"][gapped] = gram[:, -2, -2], gram[:, -2, -1]
        found["own"][gapped] = gram[:, -1, -1]
    found["own"] *= found["own"] > _COLLINEAR * squares
    return found


def centred_rows(columns: Floats) -> Floats:
    """Return each row less its mean, with 0 for a missing value and throughout a constant row."""
    shifted = columns - np.fmax.reduce(columns, axis=1, keepdims=True)
    is_missing = np.isnan(shifted)
    shifted[is_missing] = 0
    counts = np.maximum(columns.shape[1] - is_missing.sum(axis=1), 1)
    shifted -= (shifted.sum(axis=1) / counts)[:, np.newaxis]
    shifted[is_missing] = 0
    return np.asarray(shifted)


def weighted_grams(weights: Floats, variables: Floats) -> Floats:
    """Return V diag(w) V' for each row w of `weights`. V has shape (q, n), the result (m, q, q)."""
    count = len(variables)
    if len(weights) < count:
        return np.asarray((weights[:, np.newaxis] * variables) @ variables.T)
    grams = np.empty((len(weights), count, count))
    for at in range(count):
        grams[:, at, at:] = grams[:, at:, at] = weights @ (variables[at] * variables[at:]).T
    return grams


def residuals(sums: Sums) -> tuple[Floats, Floats]:
    """Return each residual variance, or 0 if there is none, and its degrees of freedom."""
    is_fitted = sums["information"] > 0
    explained = sums["score"] ** 2 / np.where(is_fitted, sums["information"], np.inf)
    freedom = np.maximum(sums["freedom"] - is_fitted.astype(np.float64), 0)
    left = np.maximum(sums["squares"] - explained, 0)
    return left / np.where(freedom > 0, freedom, np.inf), freedom


def t_tests(sums: Sums, variances: Floats, freedom: Floats) -> Estimates:
    """Return the estimates for these residual variances. One that cannot be tested is NaN."""
    is_tested = (sums["information"] > 0) & (freedom > 0) & (variances > 0)
    information = np.where(is_tested, sums["information"], np.nan)
    effects, errors = sums["score"] / information, np.sqrt(variances / information)
    return Estimates(effects, errors, effects / errors, freedom)
