"""The rules for missing, infinite, asymmetric and impossible values, in every format."""

from collections.abc import Callable, Collection

import numpy as np

from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.base.errors import ColumnError, InputError
from starfdr_common.base.text import counted
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.p_values.columns import p_value_names
from starfdr_common.tables.formats.faults import refuse
from starfdr_common.tables.options import ReadOptions
from starfdr_common.v1 import node_pb2 as pb

# What people write for a missing number: 999, 998, 888 or 999.9, longer, and with either sign.
_CODES = [
    sign * float(code)
    for digits in (3, 4, 5)
    for code in ("9" * digits, "9" * digits + ".9", "8" * digits, "9" * (digits - 1) + "8")
    for sign in (1, -1)
]
_LARGE_CODES = (*_CODES, -99, -99.9)
SURVEY_CODES = (*_LARGE_CODES, -9, -77, -88, -98, -777, -997, 9, 99)


def refuse_infinite(values: Floats, where: Callable[[int], str]) -> None:
    refuse(
        np.isinf(values), where, "the value is infinite. Replace it with a finite number, or NA."
    )


def refuse_asymmetric(evidence: str | None, options: ReadOptions) -> dict[pb.Doubt.ValueType, str]:
    """Refuse a statistic that the file speaks against. If the user insists, the doubt remains."""
    if evidence and not options.assume_symmetric:
        raise InputError(
            f"{evidence} If you are sure that it is symmetric: --assume-symmetric.",
            code="not-symmetric",
        )
    return {pb.DOUBT_SYMMETRY_ASSUMED: ""} if evidence else {}


def missing_code(
    values: Floats, name: str, codes: Collection[float] = _LARGE_CODES
) -> dict[pb.Doubt.ValueType, str]:
    """Doubt a number such as -999, if it is far from the others or the only one below 0."""
    ends = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    for end in sorted({*codes}.intersection(ends)):
        rest = values[~np.isnan(values) & ~np.isin(values, [end, *_LARGE_CODES])]
        if len(rest) < 3 or (end == 9 and (np.ptp(rest) > 1 or (values == end).sum() < 2)):
            continue
        is_alone = end < 0 <= rest.min() and len(rest) >= 10
        if is_alone or np.abs(rest - end).min() > 2 * np.ptp(rest) > 0:
            rows = counted(int((values == end).sum()), "row")
            return {pb.DOUBT_MISSING_CODE: f"Column {name!r} holds {end:g} in {rows}."}
    return {}


def look_like_ratios(effects: Floats) -> bool:
    """Test whether effects are all positive, and lie on both sides of 1 and near it."""
    sample = effects[:: len(effects) // 10_000 + 1]
    sample = sample[np.isfinite(sample)]
    if len(sample) < 3 or not 0 < sample.min() < 1 < sample.max():
        return False
    low, middle, high = np.quantile(sample, [0.25, 0.5, 0.75])
    return bool(2 / 3 < middle < 3 / 2 and high < (10 if len(sample) > 4 else 1.5) * low)


def of_signed(values: Floats, name: str, *, is_chosen: bool) -> dict[pb.Doubt.ValueType, str]:
    """Return the doubts about statistics that are taken as they stand.

    They are `is_chosen` by a flag, or by a name that says what they are.
    """
    doubts = missing_code(values, name)
    is_in_range = not is_chosen and values.min(initial=0) >= 0 and values.max(initial=0) <= 1
    if is_in_range and 2 * np.count_nonzero(values % 1) > len(values):
        doubts[pb.DOUBT_LIKE_P_VALUES] = ""
    return doubts


def is_ranked(values: Floats, fewest: int = 15) -> bool:
    """Test whether the rows go by these values, or by their sizes, too closely for chance.

    They must take `fewest` steps in one direction and none back. Or many must nearly keep their
    order, as they do when they were sorted by a rounded or an adjusted p-value.
    """
    sample = values[:: len(values) // 1000 + 1]
    sample = sample[~np.isnan(sample)]
    for own in (sample, np.abs(sample)):
        steps = sorted([np.count_nonzero(own[1:] > own[:-1]), np.count_nonzero(own[1:] < own[:-1])])
        if steps[1] >= fewest and not steps[0]:
            return True
        if steps[0] >= fewest:
            ranks = np.sort(own).searchsorted(own)
            if abs(np.corrcoef(ranks, np.arange(len(own)))[0, 1]) > 0.93:
                return True
    return False


def as_p_values(values: Floats, name: str, where: Callable[[int], str]) -> Floats:
    """In place, from the numbers of a column with this name. Their logarithms have either sign."""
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


def report_missing(
    absent: Bools, where: Callable[[int], str], options: ReadOptions, kind: DataKind
) -> list[str]:
    if not absent.any():
        return []
    if options.missing == "error":
        refuse(absent, where, "the value is missing. Fill it in, or drop --missing error.")
    count, first = int(absent.sum()), where(int(absent.argmax()))
    return [f"{counted(count, 'missing value')} {kind.missing_words}, the first at {first}."]


def fill_missing(
    values: Floats, where: Callable[[int], str], options: ReadOptions, kind: DataKind
) -> list[str]:
    """Set each NaN to what it means in this kind of data, in place, and return the warning."""
    absent = np.isnan(values)
    if warnings := report_missing(absent, where, options, kind):
        values[absent] = kind.missing
    return warnings
