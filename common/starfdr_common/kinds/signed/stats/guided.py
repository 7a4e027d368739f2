"""guided-bc: remove the lowest bin of one unit after another, until BC's estimate passes.

The guarantee needs each choice to be blind to the signs that remain. `peel` holds those signs, and
a `Guide` is handed nothing but the `Bins` and the signs of those that are gone.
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

_REFIT_AT = 0.9  # The share of its values that a stage leaves.
_TIE = 1e-9  # Scores this close differ by rounding, which the order of the nodes would decide.


@dataclass(frozen=True)
class Bins:
    """All bins that hold a value, without their signs: unit by unit, each from its lowest.

    `places` count a unit's bins from its lowest, the empty ones included. `units`, `nodes` and
    `strata` say where each bin belongs, as numbers from 0.
    """

    sizes: Ints
    codes: Ints
    places: Ints
    units: Ints
    nodes: Ints
    strata: Ints

    @classmethod
    def of(cls, answers: Sequence[Binned], tags: Sequence[Sequence[int]]) -> Self:
        """`tags` name each node's strata. Nodes without any share one of their own."""
        sizes = [own for answer in answers for own in answer.counts.sum(axis=1)]
        lengths, flat = [len(own) for own in sizes], np.concatenate(sizes)
        held = flat > 0
        units = np.repeat(np.arange(len(sizes)), lengths)[held]
        nodes = np.repeat(np.arange(len(answers)), [len(answer.codes) for answer in answers])
        strata = np.array([tag for own in tags for tag in own or [-1]])
        return cls(
            flat[held],
            np.concatenate([answer.codes.ravel() for answer in answers])[held],
            np.concatenate([np.arange(length) for length in lengths])[held],
            units,
            np.unique(nodes[units], return_inverse=True)[1],
            np.unique(strata[units], return_inverse=True)[1],
        )


def negatives_of(answers: Sequence[Binned], sign: int) -> Ints:
    """Those of sign * W, in the order of `Bins`."""
    sides = [facing(answer.counts, sign) for answer in answers]
    return np.concatenate([negatives[negatives + positives > 0] for negatives, positives in sides])


class Guide(Protocol):
    def scores(self, gone: Bools, negatives: Ints) -> Floats:
        """For each bin: the lower, the sooner it goes. `negatives` is 0 where it is not gone."""


@dataclass(frozen=True)
class Remains:
    """The bins that are left: none, unless the estimate passed.

    `path` holds V (row 0) and R (row 1) at the start and after each step.
    """

    kept: Bools
    path: Ints


def peel(bins: Bins, negatives: Ints, alpha: Fraction, guide: Callable[[Bins], Guide]) -> Remains:
    counts = np.stack([negatives, bins.sizes - negatives])
    gone, path = np.zeros(len(negatives), dtype=bool), [counts.sum(axis=1, keepdims=True)]

    def ends(left: Ints) -> Bools:
        """With fewer than 1 / alpha positives left, no later step can pass."""
        return np.asarray(passes(left[0], left[1], alpha) | (left[1] < math.ceil(1 / alpha)))

    chooser = None
    while not ends(now := path[-1][:, -1:])[0]:
        chooser = chooser or guide(bins)
        order, steps = _order(bins, gone, chooser.scores(gone.copy(), np.where(gone, negatives, 0)))
        left = now - counts[:, order].cumsum(axis=1)[:, steps]
        last = int((ends(left) | (left.sum(axis=0) <= _REFIT_AT * now.sum())).argmax())
        gone[order[: steps[last] + 1]] = True
        path.append(left[:, : last + 1])
    return Remains(~gone & passes(now[0], now[1], alpha), np.concatenate(path, axis=1))


def _order(bins: Bins, gone: Bools, scores: Floats) -> tuple[Ints, Ints]:
    """The remaining bins as they would go, and the place in that order where each step ends.

    No bin goes before those below it in its unit, and bins with one score go together.
    """
    left = np.flatnonzero(~gone)
    place = bins.units[left], bins.places[left]
    table = np.full((bins.units[-1] + 1, bins.places.max() + 1), -np.inf)
    table[place] = scores[left]
    due = np.maximum.accumulate(table, axis=1)[place]
    order = due.argsort(kind="stable")
    return left[order], np.flatnonzero(np.append(np.diff(due[order]) > _TIE, True))


def first_bins(bins: Bins, kept: Bools, answers: Sequence[Binned]) -> list[Ints]:
    """For each node, each unit's first bin that is kept. One past the last stands for none."""
    first = np.array([len(own) for answer in answers for own in answer.codes])
    np.minimum.at(first, bins.units[kept], bins.places[kept])
    return np.split(first, np.cumsum([len(answer.codes) for answer in answers])[:-1])
