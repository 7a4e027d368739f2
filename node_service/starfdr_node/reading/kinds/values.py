"""The rules for missing, infinite and asymmetric values, which hold for every format."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.base.errors import InputError
from starfdr_common.base.text import counted
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.reading.options import ReadOptions


@contextmanager
def about(origin: str) -> Iterator[None]:
    """Say in each error which input it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    except OSError as error:
        raise InputError(
            f"Cannot read {origin}: {error.strerror or error}. Check the path and its permissions."
        ) from None
    except MemoryError:
        raise InputError(f"{origin} does not fit in memory. Split it over several nodes.") from None


def refuse(bad: Bools, where: Callable[[int], str], why: str) -> None:
    if bad.any():
        raise InputError(f"{where(int(bad.argmax()))}: {why}")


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


def report_missing(absent: Bools, where: Callable[[int], str], missing: str) -> list[str]:
    if not absent.any():
        return []
    if missing == "error":
        refuse(absent, where, "the value is missing. Fill it in, or drop --missing error.")
    count, first = int(absent.sum()), where(int(absent.argmax()))
    return [f"{counted(count, 'missing value')} counted as zero, the first at {first}."]


def fill_missing(values: Floats, where: Callable[[int], str], missing: str) -> list[str]:
    """Set each NaN to zero, in place, and return the warning."""
    absent = np.isnan(values)
    if warnings := report_missing(absent, where, missing):
        values[absent] = 0.0
    return warnings
