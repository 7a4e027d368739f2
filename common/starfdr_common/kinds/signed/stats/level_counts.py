"""Shared hypotheses from counts alone: for each, how many sites have each level of a common grid.

A table of counts has a row for each hypothesis, and a column for each level from -7 to 7 but 0.
Negating a hypothesis's levels reverses its row.
"""

import hashlib

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.kinds.signed.stats import meta, replication
from starfdr_common.kinds.signed.stats.meta_model import likelihood_ratio_of_counts
from starfdr_common.stats.levels import MEDIAN_LEVELS, level_scores

LEVELS = np.delete(np.arange(-MEDIAN_LEVELS, MEDIAN_LEVELS + 1, dtype=np.int8), MEDIAN_LEVELS)
_STEP = 0.54  # So a site without zeros keeps its median levels.
_SCORES = np.sign(LEVELS) * _STEP * (np.abs(LEVELS) - 0.5)
_CELLS_AT_ONCE = 1 << 20


def counts_of(median_levels: Ints) -> Ints:
    """One site's table. Each level's normal score goes on the common grid."""
    nonzero = np.count_nonzero(median_levels) / max(len(median_levels), 1)
    scores = level_scores(nonzero or 1.0)
    common = np.sign(scores) * np.clip(np.ceil(np.abs(scores) / _STEP), 1, MEDIAN_LEVELS)
    rows = (common[:, np.newaxis] == LEVELS).astype(np.uint8)
    return np.asarray(rows.take(median_levels + MEDIAN_LEVELS, axis=0))


def evidence(counts: Ints, sites: int) -> Floats:
    """meta-bc's W. The model sees each row turned so that its first unequal pair leans positive.

    So reversing a row negates its W and changes no other, whatever the model.
    """
    turns = np.zeros(len(counts), dtype=np.int8)
    for at in range(MEDIAN_LEVELS):
        negative, positive = counts[:, at], counts[:, -1 - at]
        leaning = (positive > negative).astype(np.int8) - (positive < negative)
        turns = np.where(turns == 0, leaning, turns)
    if not turns.any():
        return np.zeros(len(turns))
    turned = np.ascontiguousarray(np.where(turns[:, np.newaxis] < 0, counts[:, ::-1], counts))
    distinct, which, repeats = np.unique(
        turned.view(f"V{turned[0].nbytes}").ravel(), return_inverse=True, return_counts=True
    )
    rows = distinct.view(turned.dtype).reshape(-1, len(LEVELS)).astype(np.float64)
    with_zeros = np.insert(rows, MEDIAN_LEVELS, sites - rows.sum(axis=1), axis=1)
    scores = np.insert(_SCORES, MEDIAN_LEVELS, 0)
    return np.asarray(turns * likelihood_ratio_of_counts(with_zeros, repeats, scores)[which] + 0.0)


def halves(counts: Ints, sites: int) -> tuple[Floats, Ints]:
    """As `meta.halves`. Counts do not say whose a level is, so equal sizes are dealt at random.

    A digest of all counts stands in for that draw, so the same total gives the same answer.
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
    """As those of `replication`."""
    weights = np.stack([replication.in_thousandths(_SCORES), np.sign(LEVELS), LEVELS != 0])
    total, margins, nonzero = np.concatenate(
        [weights @ counts[block].T.astype(np.int64) for block in blocks(len(counts))], axis=1
    )
    return np.where(nonzero >= at_least, total / 1000, 0.0), margins
