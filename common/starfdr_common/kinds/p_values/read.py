"""From a table's column to p-values. NaN marks a row that is no test."""

from dataclasses import replace

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import ColumnError
from starfdr_common.base.text import counted, quoted
from starfdr_common.data.dataset import Dataset
from starfdr_common.kinds.effects.columns import effect_names
from starfdr_common.kinds.effects.columns.effect_checks import look_like_ratios
from starfdr_common.kinds.effects.left_out import in_words
from starfdr_common.kinds.p_values import P_VALUES
from starfdr_common.kinds.p_values.columns import filters, p_value_names
from starfdr_common.kinds.p_values.columns.bounded import parse_bounded
from starfdr_common.kinds.p_values.columns.tested import of_own_test, was_tested
from starfdr_common.kinds.p_values.columns.tools import PValueTool, recognize_p_values
from starfdr_common.kinds.p_values.columns.values import as_p_values, raise_rounded
from starfdr_common.kinds.p_values.dataset import PValueDataset
from starfdr_common.kinds.p_values.options import PValueReadOptions
from starfdr_common.kinds.signed import SIGNED
from starfdr_common.kinds.signed.columns import tools
from starfdr_common.tables import columns, row_names
from starfdr_common.tables.formats.numbers import numbers_or_missing, parse_column
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import LONE_COLUMN, plain
from starfdr_common.tables.reader import Reader
from starfdr_common.tables.row_names import find_column
from starfdr_common.tables.values import report_missing


def number_columns(table: Table, options: PValueReadOptions) -> set[int] | None:
    at = column_of(table, options)
    return None if at is None else _roles(table, at, options).number_columns(table, options)


def datasets_of(table: Table, options: PValueReadOptions) -> list[Dataset] | None:
    if (at := column_of(table, options)) is None:
        return None
    roles, absent = _roles(table, at, options), None

    def statistic_of(group: list[int]) -> tuple[Dataset, str]:
        nonlocal absent
        dataset, formula, absent = p_values_of(table, at, options)
        return dataset, formula

    (dataset,) = columns.datasets_of(table, roles, options, [[at]], statistic_of)
    return [
        part if absent is None else with_absent_tests(part, round(absent[rows].sum()))
        for part, rows in columns.split(dataset, table, roles)
    ]


READER = Reader(datasets_of, number_columns, header_names=("pvalue", "p.value"))


def _roles(table: Table, at: int, options: PValueReadOptions) -> columns.Roles:
    roles = columns.roles_of(table, options, lambda taken: [at])
    if options.id:
        return roles
    return roles._replace(ids=row_names.or_distinct_text(table, roles.ids, {at, roles.split}))


def column_of(table: Table, options: PValueReadOptions) -> int | None:
    """Return the column of p-values, or None if the table is of another kind.

    The first of these decides: a flag that names a column; a method that takes only p-values; a
    column of signed statistics, or a search tool's layout; the layout of a tool that gives p-values
    or effects; a plainly named p-value beside a test statistic or an adjusted p-value.
    """
    if options.p_value:
        return _named(table, options.p_value)
    if SIGNED in options.named_kinds:
        return None
    tool, plainly_named = recognize_p_values(table), effect_names.plain_p_value(table)
    has_signed = effect_names.has_signed_statistic(table)
    if options.expected is P_VALUES:
        if plainly_named is not None:
            return plainly_named
        if not has_signed and (lone := _lone(table)) is not None:
            return lone
    if has_signed or tools.recognize(table) is not tools.UNKNOWN:
        return None
    if tool:
        return table.find(tool.p_value)
    if (of_effects := effect_names.usual_p_value(table)) is not None:
        return of_effects
    is_of_tests = table.matching("statistic") or any(
        map(p_value_names.named_as_adjusted, table.names)
    )
    return plainly_named if is_of_tests else None


def _lone(table: Table) -> int | None:
    return row_names.lone_column(table, {*row_names.row_labels(table)})


