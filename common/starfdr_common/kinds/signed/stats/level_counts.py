"""meta-bc and replicated-bc for a sealed study, which sees only the number of sites at each level.

A table of counts has shape (hypotheses, 14), with a column for each level from -7 to 7 except 0.
The levels lie on a grid that all sites share. Negating a hypothesis's levels reverses its row.
"""

import hashlib

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.kinds.signed.stats import meta, replication
from starfdr_common.kinds.signed.stats.meta_model import likelihood_ratio_of_counts
from starfdr_common.stats.levels import MEDIAN_LEVELS, level_scores

LEVELS = np.delete(np.arange(-MEDIAN_LEVELS, MEDIAN_LEVELS + 1, dtype=np.int8), MEDIAN_LEVELS)
_STEP = 0.54  # With this step, a site without zeros keeps its median levels.
_SCORES = np.sign(LEVELS) * _STEP * (np.abs(LEVELS) - 0.5)
_CELLS_AT_ONCE = 1 << 20


def counts_of(median_levels: Ints) -> Ints:
    """Return one site's table of counts, which has a single 1 in each row whose level is not 0.

    Each median level is converted to its normal score, which is then rounded to the common grid.
    """
    nonzero_share = np.count_nonzero(median_levels) / max(len(median_levels), 1)
    scores = level_scores(nonzero_share or 1.0)
    common = np.sign(scores) * np.clip(np.ceil(np.abs(scores) / _STEP), 1, MEDIAN_LEVELS)
    rows = (common[:, np.newaxis] == LEVELS).astype(np.uint8)
    return np.asarray(rows.take(median_levels + MEDIAN_LEVELS, axis=0))


def evidence(counts: Ints, sites: int) -> Floats:
    """Return meta-bc's statistic W for each row of counts.

    The model sees each row mirrored so that, from the largest level down, the first unequal pair of
    opposite levels leans positive. So reversing a row negates its W and changes no other, whatever
    the model.
    """
    orientation = np.zeros(len(counts), dtype=np.int8)
    for column in range(MEDIAN_LEVELS):
        negative, positive = counts[:, column], counts[:, -1 - column]
        leaning = (positive > negative).astype(np.int8) - (positive < negative)
        orientation = np.where(orientation == 0, leaning, orientation)
    if not orientation.any():
        return np.zeros(len(orientation))
    oriented = np.ascontiguousarray(
        np.where(orientation[:, np.newaxis] < 0, counts[:, ::-1], counts)
    )
    distinct, inverse, repeats = np.unique(
        oriented.view(f"V{oriented[0].nbytes}").ravel(), return_inverse=True, return_counts=True
    )
    rows = distinct.view(oriented.dtype).reshape(-1, len(LEVELS)).astype(np.float64)
    with_zeros = np.insert(rows, MEDIAN_LEVELS, sites - rows.sum(axis=1), axis=1)
    scores = np.insert(_SCORES, MEDIAN_LEVELS, 0)
    by_distinct_row = likelihood_ratio_of_counts(with_zeros, repeats, scores)
    return np.asarray(orientation * by_distinct_row[inverse] + 0.0)


def halves(counts: Ints, sites: int) -> tuple[Floats, Ints]:
    """Return the result of `meta.halves` from counts alone.

    Counts do not say which site has which level, so equal magnitudes are dealt to the halves at
    random. A digest of all counts seeds that draw, so the same total always gives the same answer.
    """
    rng = np.random.default_rng(list(hashlib.sha256(counts.astype("<u2").data).digest()))
    sums, votes = np.empty(len(counts)), np.empty(len(counts), dtype=np.int8)
    for block in blocks(len(counts), max(_CELLS_AT_ONCE // sites, 1)):
        part = counts[block].astype(np.int64)
        with_zeros = np.column_stack([part, sites - part.sum(axis=1)])
        levels = np.tile(np.append(LEVELS, np.int8(0)), len(part)).repeat(with_zeros.ravel())
        shuffled = rng.permuted(levels.reshape(-1, sites), axis=1)
        sums[block], votes[block] = meta.halves(list(shuffled.T))
    return sums, votes


def strengths_and_margins(counts: Ints, at_least: int) -> tuple[Floats, Ints]:
    """Return each hypothesis's strength and margin, as `replication` defines them, from counts."""
    weights = np.stack([replication.in_thousandths(_SCORES), np.sign(LEVELS), LEVELS != 0])
    total, margins, nonzero = np.concatenate(
        [weights @ counts[block].T.astype(np.int64) for block in blocks(len(counts))], axis=1
    )
    return np.where(nonzero >= at_least, total / 1000, 0.0), margins
