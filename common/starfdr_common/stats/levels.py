"""Quantized statistics: signed levels from -q to q, and the ways in which they are pooled."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.base.errors import InputError
from starfdr_common.stats.bc import Tails, tail_sums

Quantizer: TypeAlias = Literal["uniform", "rank"]
# Median levels are a question of their own size, and no choice for --quantizer.
AnyQuantizer: TypeAlias = Literal[Quantizer, "median"]

MEDIAN_LEVELS = 7
_MEDIAN_STEP = 0.8


def uniform_levels(values: Floats, largest: Floats | float, q: int) -> Ints:
    """sign(w) * ceil(q * |w| / largest), at least 1 in size unless w is 0. Takes batches."""
    ratio = np.abs(values) / np.where(largest > 0, largest, 1.0)
    levels = np.ceil(q * ratio)
    if q & (q - 1):
        # The product is rounded unless q is a power of two: 100 * (7 / 100) exceeds 7.
        levels -= ratio <= (levels - 1) / q
        levels += ratio > levels / q
    return np.asarray(np.copysign(np.maximum(levels, values != 0), values), dtype=np.int32)


def median_levels(values: Floats, median: Floats | float) -> Ints:
    """sign(w) * min(7, ceil(|w| / (0.8 * median))), at least 1 in size unless w is 0."""
    with np.errstate(over="ignore"):
        levels = np.ceil(np.abs(values) / (_MEDIAN_STEP * np.where(median > 0, median, 1.0)))
    return np.asarray(np.sign(values) * np.clip(levels, 1, MEDIAN_LEVELS), dtype=np.int32)


def level_scores(nonzero: float) -> Floats:
    """For each median level from -7 to 7, about the normal value that would have it.

    `nonzero` is the node's share of nonzero values, which are taken to be its largest.
    """
    least, median = (-NormalDist().inv_cdf(min(nonzero, 1) / parts) for parts in (2, 4))
    levels = np.arange(-MEDIAN_LEVELS, MEDIAN_LEVELS + 1)
    return np.sign(levels) * (least + _MEDIAN_STEP * (median - least) * (np.abs(levels) - 0.5))


def levels_by_edges(values: Floats, edges: Floats) -> Ints:
    """sign(w) * the number of positive, ascending edges that |w| reaches."""
    levels = np.searchsorted(edges, np.abs(values), side="right").astype(np.int32)
    return np.where(values < 0, -levels, levels)


def level_counts(levels: Ints, q: int) -> Ints:
    """The negatives (row 0) and positives (row 1) at each level from 1 to q."""
    counts = np.zeros(2 * q + 1, dtype=np.int64)
    for block in blocks(len(levels), 1 << 20):
        counts += np.bincount(levels[block].astype(np.intp) + q, minlength=2 * q + 1)
    return np.stack([counts[:q][::-1], counts[q + 1 :]])


def pool_levels(levels: Sequence[Ints], qs: Sequence[int]) -> Tails:
    """The counts at every level / q that some node holds.

    Floats are exact enough: equal fractions divide to the same float, and unequal ones with
    denominators up to 2^20 lie at least 2^-40 apart.
    """
    by_q: dict[int, Ints] = {}
    for node, q in zip(levels, qs, strict=True):
        by_q[q] = level_counts(node, q) + by_q.get(q, 0)
    fractions = np.concatenate([np.arange(1, q + 1) / q for q in by_q])
    thresholds, group = np.unique(fractions, return_inverse=True)
    rows = np.concatenate(list(by_q.values()), axis=1)
    counts = np.array([np.bincount(group, weights=row) for row in rows], dtype=np.int64)
    held = counts.any(axis=0)
    return Tails(thresholds[held], *tail_sums(counts[:, held]))


def sum_levels(levels: Sequence[Ints], qs: Sequence[int]) -> tuple[Ints, int]:
    """For each hypothesis the sum of level / q over nodes, as integers over one denominator."""
    denominator = math.lcm(*qs)
    if denominator * len(qs) >= 2**52:
        raise InputError(
            "The nodes' --levels have no common multiple small enough to sum them exactly. "
            "Use fewer distinct values, such as powers of two."
        )
    total = np.zeros(len(levels[0]), dtype=np.int64)
    for node, q in zip(levels, qs, strict=True):
        total += node.astype(np.int64) * (denominator // q)
    return total, denominator


def mean_levels(levels: Sequence[Ints], qs: Sequence[int]) -> Floats:
    """Summed in integers and divided once, so that exact zeros and ties survive."""
    sums, denominator = sum_levels(levels, qs)
    return sums / (denominator * len(qs))
