"""From a table's column to p-values. NaN marks a row that is no test."""

from dataclasses import replace

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import InputError
from starfdr_common.base.text import counted, listing
from starfdr_common.protocol.kinds import P_VALUES
from starfdr_common.stats.left_out import in_words
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.reading.dataset import Dataset
from starfdr_node.reading.formats.numbers import parse_column
from starfdr_node.reading.formats.table import Table
from starfdr_node.reading.kinds import effect_names, evidence, naming, p_value_names, tools
from starfdr_node.reading.kinds.values import as_p_values, report_missing
from starfdr_node.reading.options import LONE_COLUMN, STATISTIC_NAMES, ReadOptions, plain

_BELOW, _ABOVE = r"^\s*(<=?|≤)\s*", r"^\s*(>=?|≥)\s*[01]?[.,]\d+\s*$"


def column_of(table: Table, options: ReadOptions) -> int | None:
    """The column of p-values, if the table is to be read so. Flags decide, and else its layout."""
    if options.p_value:
        return _named(table, options.p_value)
    if options.names_signed:
        return None
    tool, has_signed = tools.recognize_p_values(table), any(map(table.matching, STATISTIC_NAMES))
    if options.expected is P_VALUES:
        if len(plainly_named := list(filter(p_value_names.named_plainly, table.names))) == 1:
            return table.find(plainly_named[0])
        if not has_signed and (lone := _lone(table)) is not None:
            return lone
    if has_signed or tools.recognize(table) is not tools.UNKNOWN:
        return None
    return table.find(tool.p_value) if tool else effect_names.usual_p_value(table)


def _lone(table: Table) -> int | None:
    return naming.lone_column(table, {*naming.row_labels(table)})


def _named(table: Table, names: tuple[str, ...]) -> int:
    if held := [name for name in names if table.matching(name)]:
        return table.find(held[0])
    if LONE_COLUMN in names and (lone := _lone(table)) is not None:
        return lone
    raise InputError(
        f"it has no column {listing(list(map(repr, names)))}. Its columns are {table.listed()}. "
        "If the files name their p-values differently, give --p-value once for each name."
    )


def candidates(table: Table) -> list[str]:
    """The columns that are named as p-values, and not as adjusted ones."""
    return [
        name
        for name in table.names
        if p_value_names.named_plainly(name)
        or (p_value_names.named_as_p_values(name) and not p_value_names.named_as_adjusted(name))
    ]


def p_values_of(table: Table, at: int, options: ReadOptions) -> tuple[Dataset, str]:
    """The p-values, and how they were read."""
    name, where = table.names[at], table.placing(at)
    p_value_names.refuse_adjusted(name, candidates(table))
    is_log = p_value_names.named_as_log(name)
    numbers = (
        parse_column(table, at, options.decimal) if is_log else parse_bounded(table, at, options)
    )
    values, warnings = as_p_values(numbers, name, where), []
    formula = f"p-values in {name!r}{', from their log10' if is_log else ''}"
    missing, doubts = np.isnan(values), []
    if (tool := tools.recognize_p_values(table)) and plain(name) == plain(tool.p_value):
        formula, adjusted = f"{tool.name}'s {formula}", _adjusted(table, tool, options)
        if tool.filters and (untested := np.isnan(adjusted)).any():
            values[untested], missing[untested] = P_VALUES.missing, False
            rows = counted(int(untested.sum()), "row")
            warnings.append(f"{rows} without {tool.adjusted!r} left out, as {tool.name} does.")
        if _had_more_rows(values, adjusted):
            doubts.append(pb.DOUBT_FILTERED)
    if (others := ~evidence.of_own_test(table)).any():
        values[others], missing[others] = P_VALUES.missing, False
        warnings.append(f"{in_words({'other-test': int(others.sum())})} left out.")
    warnings += report_missing(missing, where, options, P_VALUES)
    is_chosen = options.p_value or options.expected is P_VALUES
    dataset = Dataset(
        values,
        warnings=tuple(warnings),
        doubts=tuple(doubts),
        has_effects_too=not is_chosen and effect_names.usual_columns(table) is not None,
        kind=P_VALUES,
    )
    return dataset, formula


def is_cut_short(table: Table, options: ReadOptions) -> bool:
    """Whether a known tool's own adjustment shows that its table had more rows."""
    if not (tool := tools.recognize_p_values(table)):
        return False
    at = table.find(tool.p_value)
    values = parse_bounded(table, at, options)
    return _had_more_rows(values, _adjusted(table, tool, options))


def parse_bounded(table: Table, at: int, options: ReadOptions) -> Floats:
    """<0.0001 as 0.0001, and >0.99 as 1. A p-value that is too high is still valid."""
    cells = table.cells(at)
    if cells.dtype != pl.String:
        return parse_column(table, at, options.decimal)
    if options.decimal != "," and not (bare := cells.cast(pl.Float64, strict=False)).has_nulls():
        return bare.to_numpy(writable=True)
    columns = list(table.columns)
    if cells.str.contains_any(list("<>≤≥")).any():
        columns[at] = cells.str.replace(_BELOW, "").str.replace(_ABOVE, "1")
    return parse_column(replace(table, columns=columns), at, options.decimal)


def _adjusted(table: Table, tool: tools.PValueTool, options: ReadOptions) -> Floats:
    """Empty if the table lacks them."""
    if (at := tools.column(table, tool.adjusted)) is None:
        return np.empty(0)
    return parse_bounded(table, at, options)


def _had_more_rows(values: Floats, adjusted: Floats) -> bool:
    """In a whole table, BH leaves the largest p-value as it is, and other methods take it to 1."""
    largest, largest_adjusted = (np.fmax.reduce(own, initial=0) for own in (values, adjusted))
    return bool(1.2 * largest < largest_adjusted < 1)
