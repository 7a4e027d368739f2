"""Reading a text table: find where it starts and how it is delimited, and then parse its rows."""

import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import NamedTuple

from starfdr_common.base import limits
from starfdr_common.base.errors import InputError
from starfdr_common.tables.formats.delimiters import find_delimiter
from starfdr_common.tables.formats.encoding import decode
from starfdr_common.tables.formats.layout import SAMPLE_ROWS, Layout, Row, find_layout
from starfdr_common.tables.formats.regular import read_regular, without_alignment
from starfdr_common.tables.formats.rows import collect
from starfdr_common.tables.formats.source import Content
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.formats.tokenizer import (
    DELIMITERS,
    WHITESPACE,
    lines_of,
    split_rows,
    split_sample,
)
from starfdr_common.tables.options import FileOptions

# Given a table's first rows, it returns the places of the columns that are needed only as numbers.
NumberColumns = Callable[[Table, FileOptions], Collection[int]]

_LEAST_SAMPLE_ROWS, _WIDE_SAMPLE_CHARACTERS = 40, 100_000
_ALIGNED = re.compile(r"^ | [ \n]")


class Plan(NamedTuple):
    """How to parse a text. `sample` holds its first rows of data."""

    delimiter: str
    layout: Layout
    sample: list[Row]
    is_aligned: bool = False  # Runs of spaces line up its columns.


def read_text(raw: Content, options: FileOptions, number_columns: NumberColumns | None) -> Table:
    """Return the table in a text. Its columns are text, except perhaps the `number_columns`."""
    text = decode(raw, options.encoding)
    plan = find_plan(text.data, options)
    floats: Collection[int] = ()
    with suppress(InputError):  # The whole table will show the fault, if there is one.
        if number_columns and len((top := _collect(plan.sample, plan)).names) == plan.layout.width:
            floats = number_columns(top, options)
    table = parse(text.data, plan, floats)
    name = DELIMITERS.get(plan.delimiter, repr(plan.delimiter))
    name = name if plan.layout.width > 1 else "none: one column"
    table.reading[:0] = [("format", "text"), ("encoding", text.encoding), ("delimiter", name)]
    table.delimiter, table.guessed_encoding = plan.delimiter, text.is_guessed
    return table


def find_plan(data: Content, options: FileOptions) -> Plan:
    """Return the delimiter and the layout that the first lines of UTF-8 text show."""
    skip, delimiter = options.skip or 0, options.delimiter
    if hint := re.match(rb'"?sep=([^\r\n"\x80-\xff])"?[\r\n]', data[:8]):  # Excel's declaration.
        skip, delimiter = max(skip, 1), delimiter or hint[1].decode()
    head = list(islice(lines_of(data), skip, skip + SAMPLE_ROWS))
    # Each cell of the sample is looked at, so long lines make it shorter.
    characters = _WIDE_SAMPLE_CHARACTERS if options.is_wide else 2 * limits.LINE_BYTES
    head = head[: max(_LEAST_SAMPLE_ROWS, characters // max(map(len, head), default=1))]

    @cache
    def trial(delimiter: str) -> tuple[list[Row], Layout]:
        rows = split_sample(head, skip, delimiter)
        return rows, find_layout(rows, options, tabs=delimiter == "\t")

    if delimiter is None:
        delimiter = find_delimiter(head, skip, options, trial)
    sample, layout = trial(delimiter)
    layout = layout._replace(skipped=max(layout.skipped, skip))
    is_aligned = delimiter == WHITESPACE and any(
        map(_ALIGNED.search, head[layout.skipped - skip :])
    )
    return Plan(delimiter, layout, [row for row in sample if row.line > layout.skipped], is_aligned)


def parse(data: Content, plan: Plan, floats: Collection[int] = ()) -> Table:
    """Return the table in UTF-8 text. The columns in `floats` become numbers, if all are such."""
    if plan.is_aligned and data.find(b'"', 0) < 0:
        data = without_alignment(data)
    for numbers in (floats, ()) if floats else ((),):
        if plan.sample and (table := read_regular(data, plan.layout, plan.delimiter, numbers)):
            return table
    skipped = plan.layout.skipped
    return _collect(
        split_rows(islice(lines_of(data), skipped, None), skipped, plan.delimiter), plan
    )


def _collect(rows: Iterable[Row], plan: Plan) -> Table:
    return collect(
        rows, plan.layout, may_be_short=plan.delimiter != WHITESPACE or plan.layout.is_list
    )