def _named(table: Table, names: tuple[str, ...]) -> int:
    if held := [name for name in names if table.matching(name)]:
        return table.find(held[0])
    if LONE_COLUMN in names and (lone := _lone(table)) is not None:
        return lone
    raise ColumnError(
        f"it has no column {quoted(names)}. Its columns are {table.listed()}. "
        "If the files name their p-values differently, give --p-value once for each name."
    )


def p_values_of(
    table: Table, at: int, options: PValueReadOptions
) -> tuple[Dataset, str, Floats | None]:
    """Return the p-values, how they were read, and `Filtering.absent`."""
    name, where = table.names[at], table.placing(at)
    p_value_names.refuse_adjusted(name, p_value_names.candidates(table.names))
    is_log = p_value_names.named_as_log(name)
    numbers = (
        parse_column(table, at, options.decimal) if is_log else parse_bounded(table, at, options)
    )
    values, warnings = as_p_values(numbers, name, where), []
    formula = f"p-values in {name!r}{', from their log10' if is_log else ''}"
    missing = np.isnan(values)
    if (tool := recognize_p_values(table)) and plain(name) == plain(tool.p_value):
        formula, adjusted = f"{tool.name}'s {formula}", _adjusted(table, tool, options)
        if tool.filters_rows and (untested := np.isnan(adjusted)).any():
            values[untested], missing[untested] = P_VALUES.missing, False
            rows = counted(int(untested.sum()), "row")
            warnings.append(f"{rows} without {tool.adjusted!r} left out, as {tool.name} does.")
    kept_by_cause = {"other-test": of_own_test(table), "untested": was_tested(table)}
    for cause, is_test in kept_by_cause.items():
        if not is_test.all():
            values[~is_test], missing[~is_test] = P_VALUES.missing, False
            warnings.append(f"{in_words({cause: int((~is_test).sum())})} left out.")
    warnings += report_missing(missing, where, options, P_VALUES)
    filtering = filters.filtering_of(table, values, _effects(table, values, options), options)
    is_stopped = filtering.evidence and filtering.absent is None
    if filtering.absent is not None:
        tested = np.count_nonzero(~np.isnan(values))
        warnings.append(
            f"column {filtering.column!r} shows that there were "
            f"{tested + round(filtering.absent.sum()):,} tests, and the table was filtered to "
            f"{tested:,}. The others count with a p-value of 1."
        )
    warnings += raise_rounded(values)
    is_chosen = options.p_value or options.expected is P_VALUES
    dataset = PValueDataset(
        values,
        warnings=tuple(warnings),
        doubts={"filtered": filtering.evidence} if is_stopped else {},
        column=name if columns.is_a_name(name) else None,
        has_second_kind=not is_chosen and effect_names.usual_columns(table) is not None,
    )
    return dataset, formula, filtering.absent


def _effects(table: Table, p_values: Floats, options: PValueReadOptions) -> Floats | None:
    """Return the effects of the rows that are tests, unless they are ratios."""
    at, is_ratio = effect_names.usual_effect(table)
    if at is None or is_ratio:
        return None
    effects = np.where(np.isnan(p_values), np.nan, numbers_or_missing(table, at, options.decimal))
    return None if look_like_ratios(effects) else effects


def with_absent_tests(dataset: Dataset, count: int) -> Dataset:
    """Add the tests that a filter took out. Any p-value may be raised to 1, and stays valid."""
    ids, kept, strata = dataset.ids, dataset.kept, dataset.strata
    return replace(
        dataset,
        values=np.append(dataset.values, np.ones(count)),
        ids=None if ids is None else ids.extend_constant("", count),
        kept=None if kept is None else kept.select(pl.all().extend_constant("", count)),
        strata=strata and strata._replace(of_rows=np.pad(strata.of_rows, (0, count))),
    )


def _adjusted(table: Table, tool: PValueTool, options: PValueReadOptions) -> Floats:
    """Return the table's adjusted p-values, or an empty array."""
    if (at := find_column(table, tool.adjusted)) is None:
        return np.empty(0)
    return parse_bounded(table, at, options)
