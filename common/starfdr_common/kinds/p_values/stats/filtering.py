"""What a table's own columns show of the tests that were taken out of it."""

from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.kinds.p_values.stats.bh import harmonic
from starfdr_common.stats.rounding import rounding_of

_CHANCE = 1e-6
_COMPARED = 20_000


class Family(NamedTuple):
    """How many `tests` were adjusted together, if the table shows that.

    With `is_selective`, the rows that are left have smaller p-values than the whole family had.
    """

    tests: int | None
    is_selective: bool = False
    is_familywise: bool = False


def are_one_family(p_values: Floats, adjusted: Floats) -> bool:
    """Test whether the adjusted p-values rise with the p-values, as those of one family do."""
    rising = adjusted[np.lexsort((adjusted, p_values))]
    return bool((rising >= 0.9 * np.maximum.accumulate(rising)).all())


def family_of(p_values: Floats, adjusted: Floats) -> Family:
    """Work out the number m of tests from the rows that are left of them.

    Bonferroni's adjusted p-value is m p. That of Benjamini and Hochberg is at most m p / i for the
    rank i, and equals it wherever no later row has a smaller one. A row's rank among those that
    are left is at most i, so each row gives a lower bound on m. Two that agree give m itself.
    """
    from scipy.special import bdtrc

    count, order = len(p_values), np.lexsort((adjusted, p_values))
    ranks = np.arange(1, count + 1)
    ranks = ranks[(ranks <= _COMPARED) | ((count - ranks) % (count // _COMPARED + 1) == 0)]
    p, q = p_values[order[ranks - 1]], adjusted[order[ranks - 1]]
    most = count * float(harmonic(count))  # What Benjamini and Yekutieli multiply by.
    is_usable = (p > 1e-300) & (q > 0) & (q < 1)
    if not is_usable.any():
        is_cut = bool(((q == 1) & (p > 0) & (2 * most * p < 1)).any())
        return Family(None, True) if is_cut else Family(count)
    p, q, ranks = p[is_usable], q[is_usable], ranks[is_usable]
    ratios, least = q / p, (q - rounding_of(q)) / (p + rounding_of(p))
    if abs((ratios * ranks).max() / most - 1) < 0.01 and count > 1:
        return Family(count)
    if _are_familywise(q, ratios, ranks):
        tests = round(ratios[least.argmax()])
        tests = tests if least.max() > count or tests < 0.7 * count else count
        return Family(tests, is_familywise=True)
    best = (least * ranks).argmax()
    if least[best] * ranks[best] <= count:
        return Family(count)
    # A subset that was chosen blindly has a share of at most p / q of its rows up to p.
    is_selective = bool(bdtrc(ranks - 1, count, np.minimum(1 / least, 1)).min() < _CHANCE)
    bounds = ratios * ranks
    agreeing = ranks[np.abs(bounds / bounds[best] - 1) < 0.01]
    is_settled = agreeing.max() >= 1.5 * agreeing.min()
    return Family(round(bounds[best]) if is_settled else None, is_selective)


def _are_familywise(q: Floats, ratios: Floats, ranks: Ints) -> bool:
    """Test whether q / p stays level, as for Bonferroni or Holm, and does not fall as 1 / rank."""
    if len(q) == 1:
        return True
    rows = np.unique(q, return_index=True)[1]
    first, later = rows[0], rows[len(rows) // 2]
    if first == later:
        return False
    return bool(ratios[first] / ratios[later] < np.sqrt(ranks[later] / ranks[first]))


def lacks_small_effects(effects: Floats) -> bool:
    """Test whether the effects were cut at a size. Nulls are at least as dense below any cut."""
    least = np.fmin.reduce(sizes := np.abs(effects), initial=np.inf)
    return bool(least > 0 and np.count_nonzero(sizes < 2 * least) > 20)
