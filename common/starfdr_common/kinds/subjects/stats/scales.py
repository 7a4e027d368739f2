"""A test for a column that one site records in another unit, or codes the other way round."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats

_FALSE_ALARM_RATE = 1e-4  # On valid data, over all of a run's tests.


class OddColumn(NamedTuple):
    """A column that seems to be in another unit at one site, or reversed there.

    `column` is a feature's index, or the number of features for the outcome. `spread` is its
    standard deviation at that site, relative to the median of the other sites.
    """

    site: int
    column: int
    spread: float
    is_reversed: bool


def odd_column(
    matrices: Sequence[Floats], freedoms: Sequence[int], variances: Sequence[float]
) -> OddColumn | None:
    """Return the column that most clearly has another unit or coding at one site, or None.

    Each matrix is one site's [X y]'[X y], and their sum has full rank. `freedoms` holds the sites'
    degrees of freedom, and `variances` their noise variances, by which the pooled fit divides.

    A score test asks whether a site needs a separate coefficient for one feature, or for the whole
    linear predictor. Real sites always differ a little, so the column's standard deviation must
    also differ twofold, or the coefficient must change its sign.
    """
    diagonals = np.array([matrix.diagonal() for matrix in matrices])
    squares = diagonals / np.array(freedoms)[:, np.newaxis]
    total = np.sum([gram / noise for gram, noise in zip(matrices, variances, strict=True)], axis=0)
    lengths = np.sqrt(total.diagonal())
    units = np.outer(lengths, lengths)
    inverse = np.linalg.inv((total / units)[:-1, :-1])
    fit = inverse @ (total / units)[:-1, -1]
    contrast, explained = np.append(-fit, 1), float(fit @ (total / units)[:-1, -1])
    pooled_noise = max((1 - explained) / (sum(freedoms) - len(fit)), 1e-12)
    # A rare binary feature has no unit to get wrong, and its score is far from normal.
    fewest = (squares * np.array(freedoms)[:, np.newaxis]).min(axis=0)
    is_rare = (squares.max(axis=0) <= 0.26) & (fewest >= 0.5) & (fewest < 20)
    candidates = []
    for site, (matrix, noise) in enumerate(zip(matrices, variances, strict=True)):
        scaled = matrix / noise / units
        # A column for each feature, and a last one for the prediction.
        cross = np.column_stack([scaled[:-1, :-1], scaled[:-1, :-1] @ fit])
        norms = np.append(cross.diagonal(), fit @ cross[:, -1])
        solved = inverse @ cross
        shared = np.einsum("ij,ij->j", cross, solved)
        scores = scaled[:-1] @ contrast
        scores, information = np.append(scores, fit @ scores), norms - shared
        is_tested = (information > 1e-6 * norms) & ~is_rare
        information = np.where(is_tested, information, np.inf)
        differences, pooled = scores / information, np.append(fit, 1)
        site_shares = np.append(solved.diagonal(), norms[-1] / max(explained, 1e-300))
        elsewhere = pooled - differences * site_shares
        # Leave out of the noise what a separate coefficient for this site would explain.
        residual = np.maximum(contrast @ scaled @ contrast - scores * differences, 0)
        site_noise = residual / freedoms[site]
        z = np.abs(scores) / np.sqrt(information * np.maximum(site_noise, pooled_noise))
        typical = np.median(np.delete(squares, site, axis=0), axis=0)
        with np.errstate(all="ignore"):
            spreads = np.nan_to_num(np.sqrt(squares[site] / typical), nan=1.0, posinf=1.0)
            ratios = np.abs(1 + differences / elsewhere)
        is_rescaled = (spreads > 0) & ((spreads >= 2) | (spreads <= 0.5))
        is_rescaled &= (ratios >= 1.7) | (ratios <= 1 / 1.7)
        is_reversed = ((elsewhere + differences) * elsewhere < 0) & (ratios > 1 / 3) & (ratios < 3)
        tests = 2 * len(matrices) * np.where(is_rescaled, is_rescaled.sum(), 10 * len(z))
        # Skewed noise makes a score's tails heavy, so a moderate spread needs more evidence.
        tests = tests * np.where((spreads > 1 / 6) & (spreads < 6), 100, 1)
        suspects = np.flatnonzero(is_rescaled | is_reversed)
        for column in (
            j for j in suspects if z[j] > -NormalDist().inv_cdf(_FALSE_ALARM_RATE / tests[j])
        ):
            # Where many features seem reversed, it is the outcome that is.
            is_outcome = not is_rescaled[column] and np.count_nonzero(is_reversed & (z > 2.5)) > 4
            named = len(fit) if is_outcome else int(column)
            odd = OddColumn(site, named, float(spreads[column]), not is_rescaled[column])
            oddness = abs(np.log(odd.spread)) if is_rescaled[column] else 0.0
            candidates.append((round(oddness, 1), z[column], odd))
    return max(candidates)[-1] if candidates else None
