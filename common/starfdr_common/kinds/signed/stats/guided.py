"""The guided-bc procedure: remove the units' lowest bins in turn, until (1 + V) / R <= alpha.

A unit is one stratum of one node. V and R count the negative and positive statistics that remain.
The FDR is controlled only if no choice depends on the remaining signs. `peel` therefore keeps those
signs to itself, and gives a `Guide` only the `Bins` and the signs in removed bins.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol, Self

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.stats.bc import facing, passes
from starfdr_common.stats.units import Binned

_REFIT_AT = 0.9  # Refit the model once V + R has fallen to this share.
_TIE = 1e-9  # Scores this close differ by rounding, which the order of the nodes would decide.


@dataclass(frozen=True)
class Bins:
    """The network's nonempty bins without their signs, unit by unit and each from its lowest.

    Every array has shape (bins,). `places` holds a bin's index within its unit, counting empty bins
    too. `units`, `nodes` and `strata` hold the indices of its unit, node and stratum.
    """

    sizes: Ints
    codes: Ints
    places: Ints
    units: Ints
    nodes: Ints
    strata: Ints

    @classmethod
    def of(cls, answers: Sequence[Binned], tags: Sequence[Sequence[int]]) -> Self:
        """Collect the bins of all nodes.

        `tags` identifies each node's strata. The nodes that have none share one extra stratum.
        """
        sizes = [unit for answer in answers for unit in answer.counts.sum(axis=1)]
        lengths, flat = [len(unit) for unit in sizes], np.concatenate(sizes)
        is_occupied = flat > 0
        units = np.repeat(np.arange(len(sizes)), lengths)[is_occupied]
        nodes = np.repeat(np.arange(len(answers)), [len(answer.codes) for answer in answers])
        strata = np.array([tag for node_tags in tags for tag in node_tags or [-1]])
        return cls(
            flat[is_occupied],
            np.concatenate([answer.codes.ravel() for answer in answers])[is_occupied],
            np.concatenate([np.arange(length) for length in lengths])[is_occupied],
            units,
            np.unique(nodes[units], return_inverse=True)[1],
            np.unique(strata[units], return_inverse=True)[1],
        )


def negatives_of(answers: Sequence[Binned], sign: int) -> Ints:
    """Return the number of negatives of sign * W in each nonempty bin, in the order of `Bins`."""
    sides = [facing(answer.counts, sign) for answer in answers]
    return np.concatenate([negatives[negatives + positives > 0] for negatives, positives in sides])


class Guide(Protocol):
    """A model that orders the bins for removal, without seeing the remaining signs."""

    def scores(self, removed: Bools, negatives: Ints) -> Floats:
        """Return a score for each bin. The lower it is, the sooner the bin is removed.

        `negatives` counts the negatives in each removed bin, and is 0 for the others.
        """


@dataclass(frozen=True)
class Remains:
    """The result of guided-bc.

    `kept` marks the bins whose positives are selected, and is all false if the FDP estimate never
    reached alpha. `path` holds V (row 0) and R (row 1) at the start and after each step.
    """

    kept: Bools
    path: Ints


def peel(
    bins: Bins, negatives: Ints, alpha: Fraction, make_guide: Callable[[Bins], Guide]
) -> Remains:
    """Run guided-bc, given the number of negatives in each bin, and return the bins that remain."""
    counts = np.stack([negatives, bins.sizes - negatives])
    removed, path = np.zeros(len(negatives), dtype=bool), [counts.sum(axis=1, keepdims=True)]

    def should_stop(remaining: Ints) -> Bools:
        """Test whether the estimate passes, or never can, with under 1 / alpha positives left."""
        v, r = remaining
        return np.asarray(passes(v, r, alpha) | (r < math.ceil(1 / alpha)))

    guide = None
    while not should_stop(current := path[-1][:, -1:])[0]:
        guide = guide or make_guide(bins)
        scores = guide.scores(removed.copy(), np.where(removed, negatives, 0))
        order, steps = _order(bins, removed, scores)
        remaining = current - counts[:, order].cumsum(axis=1)[:, steps]
        needs_refit = remaining.sum(axis=0) <= _REFIT_AT * current.sum()
        last = int((should_stop(remaining) | needs_refit).argmax())
        removed[order[: steps[last] + 1]] = True
        path.append(remaining[:, : last + 1])
    return Remains(~removed & passes(current[0], current[1], alpha), np.concatenate(path, axis=1))


def _order(bins: Bins, removed: Bools, scores: Floats) -> tuple[Ints, Ints]:
    """Return the remaining bins in order of removal, and the index at which each step ends.

    No bin is removed before the lower bins of its unit. Bins with equal scores go in one step.
    """
    remaining = np.flatnonzero(~removed)
    index = bins.units[remaining], bins.places[remaining]
    table = np.full((bins.units[-1] + 1, bins.places.max() + 1), -np.inf)
    table[index] = scores[remaining]
    effective_scores = np.maximum.accumulate(table, axis=1)[index]
    order = effective_scores.argsort(kind="stable")
    ends_step = np.append(np.diff(effective_scores[order]) > _TIE, True)
    return remaining[order], np.flatnonzero(ends_step)


def first_bins(bins: Bins, kept: Bools, answers: Sequence[Binned]) -> list[Ints]:
    """Return, for each node, the index of the lowest kept bin in each of its units.

    A unit that keeps none gets its number of bins.
    """
    first = np.array([len(unit_codes) for answer in answers for unit_codes in answer.codes])
    np.minimum.at(first, bins.units[kept], bins.places[kept])
    return np.split(first, np.cumsum([len(answer.codes) for answer in answers])[:-1])
