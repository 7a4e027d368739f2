"""The sign baselines of Setting III: BH, SeqStep+ and Selective SeqStep+, decided in integers."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.stats.bc import at_most
from starfdr_common.stats.pvalues import sign_test


@dataclass(frozen=True)
class SequentialStop:
    """The selected hypotheses, and the FDP estimate at each place where the rule could stop."""

    selected: Bools
    stops: Floats
    estimates: Floats
    stop: int | None


def sign_p_values(positives: Ints, negatives: Ints) -> tuple[list[Fraction], Ints]:
    """The distinct sign-test p-values in ascending order, and each hypothesis's place in them."""
    base = int(negatives.max(initial=0)) + 1
    pairs, which = np.unique(positives.astype(np.int64) * base + negatives, return_inverse=True)
    values = [sign_test(*divmod(pair, base)).value for pair in pairs.tolist()]
    distinct = sorted(set(values))
    place = {p: i for i, p in enumerate(distinct)}
    return distinct, np.array([place[p] for p in values], dtype=np.int64)[which]


def sign_tests_across(levels: Sequence[Ints], sign: int) -> tuple[list[Fraction], Ints]:
    """`sign_p_values` for an excess of one sign in each hypothesis's levels at the nodes."""
    agreeing, opposed = np.zeros((2, len(levels[0])), dtype=np.int64)
    for own in levels:
        agreeing += sign * own > 0
        opposed += sign * own < 0
    return sign_p_values(agreeing, opposed)


def benjamini_hochberg(distinct: list[Fraction], places: Ints, alpha: Fraction) -> SequentialStop:
    """BH on the output of `sign_p_values`."""
    reached = np.cumsum(np.bincount(places, minlength=len(distinct))).tolist()
    estimates = [p * len(places) / max(k, 1) for p, k in zip(distinct, reached, strict=True)]
    stop = max((i for i, estimate in enumerate(estimates) if estimate <= alpha), default=None)
    selected = places <= (-1 if stop is None else stop)
    return SequentialStop(selected, np.array(distinct, float), np.array(estimates, float), stop)


def _above(distinct: list[Fraction], places: Ints, cutoff: Fraction) -> Bools:
    return places >= bisect_right(distinct, cutoff)


def seqstep(
    order: Ints,
    distinct: list[Fraction],
    places: Ints,
    alpha: Fraction,
    cutoff: Fraction,
    *,
    selective: bool,
) -> SequentialStop:
    """Walk down `order`, stopping only between ties and never among its zeros.

    The p-values are the output of `sign_p_values`. `order` must not depend on signs.
    """
    large = _above(distinct, places, cutoff)
    stops, group = np.unique(order, return_inverse=True)
    seen = np.cumsum(np.bincount(group, minlength=len(stops))[::-1])[::-1]
    misses = np.cumsum(np.bincount(group[large], minlength=len(stops))[::-1])[::-1]
    stops, seen, misses = stops[stops > 0], seen[stops > 0], misses[stops > 0]
    if selective:
        bottom, factor = np.maximum(seen - misses, 1), (1 - cutoff) / cutoff
    else:
        bottom, factor = seen + 1, 1 - cutoff
    passing = at_most(misses + 1, bottom, alpha * factor)
    stop = int(passing.argmax()) if passing.any() else None
    selected = np.zeros(len(order), dtype=bool) if stop is None else order >= stops[stop]
    # Above 1/2, most signs do not point the way that is tested. Any p-value above the cutoff may
    # be left out: it was counted as a false discovery already.
    selected &= ~(large if selective else _above(distinct, places, max(cutoff, Fraction(1, 2))))
    return SequentialStop(
        selected, stops.astype(float), (misses + 1) / bottom / float(factor), stop
    )
