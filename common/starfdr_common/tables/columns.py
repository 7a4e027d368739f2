"""Reading a table that has one statistic in each row, such as a W or a p-value."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import AmbiguousFileError
from starfdr_common.data.dataset import Dataset
from starfdr_common.tables import row_names
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import FileOptions
from starfdr_common.tables.strata import described, strata_of
from starfdr_common.tables.values import is_ranked


class Roles(NamedTuple):
    """The places of a table's columns. `split` is the one that divides its rows among nodes."""

    statistics: list[int]
    ids: list[int]
    split: int | None

    def number_columns(self, table: Table, options: FileOptions) -> set[int]:
        """Return those that are needed as plain numbers only."""
        return set(self.statistics) - {*self.ids, self.split, *map(table.find, options.keep)}


def roles_of(
    table: Table, options: FileOptions, choose: Callable[[set[int | None]], list[int]]
) -> Roles:
    """Find the columns. `choose` picks the statistics', given those that have another role."""
    ids = row_names.id_columns(table, options)
    split = None if options.split_by is None else table.find(options.split_by)
    taken = {*row_names.row_labels(table), *ids, *table.matching("id"), split}
    chosen = choose(taken | {*_strata_column(table, options)})
    return Roles(chosen, ids if options.id else [at for at in ids if at not in chosen], split)


def is_a_name(header: str) -> bool:
    """Test whether a column has a name. A table without a header only numbers them."""
    return bool(header) and not header.isdecimal()


def datasets_of(
    table: Table,
    roles: Roles,
    options: FileOptions,
    groups: list[list[int]],
    statistic_of: Callable[[list[int]], tuple[Dataset, str]],
) -> list[Dataset]:
    """Return a dataset for each group of columns, with the table's ids, strata and kept columns.

    `statistic_of` gives a group's values, and says in words how they were made.
    """
    ids = row_names.joined([table.text(at) for at in roles.ids]) if roles.ids else None
    kept = {table.names[at]: table.text(at) for at in map(table.find, options.keep)}
    row_names.check_dates(table, ids)
    warnings = list(table.warnings)
    warnings += row_names.guessed_ids(table, [*kept.values(), *([] if ids is None else [ids])])
    strata, of_strata = strata_of([table], options, roles.statistics)
    warnings += of_strata
    used = {*roles.statistics, roles.split, *_strata_column(table, options)}
    datasets: list[Dataset] = []
    for group in groups:
        statistic, formula = statistic_of(group)
        _refuse_a_header(table, statistic)
        reading = [
            ("columns", table.listed()),
            ("statistic", formula),
            ("id", row_names.describe(table, roles.ids)),
            *described(strata),
        ]
        datasets.append(
            replace(
                statistic,
                ids=ids,
                label=table.names[group[0]] if len(groups) > 1 else None,
                warnings=(*statistic.warnings, *([] if datasets else warnings)),
                reading=tuple(table.reading + reading),
                kept=pl.DataFrame(kept) if kept else None,
                unused_names=not options.id and _have_moved(table, roles.ids, used, statistic),
                default_index=table.default_index and ids is None,
                strata=strata,
            )
        )
    return datasets


def split(dataset: Dataset, table: Table, roles: Roles) -> Iterator[tuple[Dataset, Ints | slice]]:
    """Yield each node's part of a dataset, with its rows. Only the first has the warnings."""
    if roles.split is None:
        yield dataset, slice(None)
        return
    for at, (key, rows) in enumerate(row_names.groups(table.filled(roles.split, "--split-by"))):
        label = key if dataset.label is None else f"{dataset.label}:{key}"
        yield replace(dataset.at(rows), label=label, warnings=() if at else dataset.warnings), rows


def _strata_column(table: Table, options: FileOptions) -> list[int]:
    return [] if options.strata is None else [table.find(options.strata)]


def _have_moved(table: Table, id_columns: list[int], used: set[int | None], found: Dataset) -> bool:
    """Test whether ids that only count the rows may count other hypotheses at another site."""
    if not row_names.only_count_rows(table, id_columns):
        return False
    is_unsure = table.has_gaps or is_ranked(found.values)
    return is_unsure or row_names.has_unused_names(table, id_columns, used)


def _refuse_a_header(table: Table, found: Dataset) -> None:
    """Refuse a first row that may be a header, if it would be the strongest discovery."""
    if table.first_row_warning is None or len(found.values) < 2:
        return
    first, others = found.values[0], found.values[1:]
    if abs(first) > abs(others).max() if found.kind.has_signs else first < 1e-300:
        raise AmbiguousFileError(table.first_row_warning)
