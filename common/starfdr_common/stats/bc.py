"""The Barber-Candès (BC) procedure for signed statistics W (Barber and Candès 2015).

At a threshold t, let V(t) = #{W <= -t} and R(t) = #{W >= t}. Then (1 + V) / R estimates the false
discovery proportion (FDP). BC selects W >= t for the smallest t at which that estimate is at most
alpha. Comparisons with alpha are made in integers, so no rounding can change a selection.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints

_THOUSANDTHS = [1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100]
_THOUSANDTHS += [120, 150, 200, 250, 300, 350, 400, 500]
# The values that a q-value can take.
GRID = tuple(Fraction(level, 1000) for level in _THOUSANDTHS)
# As keys of `sort_by_magnitude`.
_FIRST_NONZERO_AND_NAN = np.array([1, (0x7FF << 53) + 2], dtype=np.uint64)


class Side(NamedTuple):
    """A direction to test, and the FDR level to test it at.

    `sign` is 1 for positive statistics, -1 for negative ones, and 0 for a method that tests both
    directions at once.
    """

    sign: int
    alpha: Fraction


def facing(counts: Ints, sign: int) -> tuple[Ints, Ints]:
    """Return the counts of negatives and of positives of sign * W, each of shape (..., k).

    `counts` has shape (..., 2, k), and holds those of W with the negatives first.
    """
    negatives, positives = counts[..., 0, :], counts[..., 1, :]
    return (negatives, positives) if sign > 0 else (positives, negatives)


def at_most(numerators: Ints, denominators: Ints, ratio: Fraction) -> Bools:
    """Test elementwise whether numerators / denominators <= ratio, in exact integer arithmetic."""
    largest = max(int(numerators.max(initial=1)), int(denominators.max(initial=1)))
    dtype = np.int64 if largest * max(ratio.numerator, ratio.denominator) < 2**63 else object
    is_at_most = (
        numerators.astype(dtype) * ratio.denominator <= denominators.astype(dtype) * ratio.numerator
    )
    return np.asarray(is_at_most, dtype=bool)


def passes(negatives: Ints, positives: Ints, alpha: Fraction) -> Bools:
    """Test elementwise whether the FDP estimate (1 + V) / R is at most alpha.

    V is `negatives` and R is `positives`. The result is false where R is 0.
    """
    return at_most(negatives + 1, positives, alpha)


def tail_sums(counts: Ints) -> Ints:
    """Return the reversed cumulative sums along the last axis: entry i is sum(counts[..., i:])."""
    return np.cumsum(counts[..., ::-1], axis=-1, dtype=np.int64)[..., ::-1]


@dataclass(frozen=True)
class Tails:
    """The tail counts V(t) = #{W <= -t} and R(t) = #{W >= t} at ascending thresholds t.

    `negatives` holds V and `positives` holds R. All three arrays have one length.
    """

    thresholds: Floats
    negatives: Ints
    positives: Ints

    def facing(self, sign: int) -> "Tails":
        """Return the tail counts of sign * W."""
        return self if sign > 0 else Tails(self.thresholds, self.positives, self.negatives)

    def first_passing(self, alpha: Fraction) -> int | None:
        """Return the index of the smallest threshold with (1 + V) / R <= alpha, or None.

        The estimate is not monotone in t, so every threshold is checked.
        """
        passing = passes(self.negatives, self.positives, alpha)
        return int(passing.argmax()) if passing.any() else None

    def threshold(self, alpha: Fraction) -> float:
        """Return BC's threshold at level alpha, or infinity if BC selects nothing."""
        index = self.first_passing(alpha)
        return np.inf if index is None else float(self.thresholds[index])


@dataclass(frozen=True)
class Cuts:
    """The result of BC in one direction or both.

    `places` maps each sign to the index of its threshold in `tails`. A direction that selects
    nothing has no entry.
    """

    tails: Tails
    places: dict[int, int]

    def faced(self, sides: Sequence[Side]) -> dict[int, Tails]:
        """Return the tail counts of sign * W for each side, keyed by sign."""
        return {sign: self.tails.facing(sign) for sign, _ in sides}

    @property
    def thresholds(self) -> dict[int, float]:
        """The threshold on |W| in each direction that selects anything, keyed by sign."""
        return {sign: float(self.tails.thresholds[index]) for sign, index in self.places.items()}

    @property
    def discoveries(self) -> int:
        """The number of selected statistics in all directions together."""
        return sum(int(self.tails.facing(sign).positives[i]) for sign, i in self.places.items())


def barber_candes(tails: Tails, sides: Sequence[Side]) -> Cuts:
    """Run BC for each side, and return the smallest threshold with (1 + V) / R <= its alpha."""
    indices = {sign: tails.facing(sign).first_passing(alpha) for sign, alpha in sides}
    return Cuts(tails, {sign: index for sign, index in indices.items() if index is not None})


def could_pass_within(sides: Sequence[Side], thresholds: Floats, counts: Ints) -> Bools:
    """Mark each interval between adjacent thresholds that could still contain BC's threshold.

    This is BC's stopping rule for `Search`. For k ascending thresholds, `counts` has shape (2, k)
    and holds V and R, and the result has shape (k - 1,). Within [a, b), no FDP estimate is below (1
    + V(b)) / R(a). The interval is ruled out if that bound exceeds alpha, if it holds no positive
    statistic, or if a threshold at or below a already passes.
    """
    is_open = np.zeros(len(thresholds) - 1, dtype=bool)
    for sign, alpha in sides:
        negatives, positives = facing(counts, sign)
        could_pass = passes(negatives[1:], positives[:-1], alpha)  # (1 + V(b)) / R(a)
        holds_positive = positives[:-1] > positives[1:]
        above_passing = np.logical_or.accumulate(passes(negatives, positives, alpha))[:-1]
        is_open |= could_pass & holds_positive & ~above_passing
    return is_open


def sort_by_magnitude(values: Floats) -> tuple[Floats, Bools]:
    """Return the nonzero |values| in ascending order, and a mask of those that were negative.

    `values` is a float64 vector. Zeros and NaN are dropped.
    """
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
    """Return the tail counts V and R of a vector at each of its distinct nonzero magnitudes."""
    magnitudes, negative = sort_by_magnitude(values)
    is_first_of_tie = np.ones(len(magnitudes), dtype=bool)
    np.not_equal(magnitudes[1:], magnitudes[:-1], out=is_first_of_tie[1:])
    starts = np.flatnonzero(is_first_of_tie)
    negatives = tail_sums(negative.view(np.uint8))[starts]
    return Tails(magnitudes[starts], negatives, len(magnitudes) - starts - negatives)


def levels_up_to(alpha: Fraction) -> list[Fraction]:
    """Return the possible q-values of a run: those of `GRID` below alpha, and then alpha."""
    return [*(level for level in GRID if float(level) < float(alpha)), alpha]


def q_value_places(selected: Floats, thresholds: Mapping[int, Floats]) -> Ints:
    """Return the index of each selected statistic's q-value among the FDR levels.

    `thresholds` maps each sign to BC's threshold at each of the ascending levels, so they must not
    increase. A statistic's q-value is the first level whose threshold its magnitude reaches.
    """
    indices = np.zeros(len(selected), dtype=np.int64)
    for sign, descending in thresholds.items():
        has_sign = sign * selected > 0
        indices[has_sign] = np.searchsorted(-descending, -sign * selected[has_sign])
    return indices
