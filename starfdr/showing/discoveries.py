"""The strongest discoveries, for the terminal and for a report that may name them."""

from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.reports.listing import Listing, few_digits, short_cell
from starfdr_common.reports.report import Report
from starfdr_common.results.discoveries import Columns, Discoveries, DiscoveryRow


def _strongest(tables: Sequence[Discoveries], better: int, most: int) -> list[DiscoveryRow]:
    """By q-value, then by strength. `better` is -1 where a lower score is the stronger one."""
    candidates: list[tuple[tuple[float, float], DiscoveryRow]] = []
    for table in filter(len, tables):
        q_values = np.zeros(len(table)) if table.q_values is None else table.q_values
        weakness = -better * table.statistics * np.where(table.signs < 0, -1, 1)
        first_key = weakness if table.q_values is None else q_values
        near = np.flatnonzero(first_key <= _nth(first_key, most))
        if not np.ptp(q_values[near]):  # Sorting millions would take longer than the run.
            near = near[weakness[near] <= _nth(weakness[near], most)]
        top = near[np.lexsort((weakness[near], q_values[near]))[:most]]
        keys = zip(q_values[top].tolist(), weakness[top].tolist(), strict=True)
        candidates += zip(keys, table.only(top).rows(), strict=True)
    return [row for _, row in sorted(candidates, key=itemgetter(0))[:most]]


def _nth(values: Floats, n: int) -> float:
    return float(np.partition(values, min(n, len(values)) - 1)[:n].max())


def listing_of(
    report: Report, tables: Sequence[Discoveries], columns: Columns, most: int
) -> Listing:
    result = report.result
    top = _strongest(tables, -1 if report.is_lower_better else 1, most)
    known = sum(map(len, tables))
    shown = [("Id", False, [short_cell(row[1]) for row in top])]
    if result.shared is None and len(result.nodes) > 1:
        shown.append(("Site", False, [short_cell(row[0]) for row in top]))
    if columns.q_values:
        shown.append(("q-value", True, [f"{row[4]:g}" for row in top]))
    shown.append((report.statistic_name(), True, [few_digits(row[2]) for row in top]))
    for at, name in enumerate(columns.kept, 5 if columns.q_values else 4):
        shown.append((short_cell(name), False, [short_cell(row[at]) for row in top]))
    return Listing.of(shown, known)
