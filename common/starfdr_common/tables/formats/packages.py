"""The data files of Stata, SPSS and SAS."""

import io
from collections.abc import Callable
from typing import Any

import pyreadstat

from starfdr_common.base import memory
from starfdr_common.base.errors import DamagedFileError
from starfdr_common.tables.formats.source import check_rows, check_size
from starfdr_common.tables.formats.table import Table

_READERS: dict[str, Callable[..., Any]] = {
    "Stata": pyreadstat.read_dta,
    "SPSS": pyreadstat.read_sav,
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
}


def read_package(data: bytes, kind: str) -> Table:
    """Read a Stata, SPSS or SAS file.

    A labelled column keeps its numbers, and a code that is declared as missing is missing.
    """
    read = _READERS[kind]
    try:
        _, about = read(io.BytesIO(data), metadataonly=True, output_format="dict")
        check_rows(rows := about.number_rows or 0)
        check_size(size := 8 * rows * len(about.column_names))
        memory.check_memory(4 * size)  # Each value passes through a Python object.
        frame, _ = read(io.BytesIO(data), output_format="polars", disable_datetime_conversion=True)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
        raise DamagedFileError(
            f"its {kind} data is damaged or cut short. Copy it again, or save it as CSV."
        ) from None
    return Table(frame.columns, frame.get_columns(), reading=[("format", kind)])
