"""Evidence that tests were removed from a table, from its adjusted p-values or its effects."""

from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.kinds.p_values.stats.bh import harmonic
from starfdr_common.stats.rounding import rounding_of

_FALSE_ALARM_RATE = 1e-6
_SAMPLED_RANKS = 20_000


class Family(NamedTuple):
    """What a table shows of the family of tests that its p-values were adjusted in.

    `tests` is the family's size, or None if the table does not determine it. `is_selective` means
    that the remaining rows have smaller p-values than the whole family had. `is_familywise` means
    that the adjustment looks like Bonferroni's or Holm's.
    """

    tests: int | None
    is_selective: bool = False
    is_familywise: bool = False


def are_one_family(p_values: Floats, adjusted: Floats) -> bool:
    """Test whether adjusted p-values rise with the raw ones, as they do within one family."""
    ordered = adjusted[np.lexsort((adjusted, p_values))]
    return bool((ordered >= 0.9 * np.maximum.accumulate(ordered)).all())


def family_of(p_values: Floats, adjusted: Floats) -> Family:
    """Infer the number of tests m from the raw and adjusted p-values of the rows that remain.

    Bonferroni's adjusted p-value is m p. That of Benjamini and Hochberg is at most m p / i at rank
    i, with equality wherever no later row has a smaller one. A row's rank among the remaining rows
    is at most i, so each row gives a lower bound on m. If the bounds at two distant ranks agree,
    they give m itself.
    """
    from scipy.special import bdtrc

    count, order = len(p_values), np.lexsort((adjusted, p_values))
    ranks = np.arange(1, count + 1)
    stride = count // _SAMPLED_RANKS + 1
    ranks = ranks[(ranks <= _SAMPLED_RANKS) | ((count - ranks) % stride == 0)]
    p, q = p_values[order[ranks - 1]], adjusted[order[ranks - 1]]
    by_factor = count * float(harmonic(count))  # What Benjamini and Yekutieli multiply by.
    is_usable = (p > 1e-300) & (q > 0) & (q < 1)
    if not is_usable.any():
        is_truncated = bool(((q == 1) & (p > 0) & (2 * by_factor * p < 1)).any())
        return Family(None, True) if is_truncated else Family(count)
    p, q, ranks = p[is_usable], q[is_usable], ranks[is_usable]
    ratios, min_ratios = q / p, (q - rounding_of(q)) / (p + rounding_of(p))
    if abs((ratios * ranks).max() / by_factor - 1) < 0.01 and count > 1:
        return Family(count)
    if _are_familywise(q, ratios, ranks):
        tests = round(ratios[min_ratios.argmax()])
        tests = tests if min_ratios.max() > count or tests < 0.7 * count else count
        return Family(tests, is_familywise=True)
    best = (min_ratios * ranks).argmax()
    if min_ratios[best] * ranks[best] <= count:
        return Family(count)
    # A subset chosen without regard to p has a share of at most p / q of its rows up to p.
    binomial_tails = bdtrc(ranks - 1, count, np.minimum(1 / min_ratios, 1))
    is_selective = bool(binomial_tails.min() < _FALSE_ALARM_RATE)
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
    """Test whether rows with small |effect| seem to have been removed.

    Null effects are at least as dense just below any cutoff as just above it. So it is suspect if
    over 20 effects lie within twice the smallest, and none below.
    """
    smallest = np.fmin.reduce(magnitudes := np.abs(effects), initial=np.inf)
    return bool(smallest > 0 and np.count_nonzero(magnitudes < 2 * smallest) > 20)
