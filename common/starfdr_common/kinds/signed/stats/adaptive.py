"""adaptive-bc: remove the lowest bin of one node after another, until the estimate passes.

The guarantee needs the choice of node to be blind to the signs that remain. `peel` holds those
signs, and a `Chooser` is handed nothing but bin sizes, network totals and the removed bins.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np

from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.stats.bc import passes
from starfdr_common.stats.ranked import Ranked


def bin_starts(n: int, bins: int) -> Ints:
    """The rank, from 0, at which each bin starts when there are no ties.

    Bin l starts n * (1 - l / L)^p below the top. The power p is at least 1.5, and large enough
    that the top bin holds about one value, so that a few signals among many nulls stand out.
    """
    power = max(1.5, math.log(max(n, 1)) / math.log(bins))
    return n - np.rint(n * (np.arange(bins, 0, -1) / bins) ** power).astype(np.int64)


def bin_cuts(ranked: Ranked, bins: int) -> Ints:
    return ranked.whole_ties(bin_starts(ranked.size, bins))


def bin_counts(ranked: Ranked, bins: int) -> Ints:
    """The negatives (row 0) and positives (row 1) in each bin, from the lowest."""
    return -np.diff(ranked.counts_from(bin_cuts(ranked, bins)), append=0)


@dataclass(frozen=True)
class Masked:
    """What may be known at the start: sizes shaped (trials, nodes, bins), and each trial's V."""

    sizes: Ints
    total_negatives: Ints


class Chooser(Protocol):
    def choose(self, trials: Ints) -> Bools:
        """For these trials, the nodes that lose their lowest remaining bin: at least one each."""

    def reveal(self, trials: Ints, nodes: Ints, negatives: Ints) -> None:
        """Learn how many values were negative in the bins just removed."""


@dataclass(frozen=True)
class Peeled:
    """Each node's first remaining bin, and whether the estimate passed, for each trial.

    `path` holds V and R before each step, for the trials that were still going.
    """

    first_bins: Ints
    passed: Bools
    path: list[tuple[Ints, Ints]]


def peel(
    negatives: Ints, positives: Ints, alpha: Fraction, rule: Callable[[Masked], Chooser]
) -> Peeled:
    """Run the procedure on counts shaped (trials, nodes, bins)."""
    sizes = negatives + positives
    # Empty bins go last, so that a node's next bin is always the next one along.
    order = np.argsort(sizes == 0, axis=-1, kind="stable")
    negatives = np.take_along_axis(negatives, order, axis=-1)
    sizes = np.take_along_axis(sizes, order, axis=-1)
    v, r = negatives.sum(axis=(1, 2)), positives.sum(axis=(1, 2))
    chooser = rule(Masked(sizes.copy(), v.copy()))
    removed = np.zeros(sizes.shape[:2], dtype=np.int64)
    going = np.arange(len(sizes))
    path = []
    while True:
        path.append((v[going], r[going]))
        # With fewer than 1 / alpha positives left, no later step can pass.
        going = going[~passes(*path[-1], alpha) & (r[going] >= math.ceil(1 / alpha))]
        if not len(going):
            break
        rows, nodes = np.nonzero(chooser.choose(going))
        trials = going[rows]
        place = trials, nodes, removed[trials, nodes]
        removed[trials, nodes] += 1
        np.subtract.at(v, trials, negatives[place])
        np.subtract.at(r, trials, sizes[place] - negatives[place])
        chooser.reveal(trials, nodes, negatives[place])
    bins = sizes.shape[-1]
    padded = np.concatenate(
        [np.where(sizes > 0, order, bins), np.full_like(order[..., :1], bins)], -1
    )
    first_bins = np.take_along_axis(padded, removed[..., None], axis=-1)[..., 0]
    passed = passes(v, r, alpha)
    return Peeled(np.where(passed[:, None], first_bins, bins), passed, path)
