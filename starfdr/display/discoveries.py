"""The strongest discoveries, for the terminal and for a report that names them."""

from collections.abc import Collection, Sequence
from functools import partial
from operator import itemgetter

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.reports.listing import Listing, cells_of
from starfdr_common.reports.report import Report
from starfdr_common.results.discoveries import Columns, Discoveries
from starfdr_common.results.table import Block, Part, Table, holds_numbers


def strongest(
    lists: Sequence[Discoveries], columns: Columns, most: int, *, is_lower_better: bool
) -> Block:
    """Return the `most` strongest rows of all lists: by q-value, and then by the statistic."""
    candidates: list[tuple[tuple[float, float], Discoveries, int]] = []
    for found in filter(len, lists):
        q_values = np.zeros(len(found)) if found.q_values is None else found.q_values
        weakness = found.statistics * np.where((found.signs < 0) == is_lower_better, -1, 1)
        first_key = weakness if found.q_values is None else q_values
        near = np.flatnonzero(first_key <= _nth(first_key, most))
        if not np.ptp(q_values[near]):  # Sorting millions would take longer than the run.
            near = near[weakness[near] <= _nth(weakness[near], most)]
        top = near[np.lexsort((weakness[near], q_values[near]))[:most]]
        candidates += [((q_values[at], weakness[at]), found, at) for at in top]
    candidates.sort(key=itemgetter(0))
    rows = [found.only(np.array([at])) for _, found, at in candidates[:most]]
    return dict(table_of(rows, columns))


def table_of(lists: Sequence[Discoveries], columns: Columns) -> Table:
    """Return one table of these lists, which has its columns even if there are none."""
    nothing = Discoveries("", [], np.empty(0), np.empty(0, np.int8), None, {})
    return Table([Part(len(one), partial(one.block, columns)) for one in lists or [nothing]])


def _nth(values: Floats, n: int) -> float:
    return float(np.partition(values, min(n, len(values)) - 1)[:n].max())


def listing_of(report: Report, top: Block, kept: Collection[str], known: int) -> Listing:
    """Return the `top` rows as text: the columns that the kind lists, and then the kept ones."""
    result = report.result
    names = ["id", "node"] if result.shared is None and len(result.nodes) > 1 else ["id"]
    names += [name for name in report.listed_columns() if name in top and name not in kept]
    columns = [
        (name, holds_numbers(name, top[name]), cells_of(top, name, report.formats.get(name)))
        for name in (*names, *kept)
    ]
    return Listing.of(columns, known, report.legend())
