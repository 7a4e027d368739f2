"""The rules for missing and infinite values, in every format and for every kind of data."""

import shlex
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
_SURVEY_CODES = (*_LARGE_CODES, -9, -77, -88, -98, -777, -997, 9, 99)


def refuse_infinite(values: Floats, where: Callable[[int], str]) -> None:
    refuse(
        np.isinf(values), where, "the value is infinite. Replace it with a finite number, or NA."
    )


def missing_code(values: Floats, name: str) -> dict[str, str]:
    """Doubt a number such as -999, if it is far from the others or the only one below 0."""
    return _doubt(values, name, _far_code(values, _LARGE_CODES))


def missing_code_of_subjects(values: Floats, name: str) -> dict[str, str]:
    """Doubt a survey's codes too. Such a number may be a true value in another column."""
    if (code := _far_code(values, _SURVEY_CODES) or _gapped_code(values)) is None:
        return {}
    fix = f" For this column alone, give --na {shlex.quote(f'{name}={code:g}')}."
    return _doubt(values, name, code, fix)


def _doubt(values: Floats, name: str, code: float | None, fix: str = "") -> dict[str, str]:
    if code is None:
        return {}
    rows = counted(int((values == code).sum()), "row")
    return {"missing-code": f"Column {name!r} holds {code:g} in {rows}.{fix}"}


def _at_an_end(values: Floats, codes: Collection[float]) -> list[float]:
    ends = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    return sorted({*codes}.intersection(ends))


def _far_code(values: Floats, codes: Collection[float]) -> float | None:
    for end in _at_an_end(values, codes):
        rest = values[~np.isnan(values) & ~np.isin(values, [end, *_LARGE_CODES])]
        if len(rest) < 3 or (end == 9 and (np.ptp(rest) > 1 or (values == end).sum() < 2)):
            continue
        is_alone = end < 0 <= rest.min() and len(rest) >= 10
        if is_alone or np.abs(rest - end).min() > 2 * np.ptp(rest) > 0:
            return end
    return None


def _gapped_code(values: Floats) -> float | None:
    """Return a code that repeats beyond a gap in a measurement, as a cholesterol of 0 does."""
    for end in _at_an_end(values, [*_SURVEY_CODES, 0, -1]):
        rest = values[~np.isnan(values) & (values != end)]
        if 3 <= (values == end).sum() < len(rest) and len(np.unique(rest)) >= 20:
            low, high = np.quantile(rest, [0.25, 0.75])
            if np.abs(rest - end).min() > 1.5 * (high - low) > 0:
                return end
    return None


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
