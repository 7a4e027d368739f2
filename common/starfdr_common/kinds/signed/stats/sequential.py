"""Baseline procedures for shared hypotheses: BH, SeqStep+ and Selective SeqStep+ on sign tests.

Each hypothesis gets a sign-test p-value across the nodes. Comparisons with alpha are exact.
"""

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
    """The result of a stepwise procedure.

    `selected` marks the discoveries. `stops` holds the ascending values at which the procedure
    could stop, and `estimates` the FDP estimate at each. `stop` is the index at which it did, or
    None.
    """

    selected: Bools
    stops: Floats
    estimates: Floats
    stop: int | None


def sign_p_values(positives: Ints, negatives: Ints) -> tuple[list[Fraction], Ints]:
    """Return the distinct sign-test p-values, ascending, and each hypothesis's index into them."""
    base = int(negatives.max(initial=0)) + 1
    pairs, inverse = np.unique(positives.astype(np.int64) * base + negatives, return_inverse=True)
    values = [sign_test(*divmod(pair, base)).value for pair in pairs.tolist()]
    distinct = sorted(set(values))
    index_of = {p: i for i, p in enumerate(distinct)}
    return distinct, np.array([index_of[p] for p in values], dtype=np.int64)[inverse]


def sign_tests_across(levels: Sequence[Ints], sign: int) -> tuple[list[Fraction], Ints]:
    """Test each hypothesis for an excess of one sign across the nodes, as in `sign_p_values`."""
    agreeing, opposed = np.zeros((2, len(levels[0])), dtype=np.int64)
    for node_levels in levels:
        agreeing += sign * node_levels > 0
        opposed += sign * node_levels < 0
    return sign_p_values(agreeing, opposed)


def benjamini_hochberg(distinct: list[Fraction], indices: Ints, alpha: Fraction) -> SequentialStop:
    """Run the procedure of Benjamini and Hochberg (1995) on the output of `sign_p_values`."""
    ranks = np.cumsum(np.bincount(indices, minlength=len(distinct))).tolist()
    estimates = [p * len(indices) / max(k, 1) for p, k in zip(distinct, ranks, strict=True)]
    stop = max((i for i, estimate in enumerate(estimates) if estimate <= alpha), default=None)
    selected = indices <= (-1 if stop is None else stop)
    return SequentialStop(selected, np.array(distinct, float), np.array(estimates, float), stop)


def _above(distinct: list[Fraction], indices: Ints, cutoff: Fraction) -> Bools:
    """Mark the hypotheses whose p-value exceeds the cutoff."""
    return indices >= bisect_right(distinct, cutoff)


def seqstep(
    order: Ints,
    distinct: list[Fraction],
    indices: Ints,
    alpha: Fraction,
    cutoff: Fraction,
    *,
    selective: bool,
) -> SequentialStop:
    """Run SeqStep+, or Selective SeqStep+, on the output of `sign_p_values`.

    Hypotheses are taken from the largest value of `order` down, which must not depend on signs.
    With A the number of p-values above the cutoff c among the first k, the procedure stops at the
    largest k with (1 + A) / (1 + k) <= (1 - c) alpha. The selective form needs (1 + A) / max(k - A,
    1) <= alpha (1 - c) / c. It never splits a tie, nor reaches an order of 0.
    """
    large = _above(distinct, indices, cutoff)
    stops, group = np.unique(order, return_inverse=True)
    n_tested = np.cumsum(np.bincount(group, minlength=len(stops))[::-1])[::-1]
    n_large = np.cumsum(np.bincount(group[large], minlength=len(stops))[::-1])[::-1]
    stops, n_tested, n_large = stops[stops > 0], n_tested[stops > 0], n_large[stops > 0]
    if selective:
        denominators, factor = np.maximum(n_tested - n_large, 1), (1 - cutoff) / cutoff
    else:
        denominators, factor = n_tested + 1, 1 - cutoff
    passing = at_most(n_large + 1, denominators, alpha * factor)
    stop = int(passing.argmax()) if passing.any() else None
    selected = np.zeros(len(order), dtype=bool) if stop is None else order >= stops[stop]
    # Above 1/2, most signs do not point the way that is tested. Any p-value above the cutoff may
    # be left out: it was counted as a false discovery already.
    selected &= ~(large if selective else _above(distinct, indices, max(cutoff, Fraction(1, 2))))
    return SequentialStop(
        selected, stops.astype(float), (n_large + 1) / denominators / float(factor), stop
    )
