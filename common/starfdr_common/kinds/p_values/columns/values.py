"""From the numbers that a file holds to valid p-values."""

from collections.abc import Callable

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import ColumnError
from starfdr_common.kinds.p_values.columns import p_value_names
from starfdr_common.tables.formats.faults import refuse


def as_p_values(values: Floats, name: str, where: Callable[[int], str]) -> Floats:
    """Convert a column's numbers to p-values in place. Their logarithms may have either sign."""
    if p_value_names.named_as_log10(name):
        is_negated = np.count_nonzero(values > 0) >= np.count_nonzero(values < 0)
        why = "logarithms of p-values have one sign, and this has the other. Check the column."
        refuse(values < 0 if is_negated else values > 0, where, why)
        if np.count_nonzero(values >= 0) >= 50 and 0 < np.nanmax(values) <= 1:  # 1 in 10 is above.
            raise ColumnError(
                f"by its name, column {name!r} holds logarithms, but all lie from 0 to 1. If they "
                "are the p-values themselves, rename it P."
            )
        np.power(10.0, -np.abs(values), out=values)
    elif p_value_names.named_as_log(name):
        raise ColumnError(
            f"by its name, column {name!r} holds logarithms, but not of base 10 for certain. If "
            "they are, rename it LOG10P. Otherwise give the p-values themselves."
        )
    refuse(
        (values < 0) | (values > 1),
        where,
        "a p-value must be from 0 to 1. Check the column, and write a missing value as NA. A "
        "column of -log10 p must be called LOG10P, and signed statistics are for exact-bc.",
    )
    return np.abs(values, out=values)  # Not -0, nor a NaN with a sign.


def raise_rounded(p_values: Floats) -> list[str]:
    """Add one step to p-values whose steps are so coarse that nulls fall on 0, and say so.

    Every alpha selects a 0. With a step more, a p-value is valid whether it was rounded, cut off
    or counted as b of B permutations.
    """
    if not (zeros := np.count_nonzero(p_values == 0)):
        return []
    positive = p_values[p_values > 0]
    if len(positive) < 10:
        return []
    smallest = np.partition(positive, min(100, len(positive)) - 1)[:100]
    step = np.diff(np.unique(smallest), prepend=0).min()
    if (len(positive) + zeros) * step < max(0.1, 0.01 * zeros):  # About so many nulls would be 0.
        return []
    if not np.allclose(smallest / step, (smallest / step).round(), rtol=1e-4, atol=0.01):
        return []
    np.minimum((p_values + step).round(12), 1, out=p_values)
    return [
        f"its p-values go in steps of {step:.3g}, and some are 0. Each was raised by one step, so "
        "that none is too small. More digits would find more."
    ]
