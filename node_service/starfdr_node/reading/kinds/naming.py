"""What each row is called, and which node it belongs to."""

import re
from collections.abc import Sequence

import polars as pl

from starfdr_common.base.arrays import Ints
from starfdr_node.reading.formats.numbers import is_numeric
from starfdr_node.reading.formats.table import Table
from starfdr_node.reading.options import ReadOptions, plain

# What R and pandas call a column of row labels, also once it has been read and written again.
_LABEL_NAME = re.compile(r"|unnamed: \d+(\.\d+)?|\.\.\.1|row\.?names?|__index_level_\d+__")
_COUNTER_NAMES = ("x", "index", "level_0", "row", "#")
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")


def id_columns(
    table: Table, options: ReadOptions, usual: Sequence[int] = (), keys: Sequence[str] = ()
) -> list[int]:
    """`usual` are the columns that name a known tool's rows, and `keys` those of a spectrum."""
    labels = row_labels(table)
    unnamed = [at for at in labels if not table.names[at]]  # A MultiIndex has several.
    return (
        [table.find(name) for name in options.id]
        or table.matching("id")[:1]
        or list(usual)
        or [table.find(name) for name in keys]
        or table.labels
        or unnamed
        or labels[:1]
    )


def or_distinct_text(table: Table, id_columns: list[int], used: set[int | None]) -> list[int]:
    """Where the ids would only count the rows: the first column with another text in each."""

    def names_rows(column: pl.Series) -> bool:
        if column.dtype != pl.String or is_numeric(column):
            return False
        return all(cells.n_unique() == len(cells) for cells in (column.head(1000), column))

    if table.matching("id") or not only_count_rows(table, id_columns):
        return id_columns
    free = (at for at in range(len(table.names)) if at not in used)
    return next(([at] for at in free if names_rows(table.columns[at])), id_columns)


def describe(table: Table, places: list[int]) -> str:
    names = (repr(table.names[at]) if table.names[at] else "row labels" for at in places)
    return " : ".join(names) or "row number"


def joined(parts: list[pl.Series]) -> pl.Series:
    if len(parts) == 1:
        return parts[0]
    return pl.select(pl.concat_str(parts, separator=":")).to_series()


def trimmed(cells: pl.Expr) -> pl.Expr:
    """Two files may have been saved by different programs: 12.50 is 12.5, and 7.0 is 7."""
    return cells.str.replace(r"^(\d+)(?:\.0*|(\.\d*[1-9])0+)$", "${1}${2}")


def guessed_ids(table: Table, texts: list[pl.Series]) -> list[str]:
    """A warning if text that goes into the discoveries could have been decoded wrongly."""
    if table.guessed_encoding and any(text.str.contains(r"[^\x00-\x7f]").any() for text in texts):
        return ["it is not UTF-8, so its ids were read as cp1252. If not, give --encoding."]
    return []


def summary_row(table: Table) -> list[str]:
    """A warning if the last row looks like a spreadsheet's total. It could be a gene's name."""
    for at, column in enumerate(table.columns if table.height else ()):
        if column.dtype == pl.String and plain(column[-1] or "").rstrip(":") in _SUMMARIES:
            where = table.where(table.height - 1, at)
            return [f"{where}: {column[-1]!r} was read as a hypothesis. If it is none, remove it."]
    return []


def groups(keys: pl.Series) -> list[tuple[str, Ints]]:
    """Each distinct key with its rows, in natural order: 2 comes before 10."""

    def natural(key: str) -> list[tuple[int, str]]:
        return [(len(p) * p.isdecimal(), p) for p in re.split(r"(\d+)", key)]

    found = keys.to_frame("key").with_row_index("row").group_by("key").agg("row")
    pairs = zip(found["key"], found["row"], strict=True)
    return sorted(((key, rows.to_numpy()) for key, rows in pairs), key=lambda p: natural(p[0]))


def _counts_rows(column: pl.Series) -> bool:
    if not (column.dtype == pl.String or column.dtype.is_integer()):
        return False
    numbers = column.head(1000).cast(pl.Int64, strict=False).to_list()
    return numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))


def only_count_rows(table: Table, id_columns: list[int]) -> bool:
    return all(_counts_rows(table.columns[at]) for at in id_columns)


def lone_column(table: Table, taken: set[int | None]) -> int | None:
    """The only column that is not taken, or else the only one of those that holds numbers."""
    free = [at for at in range(len(table.names)) if at not in taken]
    if len(free) > 1:
        free = [at for at in free if is_numeric(table.columns[at])]
    return free[0] if len(free) == 1 else None


def row_labels(table: Table) -> list[int]:
    labels = list(table.labels)
    for at, name in enumerate(table.names[:-1]):
        counter = plain(name) in _COUNTER_NAMES and _counts_rows(table.columns[at])
        if not (counter or _LABEL_NAME.fullmatch(plain(name))):
            break
        labels.append(at)
    return labels


def has_unused_names(table: Table, id_columns: list[int], used: set[int | None]) -> bool:
    """Whether the ids only count the rows, though another column could name them."""

    def could_name(column: pl.Series) -> bool:
        if column.dtype == pl.String and not is_numeric(column):
            return column.n_unique() > 1
        if not (column.dtype == pl.String or column.dtype.is_numeric()) or _counts_rows(column):
            return False
        numbers = column.cast(pl.Float64, strict=False)
        return numbers.n_unique() == len(numbers) and bool((numbers % 1 == 0).all())

    heads = (column.head(1000) for at, column in enumerate(table.columns) if at not in used)
    return only_count_rows(table, id_columns) and any(map(could_name, heads))
