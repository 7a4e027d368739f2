"""The rules for missing, infinite, asymmetric and impossible values, in every format."""

from collections.abc import Callable

import numpy as np

from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.base.errors import InputError
from starfdr_common.base.text import counted
from starfdr_common.protocol.kinds import DataKind
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.reading.formats.faults import refuse
from starfdr_node.reading.kinds import p_value_names
from starfdr_node.reading.options import ReadOptions


def refuse_infinite(values: Floats, where: Callable[[int], str]) -> None:
    refuse(
        np.isinf(values), where, "the value is infinite. Replace it with a finite number, or NA."
    )


def refuse_asymmetric(
    evidence: str | None, options: ReadOptions
) -> tuple["pb.Doubt.ValueType", ...]:
    """Refuse a statistic that the file speaks against. If the user insists, the doubt remains."""
    if evidence and not options.assume_symmetric:
        raise InputError(f"{evidence} If you are sure that it is symmetric: --assume-symmetric.")
    return (pb.DOUBT_SYMMETRY_ASSUMED,) if evidence else ()


def as_p_values(values: Floats, name: str, where: Callable[[int], str]) -> Floats:
    """In place, from the numbers of a column with this name. Their logarithms have either sign."""
    if p_value_names.named_as_log10(name):
        is_negated = np.count_nonzero(values > 0) >= np.count_nonzero(values < 0)
        why = "logarithms of p-values have one sign, and this has the other. Check the column."
        refuse(values < 0 if is_negated else values > 0, where, why)
        if np.count_nonzero(values >= 0) >= 50 and 0 < np.nanmax(values) <= 1:  # 1 in 10 is above.
            raise InputError(
                f"by its name, column {name!r} holds logarithms, but all lie from 0 to 1. If they "
                "are the p-values themselves, rename it P."
            )
        np.power(10.0, -np.abs(values), out=values)
    elif p_value_names.named_as_log(name):
        raise InputError(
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
