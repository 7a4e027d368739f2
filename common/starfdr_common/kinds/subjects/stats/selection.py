"""Feature selection from knockoff statistics: BC for one draw, and e-BH for several."""

from fractions import Fraction

import numpy as np

from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.stats.bc import at_most, passes, tails_of


def by_bc(statistics: Floats, alpha: Fraction) -> Bools:
    """Mark the features that BC selects at level alpha, from one draw's W."""
    return statistics >= tails_of(statistics).threshold(alpha)


def e_values(statistics: Floats, alpha: Fraction) -> Floats:
    """Return Ren and Barber's e-value for each of p features, from one draw's W.

    It is p * 1{W >= t} / (1 + #{W <= -t}). The threshold t is the first at which BC passes at alpha
    / 2, or at which too few positives remain for it ever to pass.
    """
    tails = tails_of(statistics)
    could_pass = at_most(np.ones_like(tails.positives), tails.positives, alpha / 2)
    stops = np.flatnonzero(passes(tails.negatives, tails.positives, alpha / 2) | ~could_pass)
    if not len(stops):
        return np.zeros(len(statistics))
    is_above = statistics >= tails.thresholds[stops[0]]
    return np.asarray(len(statistics) * is_above / (1 + tails.negatives[stops[0]]))


def by_e_bh(values: Floats, alpha: Fraction) -> Bools:
    """Mark the features that e-BH selects, given their m e-values.

    It selects the k largest, for the largest k at which the kth is at least m / (alpha k).
    """
    descending, ranks = np.sort(values)[::-1], np.arange(1, len(values) + 1)
    passing = descending[descending * ranks * float(alpha) >= len(values) * (1 - 1e-12)]
    return np.asarray(values >= passing.min(initial=np.inf))
