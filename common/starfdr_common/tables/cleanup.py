"""Taking out of a table what people and spreadsheets put around its data."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import AmbiguousFileError
from starfdr_common.base.text import counted, quoted
from starfdr_common.kinds import registry
from starfdr_common.stats.rounding import rounding_of
from starfdr_common.tables import row_names
from starfdr_common.tables.formats.layout import MISSING, is_number
from starfdr_common.tables.formats.numbers import is_empty, is_numeric, numbers_or_missing
from starfdr_common.tables.formats.table import Table, visible
from starfdr_common.tables.options import FileOptions, numbers_among

_TOTALS = r"(?i)^\s*((grand |sub-?)?totals?|summe|gesamt(ergebnis)?)\s*:?\s*$"
_MEANS = re.compile(r"(?i)\b(mean|average|avg|median|mittelwert)\b")
_SUMMARIES = re.compile(rf"{_TOTALS}|^\s*(sum|mean|average|avg|median|mittelwert)\s*:?\s*$")
# A row with such a label, or with none, is a summary only if its numbers show that.
_MAYBE = re.compile(r"(?i)\b(total\w*|sum\w*|somme|overall|all|gesamt\w*|mean|average)\b|^\s*$")
_VALUE = re.compile(r"(?i)(p\s*)?[<>≤≥=(\[\s−.+-]*\d.*|n\.?s\.?|ref\w*\.?")
# These stand beside a mean. By themselves they may be genes, as MAX is.
_COMPANIONS = re.compile(
    r"(?i)s\.?d\.?|std\.? ?(dev)?\w*|sem?|min(imum)?|max(imum)?|n|count|var\w*"
)
_FOOTNOTE = re.compile(r"(?is)[*†‡§].*|(notes?|source|abbreviations?)\b.*[: ].*|.*\S\s+\S+\s+\S.*")
_AT_AN_END, _SEARCHED = 12, 100_000


def tidied(table: Table, options: FileOptions) -> Table:
    """Return the table's data alone, with a warning for each mend and a doubt for what is left."""
    table = replace(table, names=list(map(visible, table.names)))
    if is_shifted(table):
        table = replace(table, names=["", *table.names[:-1]], labels=[0])
        table.warnings.append(
            "its header stood one column too far left, as when R's row names have no header of "
            "their own. It was moved."
        )
    table = _without_summaries(_without_footnotes(table), options)
    _check_short_rows(table)
    if options.na:
        columns = [*map(_without, table.columns, _marks_by_column(table, options.na))]
        table = replace(table, columns=columns, padded=True)
    return table


def may_name_a_summary(label: str) -> bool:
    return bool(label.strip() and (_SUMMARIES.search(label) or _MAYBE.search(label)))


def is_shifted(table: Table) -> bool:
    """Test whether the last column's name is empty since each name stands one place early."""
    if len(table.names) < 2 or table.names[-1] or not table.names[0] or not table.height:
        return False
    first, last = table.columns[0], table.columns[-1]
    could_be_labels = not is_numeric(first) or row_names.counts_rows(first)
    if is_empty(last) or not could_be_labels or row_names.named_as_ids(table.names[0]):
        return False
    if any(part.READER.names_results(table.names[0]) for part in registry.parts("read")):
        return True
    if not is_numeric(last) or last.has_nulls():
        return False
    raise AmbiguousFileError(
        f"its last column has no header, and {table.names[0]!r} stands above what look like row "
        "names. If the header is one column too far left, move it. Otherwise name the last column."
    )


def _texts_in(table: Table, row: int) -> list[str]:
    cells = (column[row] for column in table.columns if not column.dtype.is_nested())
    return [text for cell in cells if cell is not None and (text := str(cell).strip())]


def _without_footnotes(table: Table) -> Table:
    """Drop footnotes: sentences in the last rows, with no number in any cell."""
    end = table.height
    while end > max(table.height - _AT_AN_END, 1) and table.lines is not None:
        texts = _texts_in(table, end - 1)
        is_data = any(is_number(text) or text.lower() in MISSING for text in texts)
        is_data |= any(map(_VALUE.fullmatch, texts[1:]))
        if is_data or not any(map(_FOOTNOTE.fullmatch, texts)):
            break
        end -= 1
    if end == table.height or not any(
        map(is_number, _texts_in(table, 0) + _texts_in(table, end - 1))
    ):
        return table
    notes = counted(table.height - end, "line")
    table.warnings.append(f"{notes} of text from line {table.line_of(end)} on left out, as notes.")
    return table.at(np.arange(end))


