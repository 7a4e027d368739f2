"""The Barber-Candès (BC) rule, decided in integers, and its q-values on a fixed list of alphas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints

_THOUSANDTHS = [1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100]
_THOUSANDTHS += [120, 150, 200, 250, 300, 350, 400, 500]
GRID = tuple(Fraction(level, 1000) for level in _THOUSANDTHS)
_FIRST_NONZERO_AND_NAN = np.array([1, (0x7FF << 53) + 2], dtype=np.uint64)


class Side(NamedTuple):
    """A direction to test, 1 for positive statistics or -1 for negative ones, and its level.

    0 is for a method that tests both in one.
    """

    sign: int
    alpha: Fraction


def facing(counts: Ints, sign: int) -> tuple[Ints, Ints]:
    """The negatives and the positives of sign * W, from those of W in rows 0 and 1."""
    negatives, positives = counts[..., 0, :], counts[..., 1, :]
    return (negatives, positives) if sign > 0 else (positives, negatives)


def at_most(top: Ints, bottom: Ints, ratio: Fraction) -> Bools:
    """Whether top / bottom <= ratio, exactly, for arrays of counts."""
    largest = max(int(top.max(initial=1)), int(bottom.max(initial=1)))
    kind = np.int64 if largest * max(ratio.numerator, ratio.denominator) < 2**63 else object
    fits = top.astype(kind) * ratio.denominator <= bottom.astype(kind) * ratio.numerator
    return np.asarray(fits, dtype=bool)


def passes(negatives: Ints, positives: Ints, alpha: Fraction) -> Bools:
    """Whether the estimate (1 + V) / R is at most alpha. It never is when R is 0."""
    return at_most(negatives + 1, positives, alpha)


def tail_sums(counts: Ints) -> Ints:
    """For each place on the last axis, the sum from there to the end."""
    return np.cumsum(counts[..., ::-1], axis=-1, dtype=np.int64)[..., ::-1]


@dataclass(frozen=True)
class Tails:
    """The two counts at each of some ascending thresholds t: V = #{W <= -t} and R = #{W >= t}."""

    thresholds: Floats
    negatives: Ints
    positives: Ints

    def facing(self, sign: int) -> "Tails":
        """The counts of sign * W."""
        return self if sign > 0 else Tails(self.thresholds, self.positives, self.negatives)

    def first_passing(self, alpha: Fraction) -> int | None:
        """The place of the smallest threshold that passes. The estimate is not monotone."""
        passing = passes(self.negatives, self.positives, alpha)
        return int(passing.argmax()) if passing.any() else None

    def threshold(self, alpha: Fraction) -> float:
        """The smallest threshold that passes, or infinity."""
        place = self.first_passing(alpha)
        return np.inf if place is None else float(self.thresholds[place])


@dataclass(frozen=True)
class Cuts:
    """Where BC stopped among `tails`, by sign. A direction in which nothing passes is left out."""

    tails: Tails
    places: dict[int, int]

    def faced(self, sides: Sequence[Side]) -> dict[int, Tails]:
        return {sign: self.tails.facing(sign) for sign, _ in sides}

    @property
    def thresholds(self) -> dict[int, float]:
        return {sign: float(self.tails.thresholds[at]) for sign, at in self.places.items()}

    @property
    def discoveries(self) -> int:
        return sum(int(self.tails.facing(sign).positives[at]) for sign, at in self.places.items())


def barber_candes(tails: Tails, sides: Sequence[Side]) -> Cuts:
    """In each direction, the smallest threshold at which (1 + V) / R is at most the level."""
    places = {sign: tails.facing(sign).first_passing(alpha) for sign, alpha in sides}
    return Cuts(tails, {sign: at for sign, at in places.items() if at is not None})


def could_pass_within(sides: Sequence[Side], thresholds: Floats, counts: Ints) -> Bools:
    """BC's rule for a search: the cells [a, b) that could hide a better threshold."""
    is_open = np.zeros(len(thresholds) - 1, dtype=bool)
    for sign, alpha in sides:
        negatives, positives = facing(counts, sign)
        hopeful = passes(negatives[1:], positives[:-1], alpha)  # (1 + V(b)) / R(a)
        holds_positive = positives[:-1] > positives[1:]
        above_passing = np.logical_or.accumulate(passes(negatives, positives, alpha))[:-1]
        is_open |= hopeful & holds_positive & ~above_passing
    return is_open


def sort_by_magnitude(values: Floats) -> tuple[Floats, Bools]:
    """The nonzero magnitudes in ascending order, and which were negative. NaN is left out."""
    # Positive floats sort like their bit patterns. Moving the sign to the lowest bit carries it
    # through one plain sort, which is several times faster and smaller than an argsort.
    keys = values.view(np.uint64) << np.uint64(1)
    keys |= values < 0
    keys.sort()
    keys = keys[slice(*np.searchsorted(keys, _FIRST_NONZERO_AND_NAN))]
    negative = (keys.astype(np.uint8) & 1).view(bool)
    keys >>= np.uint64(1)
    return keys.view(np.float64), negative


def tails_of(values: Floats) -> Tails:
    """The counts at every distinct nonzero magnitude of a vector."""
    magnitudes, negative = sort_by_magnitude(values)
    opens_tie = np.ones(len(magnitudes), dtype=bool)
    np.not_equal(magnitudes[1:], magnitudes[:-1], out=opens_tie[1:])
    starts = np.flatnonzero(opens_tie)
    negatives = tail_sums(negative.view(np.uint8))[starts]
    return Tails(magnitudes[starts], negatives, len(magnitudes) - starts - negatives)


def levels_up_to(alpha: Fraction) -> list[Fraction]:
    return [*(level for level in GRID if float(level) < float(alpha)), alpha]


def q_value_places(selected: Floats, thresholds: Mapping[int, Floats]) -> Ints:
    """For each signed statistic, the place of the first threshold of its sign that it reaches.

    A sign's thresholds must not rise.
    """
    found = np.zeros(len(selected), dtype=np.int64)
    for sign, cuts in thresholds.items():
        own = sign * selected > 0
        found[own] = np.searchsorted(-cuts, -sign * selected[own])
    return found
