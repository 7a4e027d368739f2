"""Forest plots of the top discoveries, as rows that a template draws. They hold sites' names."""

import math
from typing import Any, NamedTuple

from starfdr_common.reports.listing import few_digits, short_cell
from starfdr_common.results.pooled_csv import from_log10
from starfdr_common.results.pooled_table import REACH, PooledTable
from starfdr_common.results.summary import Summary

_MOST = 6


class Interval(NamedTuple):
    """One row of a forest plot. Its ends and its middle are percentages of the plot's width."""

    label: str
    value: str
    low: float
    middle: float
    high: float


class Forest(NamedTuple):
    """`zero` is a percentage too. The last of the `rows` is the pooled one."""

    title: str
    note: str
    zero: float
    rows: list[Interval]


def forests_of(result: Summary, *, with_ids: bool) -> list[Forest]:
    """None where no site's own values may be shown."""
    if result.table is None or not any(site.shown for site in result.site_rows or ()):
        return []
    top = result.table.part(slice(min(result.discoveries or 0, _MOST)))
    rows = [{name: own[at] for name, own in top.items()} for at in range(len(top["id"]))]
    return [_forest(result.table, row, at, with_ids) for at, row in enumerate(rows, 1)]


def _forest(table: PooledTable, row: dict[str, Any], rank: int, with_ids: bool) -> Forest:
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
