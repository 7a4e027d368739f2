"""The rules for missing and infinite values, in every format and for every kind of data."""

from collections.abc import Callable, Collection

import numpy as np

from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.base.text import counted
from starfdr_common.data.kind import DataKind
from starfdr_common.tables.formats.faults import refuse
from starfdr_common.tables.options import FileOptions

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


def missing_code(
    values: Floats, name: str, codes: Collection[float] = _LARGE_CODES
) -> dict[str, str]:
    """Doubt a number such as -999, if it is far from the others or the only one below 0."""
    ends = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    for end in sorted({*codes}.intersection(ends)):
        rest = values[~np.isnan(values) & ~np.isin(values, [end, *_LARGE_CODES])]
        if len(rest) < 3 or (end == 9 and (np.ptp(rest) > 1 or (values == end).sum() < 2)):
            continue
        is_alone = end < 0 <= rest.min() and len(rest) >= 10
        if is_alone or np.abs(rest - end).min() > 2 * np.ptp(rest) > 0:
            rows = counted(int((values == end).sum()), "row")
            return {"missing-code": f"Column {name!r} holds {end:g} in {rows}."}
    return {}


def is_ranked(values: Floats, fewest: int = 15) -> bool:
    """Test whether the rows go by these values, or by their sizes, too closely for chance.

    They must take `fewest` steps in one direction and none back. Or many must nearly keep their
    order, as they do when they were sorted by a rounded or an adjusted p-value.
    """
    sample = values[:: len(values) // 1000 + 1]
    sample = sample[~np.isnan(sample)]
    for key in (sample, np.abs(sample)):
        steps = sorted([np.count_nonzero(key[1:] > key[:-1]), np.count_nonzero(key[1:] < key[:-1])])
        if steps[1] >= fewest and not steps[0]:
            return True
        if steps[0] >= fewest:
            ranks = np.sort(key).searchsorted(key)
            if abs(np.corrcoef(ranks, np.arange(len(key)))[0, 1]) > 0.93:
                return True
    return False


def report_missing(
    absent: Bools, where: Callable[[int], str], options: FileOptions, kind: DataKind
) -> list[str]:
    if not absent.any():
        return []
    if options.missing == "error":
        refuse(absent, where, "the value is missing. Fill it in, or drop --missing error.")
    count, first = int(absent.sum()), where(int(absent.argmax()))
    return [f"{counted(count, 'missing value')} {kind.missing_words}, the first at {first}."]


def fill_missing(
    values: Floats, where: Callable[[int], str], options: FileOptions, kind: DataKind
) -> list[str]:
    """Set each NaN to what it means in this kind of data, in place, and return the warning."""
    absent = np.isnan(values)
    if warnings := report_missing(absent, where, options, kind):
        values[absent] = kind.missing
    return warnings
