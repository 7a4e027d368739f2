"""The rules for missing and infinite values, which hold for every format."""

from collections.abc import Callable

import numpy as np

from starfdr_common.arrays import Bools, Floats
from starfdr_common.errors import InputError
from starfdr_common.text import counted


def refuse(bad: Bools, where: Callable[[int], str], why: str) -> None:
    if bad.any():
        raise InputError(f"{where(int(bad.argmax()))}: {why}")


def refuse_infinite(values: Floats, where: Callable[[int], str]) -> None:
    refuse(
        np.isinf(values), where, "the value is infinite. Replace it with a finite number, or NA."
    )


def fill_missing(values: Floats, where: Callable[[int], str], missing: str) -> list[str]:
    """Set each NaN to zero, in place, and return the warning."""
    absent = np.isnan(values)
    if not absent.any():
        return []
    if missing == "error":
        refuse(absent, where, "the value is missing. Fill it in, or drop --missing error.")
    values[absent] = 0.0
    count, first = int(absent.sum()), where(int(absent.argmax()))
    return [f"{counted(count, 'missing value')} counted as zero, the first at {first}."]
