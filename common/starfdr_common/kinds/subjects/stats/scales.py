"""Testing whether one site has a column in another unit, or coded the other way round."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats

_CHANCE = 1e-4  # That all of a run's tests find something in valid data.


class OddColumn(NamedTuple):
    """A column whose standard deviation at one site is `spread` times that at the others.

    `column` is a feature's place, or their number for the outcome.
    """

    site: int
    column: int
    spread: float
    is_reversed: bool


def odd_column(
    matrices: Sequence[Floats], freedoms: Sequence[int], variances: Sequence[float]
) -> OddColumn | None:
    """Find a column that one site has in another unit, or coded the other way round.

    Each matrix is a site's [X y]'[X y], whose sum has full rank. The pooled fit divides each by
    its noise's variance. A score test asks whether a site needs a coefficient of its own for one
    feature, or for the whole prediction. Real sites always differ a little, so the column's
    spread must also differ twofold, or the coefficient must change its sign.
    """
    squares = np.array([own.diagonal() for own in matrices]) / np.array(freedoms)[:, np.newaxis]
    total = np.sum([own / noise for own, noise in zip(matrices, variances, strict=True)], axis=0)
    lengths = np.sqrt(total.diagonal())
    units = np.outer(lengths, lengths)
    inverse = np.linalg.inv((total / units)[:-1, :-1])
    fit = inverse @ (total / units)[:-1, -1]
    contrast, explained = np.append(-fit, 1), float(fit @ (total / units)[:-1, -1])
    pooled_noise = max((1 - explained) / (sum(freedoms) - len(fit)), 1e-12)
    # A 0 or 1 that few subjects have is in no other unit, and its score is far from normal.
    fewest = (squares * np.array(freedoms)[:, np.newaxis]).min(axis=0)
    is_rare = (squares.max(axis=0) <= 0.26) & (fewest >= 0.5) & (fewest < 20)
    found = []
    for site, (matrix, noise) in enumerate(zip(matrices, variances, strict=True)):
        own = matrix / noise / units
        # A column for each feature, and a last one for the prediction.
        along = np.column_stack([own[:-1, :-1], own[:-1, :-1] @ fit])
        norms = np.append(along.diagonal(), fit @ along[:, -1])
        pulls = inverse @ along
        shared = np.einsum("ij,ij->j", along, pulls)
        scores = own[:-1] @ contrast
        scores, free = np.append(scores, fit @ scores), norms - shared
        is_tested = (free > 1e-6 * norms) & ~is_rare
        free = np.where(is_tested, free, np.inf)
        gaps, pooled = scores / free, np.append(fit, 1)
        elsewhere = pooled - gaps * np.append(pulls.diagonal(), norms[-1] / max(explained, 1e-300))
        # What the site's own coefficient would explain is no noise.
        left = np.maximum(contrast @ own @ contrast - scores * gaps, 0) / freedoms[site]
        z = np.abs(scores) / np.sqrt(free * np.maximum(left, pooled_noise))
        usual = np.median(np.delete(squares, site, axis=0), axis=0)
        with np.errstate(all="ignore"):
            spreads = np.nan_to_num(np.sqrt(squares[site] / usual), nan=1.0, posinf=1.0)
            ratios = np.abs(1 + gaps / elsewhere)
        is_rescaled = (spreads > 0) & ((spreads >= 2) | (spreads <= 0.5))
        is_rescaled &= (ratios >= 1.7) | (ratios <= 1 / 1.7)
        is_reversed = ((elsewhere + gaps) * elsewhere < 0) & (ratios > 1 / 3) & (ratios < 3)
        tests = 2 * len(matrices) * np.where(is_rescaled, is_rescaled.sum(), 10 * len(z))
        # Skewed noise makes a score's tails heavy, so a spread that chance can give needs more.
        tests = tests * np.where((spreads > 1 / 6) & (spreads < 6), 100, 1)
        suspects = np.flatnonzero(is_rescaled | is_reversed)
        for column in (at for at in suspects if z[at] > -NormalDist().inv_cdf(_CHANCE / tests[at])):
            # Where many features seem reversed, it is the outcome that is.
            is_outcome = not is_rescaled[column] and np.count_nonzero(is_reversed & (z > 2.5)) > 4
            named = len(fit) if is_outcome else int(column)
            odd = OddColumn(site, named, float(spreads[column]), not is_rescaled[column])
            oddness = abs(np.log(odd.spread)) if is_rescaled[column] else 0.0
            found.append((round(oddness, 1), z[column], odd))
    return max(found)[-1] if found else None
