"""Which features a running site withholds, since their sums would tell of very few subjects."""

import numpy as np

from starfdr_common.base.arrays import Bools
from starfdr_common.kinds.associations.stats.spreads import spreads_of
from starfdr_common.kinds.associations.stats.subjects import Subjects


def may_leave(subjects: Subjects, least: int, *, is_two_valued: bool) -> Bools:
    """Mark the features with `least` subjects or more on each side, of themselves and the outcome.

    A Cox model needs so many events, and a number so many values that differ from its median.
    """
    is_held = ~np.isnan(subjects.features)
    counts = is_held.sum(axis=1)
    is_safe: Bools = counts >= max(2 * least, subjects.basis.shape[1] + 2)
    if is_two_valued:
        ones = is_held @ subjects.outcome
        is_safe &= (ones >= least) & ((counts - ones >= least) | (subjects.family == "cox"))
    else:
        is_safe &= spreads_of(np.where(is_held, subjects.outcome, np.nan)).differing >= least
    if subjects.family == "limma":
        return is_safe
    is_safe &= spreads_of(subjects.features).differing >= least
    # The sums of a text's values add up to 0, so a rare one follows from the others. It is then
    # hidden together with the smallest of those.
    for column in np.flatnonzero(np.bincount(subjects.columns) > 1):
        rows = np.flatnonzero(subjects.columns == column)
        sizes = np.nansum(subjects.features[rows], axis=1)
        if 0 < sizes[~is_safe[rows]].sum() < least:
            is_safe[rows[np.where(is_safe[rows], sizes, np.inf).argmin()]] = False
    return is_safe
