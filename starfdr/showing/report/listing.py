"""The strongest discoveries, for a report that may name them."""

import heapq
from collections.abc import Iterable
from typing import NamedTuple

from starfdr.showing import units
from starfdr_center.results.summary import Summary
from starfdr_common.discoveries import Columns, Row
from starfdr_common.text import printable

_MOST_ROWS, _LONGEST_CELL = 20, 200


class Listing(NamedTuple):
    """`numeric` says which columns hold numbers. `known` counts the discoveries chosen from."""

    headers: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    known: int


def listing_of(result: Summary, rows: Iterable[Row], columns: Columns) -> Listing:
    known, better = 0, -1 if result.scores == "lower" and not result.shared else 1

    def weakness(row: Row) -> tuple[float, float]:
        nonlocal known
        known += 1
        strength = better * row[2] * (1 if row[3] == "greater" else -1)
        return row[4] if columns.q_values else 0, -strength

    top = heapq.nsmallest(_MOST_ROWS, rows, key=weakness)
    quantity = units.measure_of_rows(result).quantity
    shown = [("Id", False, [_cell(row[1]) for row in top])]
    if result.shared is None and len(result.nodes) > 1:
        shown.append(("Site", False, [_cell(row[0]) for row in top]))
    if columns.q_values:
        shown.append(("q-value", True, [f"{row[4]:g}" for row in top]))
    shown.append((quantity, True, [units.few_digits(row[2]) for row in top]))
    for at, name in enumerate(columns.kept, 4 + columns.q_values):
        shown.append((_cell(name), False, [_cell(row[at]) for row in top]))
    headers, numeric, cells = map(list, zip(*shown, strict=True))
    return Listing(headers, numeric, list(map(list, zip(*cells, strict=True))), known)


def _cell(text: str) -> str:
    return printable(text[:_LONGEST_CELL]) + "…" * (len(text) > _LONGEST_CELL)
