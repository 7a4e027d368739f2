"""Forest plots of the top discoveries, as rows that a template draws. They hold sites' names."""

import math
from typing import Any, NamedTuple

from starfdr_common.kinds.effects.report.columns import REACH, PooledColumns
from starfdr_common.kinds.effects.report.loci import top_rows
from starfdr_common.reports.listing import few_digits, short_cell
from starfdr_common.results.shared_rows import SharedRows
from starfdr_common.results.table import from_log10

_MOST = 6


class Interval(NamedTuple):
    """One row of a forest plot. Its ends and its middle are percentages of the plot's width."""

    label: str
    value: str
    low: float
    middle: float
    high: float


class Forest(NamedTuple):
    """One discovery's plot. `zero` is a percentage too, and the last row is the pooled one."""

    title: str
    note: str
    zero: float
    rows: list[Interval]


def forests_of(table: SharedRows, *, with_ids: bool) -> list[Forest]:
    """Return a plot for each of the strongest few discoveries, and at most one for a locus."""
    columns, forests = PooledColumns(table), []
    for at in top_rows(table, _MOST).tolist():
        row = {name: cells[0] for name, cells in columns(slice(at, at + 1)).items()}
        forests.append(_forest(table, row, at + 1, with_ids))
    return forests


def _forest(table: SharedRows, row: dict[str, Any], rank: int, with_ids: bool) -> Forest:
    measure = "effect" if "se" in row else "z"
    estimates = [
        (short_cell(site), row[f"{site}:{measure}"], row.get(f"{site}:se", 1.0))
        for site in table.sites
        if not math.isnan(row.get(f"{site}:{measure}", math.nan))
    ]
    estimates.append(("pooled", row[measure], row.get("se", 1.0)))
    ends = [0, *(value + side * REACH * se for _, value, se in estimates for side in (-1, 1))]
    least, span = min(ends), max(ends) - min(ends)

    def place(value: float) -> float:
        return round(float(4 + 92 * (value - least) / span), 2)

    intervals = [
        Interval(
            label,
            few_digits(float(value)),
            *(place(value + side * REACH * se) for side in (-1, 0, 1)),
        )
        for label, value, se in estimates
    ]
    title = short_cell(row["id"]) if with_ids else f"Discovery {rank}"
    if with_ids and row.get("effect_allele"):
        title += f", allele {short_cell(row['effect_allele'])}"
    note = f"p = {from_log10(row['log10_p'], 2)}, I² = {row['i2']:.0f}%"
    return Forest(title, note, place(0), intervals)
