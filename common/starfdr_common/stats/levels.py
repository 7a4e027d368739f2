"""Quantizers, which map statistics to signed integer levels from -q to q, and pooling of levels.

Every quantizer keeps the sign, and gives the level 0 only to a statistic of 0.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.base.errors import InputError
from starfdr_common.stats.bc import Tails, tail_sums

Quantizer: TypeAlias = Literal["uniform", "rank"]
# The median quantizer has a fixed number of levels, so --quantizer does not offer it.
AnyQuantizer: TypeAlias = Literal[Quantizer, "median"]

MEDIAN_LEVELS = 7
_MEDIAN_STEP = 0.8


def uniform_levels(values: Floats, largest: Floats | float, q: int) -> Ints:
    """Return the level sign(w) * ceil(q * |w| / largest) of each value w.

    A nonzero value gets at least level 1. `largest` broadcasts against `values`, so a batch of
    nodes can be quantized at once.
    """
    ratio = np.abs(values) / np.where(largest > 0, largest, 1.0)
    levels = np.ceil(q * ratio)
    if q & (q - 1):
        # The product is rounded unless q is a power of two: 100 * (7 / 100) exceeds 7.
        levels -= ratio <= (levels - 1) / q
        levels += ratio > levels / q
    return np.asarray(np.copysign(np.maximum(levels, values != 0), values), dtype=np.int32)


def median_levels(values: Floats, median: Floats | float) -> Ints:
    """Return the level sign(w) * min(7, ceil(|w| / (0.8 * median))) of each value w.

    `median` is that of the nonzero magnitudes, and broadcasts against `values`. A nonzero value
    gets at least level 1.
    """
    with np.errstate(over="ignore"):
        levels = np.ceil(np.abs(values) / (_MEDIAN_STEP * np.where(median > 0, median, 1.0)))
    return np.asarray(np.sign(values) * np.clip(levels, 1, MEDIAN_LEVELS), dtype=np.int32)


def level_scores(nonzero_share: float) -> Floats:
    """Return the normal score G(l) of each median level l from -7 to 7, with shape (15,).

    G(l) approximates the standard normal value that would get the level l. A node's nonzero
    statistics, which make up `nonzero_share` of all, are treated as the largest of a normal sample.
    """
    smallest, median = (-NormalDist().inv_cdf(min(nonzero_share, 1) / parts) for parts in (2, 4))
    levels = np.arange(-MEDIAN_LEVELS, MEDIAN_LEVELS + 1)
    magnitudes = smallest + _MEDIAN_STEP * (median - smallest) * (np.abs(levels) - 0.5)
    return np.asarray(np.sign(levels) * magnitudes)


def levels_by_edges(values: Floats, edges: Floats) -> Ints:
    """Return sign(w) times the number of edges at or below |w|, for each value w.

    The edges are positive and ascending.
    """
    levels = np.searchsorted(edges, np.abs(values), side="right").astype(np.int32)
    return np.where(values < 0, -levels, levels)


def level_counts(levels: Ints, q: int) -> Ints:
    """Count the negatives (row 0) and positives (row 1) at levels 1 to q, with shape (2, q)."""
    counts = np.zeros(2 * q + 1, dtype=np.int64)
    for block in blocks(len(levels), 1 << 20):
        counts += np.bincount(levels[block].astype(np.intp) + q, minlength=2 * q + 1)
    return np.stack([counts[:q][::-1], counts[q + 1 :]])


def pool_levels(levels: Sequence[Ints], qs: Sequence[int]) -> Tails:
    """Pool the nodes' levels, and return the tail counts at each level / q that occurs.

    `levels` and `qs` have an entry for each node. Floats are exact enough here: equal fractions
    divide to the same float, and unequal ones with denominators up to 2^20 lie at least 2^-40
    apart.
    """
    by_q: dict[int, Ints] = {}
    for node_levels, q in zip(levels, qs, strict=True):
        by_q[q] = level_counts(node_levels, q) + by_q.get(q, 0)
    fractions = np.concatenate([np.arange(1, q + 1) / q for q in by_q])
    thresholds, group = np.unique(fractions, return_inverse=True)
    rows = np.concatenate(list(by_q.values()), axis=1)
    counts = np.array([np.bincount(group, weights=row) for row in rows], dtype=np.int64)
    is_occupied = counts.any(axis=0)
    return Tails(thresholds[is_occupied], *tail_sums(counts[:, is_occupied]))


def sum_levels(levels: Sequence[Ints], qs: Sequence[int]) -> tuple[Ints, int]:
    """Return each hypothesis's sum of level / q over the nodes, as an exact fraction.

    The result is the numerators, of shape (hypotheses,), and their common denominator.
    """
    denominator = math.lcm(*qs)
    if denominator * len(qs) >= 2**52:
        raise InputError(
            "The nodes' --levels have no common multiple small enough to sum them exactly. "
            "Use fewer distinct values, such as powers of two."
        )
    total = np.zeros(len(levels[0]), dtype=np.int64)
    for node_levels, q in zip(levels, qs, strict=True):
        total += node_levels.astype(np.int64) * (denominator // q)
    return total, denominator


def mean_levels(levels: Sequence[Ints], qs: Sequence[int]) -> Floats:
    """Return each hypothesis's mean of level / q over the nodes, with shape (hypotheses,).

    The levels are summed as integers and divided once, so exact zeros and ties survive.
    """
    sums, denominator = sum_levels(levels, qs)
    return sums / (denominator * len(qs))
