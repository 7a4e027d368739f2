"""The adaptive-bc procedure: remove the nodes' lowest bins in turn, until (1 + V) / R <= alpha.

V and R count the negative and positive statistics that remain, and the remaining positives are
selected. As in AdaPT (Lei and Fithian), the FDR is controlled only if the choice of node does not
depend on the remaining signs. `peel` therefore keeps those signs to itself, and gives a `Chooser`
only bin sizes, network totals and the signs in removed bins.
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
    """Return the rank, from 0, at which each bin starts among n magnitudes without ties.

    Of L bins, bin l starts n * (1 - l / L)^p below the top. The power p is at least 1.5, and large
    enough that the top bin holds about one value, so that a few signals among many nulls stand out.
    """
    power = max(1.5, math.log(max(n, 1)) / math.log(bins))
    return n - np.rint(n * (np.arange(bins, 0, -1) / bins) ** power).astype(np.int64)


def bin_cuts(ranked: Ranked, bins: int) -> Ints:
    """Return the rank, from 0, at which each bin starts. A tie goes to the higher bin."""
    return ranked.whole_ties(bin_starts(ranked.size, bins))


def bin_counts(ranked: Ranked, bins: int) -> Ints:
    """Count the negatives (row 0) and positives (row 1) in each bin, with shape (2, bins)."""
    return -np.diff(ranked.counts_from(bin_cuts(ranked, bins)), append=0)


@dataclass(frozen=True)
class Masked:
    """What a `Chooser` may know at the start.

    `sizes` has shape (trials, nodes, bins), and `total_negatives` holds each trial's V.
    """

    sizes: Ints
    total_negatives: Ints


class Chooser(Protocol):
    """A rule that picks the next node to lose a bin, without seeing the remaining signs."""

    def choose(self, trials: Ints) -> Bools:
        """Mark the nodes that lose their lowest bin, with shape (trials, nodes).

        `trials` holds the indices of the trials still running. Each must get at least one node.
        """

    def reveal(self, trials: Ints, nodes: Ints, negatives: Ints) -> None:
        """Record the number of negatives in each removed bin. The three vectors are parallel."""


@dataclass(frozen=True)
class Peeled:
    """The result of adaptive-bc for a batch of trials.

    `first_bins` has shape (trials, nodes), and holds each node's lowest selected bin, or the number
    of bins if it has none. `passed` says whether each trial reached (1 + V) / R <= alpha. `path`
    holds V and R before each step, for the trials that were still running.
    """

    first_bins: Ints
    passed: Bools
    path: list[tuple[Ints, Ints]]


def peel(
    negatives: Ints, positives: Ints, alpha: Fraction, make_chooser: Callable[[Masked], Chooser]
) -> Peeled:
    """Run adaptive-bc on counts of shape (trials, nodes, bins), and return the bins that remain.

    The trials are independent. A real run is a batch of one.
    """
    sizes = negatives + positives
    # Empty bins go last, so that a node's next bin is always the next one along.
    order = np.argsort(sizes == 0, axis=-1, kind="stable")
    negatives = np.take_along_axis(negatives, order, axis=-1)
    sizes = np.take_along_axis(sizes, order, axis=-1)
    v, r = negatives.sum(axis=(1, 2)), positives.sum(axis=(1, 2))
    chooser = make_chooser(Masked(sizes.copy(), v.copy()))
    removed = np.zeros(sizes.shape[:2], dtype=np.int64)
    running = np.arange(len(sizes))
    path = []
    while True:
        path.append((v[running], r[running]))
        # With fewer than 1 / alpha positives left, no later step can pass.
        running = running[~passes(*path[-1], alpha) & (r[running] >= math.ceil(1 / alpha))]
        if not len(running):
            break
        rows, nodes = np.nonzero(chooser.choose(running))
        trials = running[rows]
        index = trials, nodes, removed[trials, nodes]
        removed[trials, nodes] += 1
        np.subtract.at(v, trials, negatives[index])
        np.subtract.at(r, trials, sizes[index] - negatives[index])
        chooser.reveal(trials, nodes, negatives[index])
    bins = sizes.shape[-1]
    padded = np.concatenate(
        [np.where(sizes > 0, order, bins), np.full_like(order[..., :1], bins)], -1
    )
    first_bins = np.take_along_axis(padded, removed[..., None], axis=-1)[..., 0]
    passed = passes(v, r, alpha)
    return Peeled(np.where(passed[:, None], first_bins, bins), passed, path)
