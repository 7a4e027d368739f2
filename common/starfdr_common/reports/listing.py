"""Small tables of text, for the terminal and the report."""

from collections.abc import Sequence
from decimal import ROUND_HALF_EVEN, Context
from typing import NamedTuple

from starfdr_common.base.text import printable

_LONGEST_CELL = 200


class Listing(NamedTuple):
    """The top rows among the `known` discoveries. `numeric` says which columns hold numbers."""

    headers: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    known: int

    @classmethod
    def of(cls, columns: Sequence[tuple[str, bool, list[str]]], known: int) -> "Listing":
        """From each column's header, whether it holds numbers, and its cells."""
        headers, numeric, cells = map(list, zip(*columns, strict=True))
        return cls(headers, numeric, list(map(list, zip(*cells, strict=True))), known)


def short_cell(text: str) -> str:
    return printable(text[:_LONGEST_CELL]) + ("…" if len(text) > _LONGEST_CELL else "")


def few_digits(value: float, rounding: str = ROUND_HALF_EVEN) -> str:
    short = Context(prec=4, rounding=rounding).create_decimal(f"{value:.13g}")
    text = f"{short:,f}" if 1e3 <= abs(value) < 1e9 else f"{float(short):.4g}"
    return text.replace("-", "−", value < 0)
