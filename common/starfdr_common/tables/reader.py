"""Offering a table to the readers of the kinds of data, until one takes it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import polars as pl

from starfdr_common.data.dataset import Dataset
from starfdr_common.kinds import registry
from starfdr_common.tables import cleanup
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import FileOptions


class ListColumn(NamedTuple):
    """A column of a stored list of ids, and another that must stand beside it."""

    dtype: type[pl.DataType]
    needs: str = "id"


class Reader(NamedTuple):
    """How a kind of data reads a table. The first two return None for a table of another kind."""

    datasets_of: Callable[[Table, Any], Sequence[Dataset] | None]
    # The places of the columns that are needed as plain numbers only, and so are parsed quickly.
    number_columns: Callable[[Table, Any], set[int] | None]
    # Whether tools give this name to a column of results, and never to one of ids.
    names_results: Callable[[str], bool] = lambda name: False
    # Names in lower case that mark a row as the header, where no flag names a column.
    header_names: tuple[str, ...] = ()
    # What a list of this kind's ids may hold besides them.
    list_columns: Mapping[str, ListColumn] = {}


def readers() -> list[Reader]:
    """Return the readers in the order in which they are asked. The last one takes any table."""
    return [part.READER for part in reversed(registry.parts("read"))]


def number_columns(table: Table, options: FileOptions) -> set[int]:
    """Return the places of the columns that may be parsed as floats, given the first rows."""
    if options.decimal == "," or cleanup.is_shifted(table):
        return set()
    answers = (reader.number_columns(table, options) for reader in readers())
    return next(found for found in answers if found is not None)


def datasets_of(table: Table, options: FileOptions) -> list[Dataset]:
    """Return a dataset for each node that the table makes.

    The warnings and doubts about its `further` tables become its own.
    """
    table = cleanup.tidied(table, options)
    for further in table.further.values():
        table.warnings += [f"{further.origin}: {warning}" for warning in further.warnings]
        table.doubts |= further.doubts
    answers = (reader.datasets_of(table, options) for reader in readers())
    datasets = next(found for found in answers if found is not None)
    return [replace(dataset, doubts={**table.doubts, **dataset.doubts}) for dataset in datasets]