def _without_summaries(table: Table, options: FileOptions) -> Table:
    """Leave out rows such as Total where their numbers bear that out, and else doubt them."""
    if table.height < 3 or (at := _label_column(table)) is None:
        return table
    labels = table.columns[at]
    ends = {*range(min(_AT_AN_END, table.height)), *range(table.height)[-_AT_AN_END:]}
    rows = {row for row in ends if _SUMMARIES.search(labels[row] or "")}
    if table.height <= _SEARCHED:
        rows.update(labels.str.contains(_TOTALS).arg_true().to_list())
    if rows and 2 * labels.head(1000).n_unique() < min(table.height, 1000):
        return table  # The word is one of a column's few categories.
    if is_guess := not rows:
        if table.height <= 10 or not (_MAYBE.search(labels[-1] or "") or _ends_in_its_sum(table)):
            return table
        rows = {table.height - 1}
    for row in sorted(ends):
        if row - 1 in rows and _COMPANIONS.fullmatch(labels[row] or ""):
            rows.add(row)
    is_data = ~np.isin(np.arange(table.height), list(rows))
    numeric = (
        other
        for other in range(len(table.names))
        if other != at and is_numeric(table.columns[other])
    )
    columns = [numbers_or_missing(table, other, options.decimal) for other in numeric]
    where = f"{table.where(min(rows), at)} is {labels[min(rows)] or ''!r}"
    summaries = [row for row in sorted(rows) if not _COMPANIONS.fullmatch(labels[row] or "")]
    are_means = any(_MEANS.search(labels[row] or "") for row in summaries)
    checks = (
        _sums_up(column[is_data], column[summaries], are_means=are_means) for column in columns
    )
    if (found := [one for one in checks if one is not None]) and 2 * sum(found) >= len(found):
        said = quoted(labels[row] or "" for row in sorted(rows))
        table.warnings.append(f"the row {said} sums up the others, and was left out.")
        return table.at(np.flatnonzero(is_data))
    if not is_guess:
        table.doubts["summary-row"] = f"The {where}."
    return table


def _ends_in_its_sum(table: Table) -> bool:
    """Test whether a last value is its column's largest and its exact sum, whatever its label."""
    for column in table.columns[:8] if table.height <= _SEARCHED else ():
        if column.dtype.is_numeric() or column.dtype == pl.String:
            values = column.cast(pl.Float64, strict=False).to_numpy()
            is_sum = np.isclose(values[-1], np.nansum(values[:-1]), rtol=1e-9, atol=0)
            if is_sum and abs(values[-1]) > np.nanmax(np.abs(values[:-1]), initial=0):
                return True
    return False


def _label_column(table: Table) -> int | None:
    """Return the place of the first column that holds text in either of its end rows."""
    for at, column in enumerate(table.columns[:8]):
        if column.dtype == pl.String and any(
            cell and not is_number(cell.strip()) for cell in (column[0], column[-1], column[-2])
        ):
            return at
    return None


def _sums_up(values: Floats, summaries: Floats, *, are_means: bool) -> bool | None:
    """Test whether some summary is the values' sum or mean. None if the column cannot tell."""
    values = values[np.isfinite(values)]
    if len(values) < 2 or not np.ptp(values) or np.isnan(summaries).all():
        return None
    figures = np.array([[values.sum()], [values.mean()], [np.median(values)]])[: 1 + 2 * are_means]
    slack = np.zeros_like(figures)  # Each value may have been rounded after the sum was taken.
    slack[0] = np.sqrt(len(values)) * np.median(rounding_of(values[:1000]))
    reach = np.minimum(rounding_of(summaries) + slack, 0.02 * np.abs(figures))
    return bool((np.abs(summaries - figures) <= reach).any())


def _check_short_rows(table: Table) -> None:
    """Doubt a short row if it has a number, which could stand in the wrong column."""
    if not table.short_lines or not isinstance(table.lines, pl.Series):
        return
    rows = table.lines.is_in(table.short_lines).arg_true().head(1000)
    if doubtful := [row for row in rows if any(map(is_number, _texts_in(table, row)))]:
        table.doubts["short-rows"] = f"The first is at line {table.line_of(doubtful[0])}."


def _marks_by_column(table: Table, given: tuple[str, ...]) -> list[list[str]]:
    """Return each column's marks of --na. COLUMN=VALUE is for the column of that name alone."""
    marks = [[*given] for _ in table.names]
    for name, _, mark in (one.rpartition("=") for one in given):
        for at in table.matching(name) if name else ():
            marks[at].append(mark.strip())
    return marks


def _without(column: pl.Series, marks: list[str]) -> pl.Series:
    """Return a column with null wherever it holds a text or a number of --na."""
    if not (column.dtype == pl.String or column.dtype.is_numeric()):
        return column
    numbers = numbers_among(marks)
    is_mark = column.cast(pl.Float64, strict=False).is_in(numbers)
    if column.dtype == pl.String:
        cells = column.str.strip_chars().str.to_lowercase()
        as_numbers = cells.str.replace(r",0*$", "").str.replace("−", "-").cast(float, strict=False)
        is_mark = as_numbers.is_in(numbers) | cells.is_in([mark.lower() for mark in marks])
    return column.set(is_mark.fill_null(False), None)
