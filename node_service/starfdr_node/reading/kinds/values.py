"""The rules for missing, infinite and asymmetric values, which hold for every format."""

from collections.abc import Callable

import numpy as np

from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.base.errors import InputError
from starfdr_common.base.text import counted
from starfdr_common.protocol.kinds import DataKind
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.reading.formats.faults import refuse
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
