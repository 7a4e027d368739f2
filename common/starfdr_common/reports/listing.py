"""Small tables of text, for the terminal and the report. Headers are as in the files."""

import math
from collections.abc import Callable, Sequence
from decimal import ROUND_HALF_EVEN, Context
from typing import NamedTuple, TypeAlias

from starfdr_common.base.cells import as_list
from starfdr_common.base.text import printable
from starfdr_common.results.details import SiteRows
from starfdr_common.results.table import Block, from_log10, holds_numbers, logarithms_in

_LONGEST_CELL = 200

# A column's name, whether it holds numbers, and its cells.
TextColumn: TypeAlias = tuple[str, bool, list[str]]


class Listing(NamedTuple):
    """The top rows among the `known` ones. `numeric` says which columns hold numbers."""

    headers: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    known: int
    legend: str

    @classmethod
    def of(cls, columns: Sequence[TextColumn], known: int, legend: str = "") -> "Listing":
        headers, numeric, cells = map(list, zip(*columns, strict=True))
        rows = list(map(list, zip(*cells, strict=True)))
        return cls(list(map(short_cell, headers)), numeric, rows, known, legend)


def cells_of(block: Block, name: str, shown: Callable[[float], str] | None = None) -> list[str]:
    """Return one column as short texts. Its numbers are `shown` so, or else to a few digits."""
    if logarithm := logarithms_in(block).get(name):
        return [from_log10(value, 3) for value in block[logarithm].tolist()]
    if not holds_numbers(name, column := block[name]):
        return list(map(short_cell, as_list(column)))
    shown = shown or (few_digits if column.dtype.kind == "f" else "{:,}".format)
    return ["–" if math.isnan(value) else shown(value) for value in column.tolist()]


def site_columns(sites: Sequence[SiteRows]) -> list[TextColumn]:
    """Return the columns with which a table of each site's rows begins."""
    return [
        ("node", False, [short_cell(site.name) for site in sites]),
        ("rows", True, [f"{site.rows:,}" for site in sites]),
        ("used", True, [f"{site.used:,}" for site in sites]),
        ("left_out", True, [f"{site.rows - site.used:,}" for site in sites]),
    ]


def short_cell(text: str) -> str:
    return printable(text[:_LONGEST_CELL]) + ("…" if len(text) > _LONGEST_CELL else "")


def few_digits(value: float, rounding: str = ROUND_HALF_EVEN) -> str:
    """Round to four significant digits, with a true minus sign."""
    short = Context(prec=4, rounding=rounding).create_decimal(f"{value:.13g}")
    text = f"{short:,f}" if 1e3 <= abs(value) < 1e9 else f"{float(short):.4g}"
    return text.replace("-", "−", value < 0)
