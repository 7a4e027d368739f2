"""What each row is called, and which node it belongs to."""

import re
from collections.abc import Sequence

import polars as pl

from starfdr_common.base.arrays import Ints
from starfdr_common.base.ids import NO_IDS
from starfdr_common.base.text import counted
from starfdr_common.tables.formats.numbers import is_numeric
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import FileOptions, plain, words_of

# What R and pandas call a column of row labels, also once it has been read and written again.
_LABEL_NAME = re.compile(r"|unnamed: \d+(\.\d+)?|\.\.\.1|row\.?names?|__index_level_\d+__")
_COUNTER_NAMES = ("x", "index", "level_0", "row", "#")
_ID_NAME = re.compile(
    r"(.* )?(ids?|names?|symbols?|genes?|proteins?|features?|variables?|terms?|snps?|markers?)"
)
# What a spreadsheet makes of the genes FEB2, MARCH1, APR3, SEPT2, OCT4, NOV1 and DEC1.
_MONTHS = "feb|mar|m[äa]rz|mrz|apr|sept?|o[ck]t|nov|de[cz]"
_DATE = (
    rf"(?i)^(\d\d?[-. /]+({_MONTHS})\.?([-. /]\d+)?|({_MONTHS})[- ]\d\d"
    r"|(19|20)\d\d-\d\d-\d\d([ T]00:00:00.*)?|\d\d?/\d\d?/(19|20)?\d\d"
    r"|\d\d\.\d\d\.(19|20)?\d\d)$"
)
_DAYS = r"^(3[6-9]|4[0-9])\d{3}$"  # Such a date as its number of days, from 1998 to 2036.


def id_columns(
    table: Table, options: FileOptions, usual: Sequence[int] = (), keys: Sequence[str] = ()
) -> list[int]:
    """Return the columns that name the rows.

    `usual` are the columns that name a known tool's rows, and `keys` those of a spectrum.
    """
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


def named_as_ids(name: str) -> bool:
    return _ID_NAME.fullmatch(words_of(name)) is not None


def or_distinct_text(
    table: Table, id_columns: list[int], used: set[int | None], least: float = 1
) -> list[int]:
    """Return the ids' columns, or the first column of text if those only count the rows.

    Of its names, the share `least` must be distinct.
    """

    def names_rows(column: pl.Series) -> bool:
        if column.dtype != pl.String or is_numeric(column):
            return False
        if least < 1:
            column = column.filter(~column.is_in(NO_IDS)).drop_nulls()
        is_filled = 2 * len(column) >= table.height
        each = column.head(1000), column
        return is_filled and all(cells.n_unique() >= least * len(cells) for cells in each)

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
    """Drop trailing zeros, since two programs may save one number as 12.50 and as 12.5."""
    return cells.str.replace(r"^(\d+)(?:\.0*|(\.\d*[1-9])0+)$", "${1}${2}")


def guessed_ids(table: Table, texts: list[pl.Series]) -> list[str]:
    """Warn if text that goes into the discoveries could have been decoded wrongly."""
    if table.guessed_encoding and any(text.str.contains(r"[^\x00-\x7f]").any() for text in texts):
        return ["it is not UTF-8, so its ids were read as cp1252. If not, give --encoding."]
    return []


def check_dates(table: Table, ids: pl.Series | None) -> None:
    """Note and doubt a few dates among ids that are otherwise names."""
    if ids is None:
        return
    # A date starts with a digit, or is as short as Sept-02. Comparing is quicker than searching.
    suspects = ids.filter((ids < ":") | (ids.str.len_bytes() <= len("März-01".encode())))
    suspects = suspects.filter(suspects.str.contains(f"{_DATE}|{_DAYS}"))
    dates = suspects.filter(suspects.str.contains(_DATE))
    if len(days := suspects.filter(suspects.str.contains(_DAYS))) and not len(dates):
        is_alone = ids.str.contains(r"^\d+$").sum() == len(days)
        as_dates = (days.cast(pl.Int32) - 25_569).cast(pl.Date)  # polars counts from 1970.
        fits = as_dates.dt.month().is_in([2, 3, 4, 9, 10, 11, 12]) & (as_dates.dt.day() <= 15)
        dates = days if is_alone and fits.all() else dates
    if 0 < 2 * len(dates) < len(ids):
        table.doubts["dates"] = f"There are {len(dates):,}, such as {dates[0]!r}."
        first = int((ids == dates[0]).arg_true()[0]) + 1
        table.warnings.append(
            f"among its ids, {counted(len(dates), 'date')} may be genes that a spreadsheet has "
            f"renamed. The first is in row {first:,}."
        )


def groups(keys: pl.Series) -> list[tuple[str, Ints]]:
    """Return each distinct key with its rows, in natural order: 2 comes before 10."""

    def natural(key: str) -> list[tuple[int, str]]:
        return [(len(p) * p.isdecimal(), p) for p in re.split(r"(\d+)", key)]

    found = keys.to_frame("key").with_row_index("row").group_by("key").agg("row")
    pairs = zip(found["key"], found["row"], strict=True)
    return sorted(((key, rows.to_numpy()) for key, rows in pairs), key=lambda p: natural(p[0]))


def counts_rows(column: pl.Series) -> bool:
    if not (column.dtype == pl.String or column.dtype.is_integer()):
        return False
    numbers = column.head(1000).cast(pl.Int64, strict=False).to_list()
    return numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))


def only_count_rows(table: Table, id_columns: list[int]) -> bool:
    return all(counts_rows(table.columns[at]) for at in id_columns)


def are_row_numbers(table: Table, id_columns: list[int]) -> bool:
    """Test for row numbers, also as R and pandas label rows that were sorted or filtered."""
    if len(id_columns) != 1 or not _LABEL_NAME.fullmatch(plain(table.names[id_columns[0]])):
        return only_count_rows(table, id_columns)
    numbers = table.text(id_columns[0]).head(1000).cast(pl.Int64, strict=False)
    return not numbers.has_nulls() and bool((numbers <= 2 * table.height).all())


def lone_column(table: Table, taken: set[int | None]) -> int | None:
    """Return the only column that is not taken, or else the only such one that holds numbers."""
    free = [at for at in range(len(table.names)) if at not in taken]
    if len(free) > 1:
        free = [at for at in free if is_numeric(table.columns[at])]
    return free[0] if len(free) == 1 else None


def row_labels(table: Table) -> list[int]:
    labels = list(table.labels)
    for at, name in enumerate(table.names[:-1]):
        counter = plain(name) in _COUNTER_NAMES and counts_rows(table.columns[at])
        if not (counter or _LABEL_NAME.fullmatch(plain(name))):
            break
        labels.append(at)
    return labels


def has_unused_names(table: Table, id_columns: list[int], used: set[int | None]) -> bool:
    """Test whether the ids only count the rows, though another column could name them."""

    def could_name(column: pl.Series) -> bool:
        if column.dtype == pl.String and not is_numeric(column):
            return column.n_unique() > max(min(len(column) // 4, 30), 1)
        if not (column.dtype == pl.String or column.dtype.is_numeric()) or counts_rows(column):
            return False
        numbers = column.cast(pl.Float64, strict=False)
        return numbers.n_unique() == len(numbers) and bool((numbers % 1 == 0).all())

    heads = (column.head(1000) for at, column in enumerate(table.columns) if at not in used)
    return only_count_rows(table, id_columns) and any(map(could_name, heads))


def find_column(table: Table, names: str) -> int | None:
    """Return the place of the first of "a|b" that the table has."""
    held = (name for name in names.split("|") if name and table.matching(name))
    return next((table.matching(name)[0] for name in held), None)


def find_columns(table: Table, wanted: tuple[str, ...]) -> list[int]:
    """Return the places of those that the table has."""
    return [at for names in wanted if (at := find_column(table, names)) is not None]


def has_columns(table: Table, wanted: tuple[str, ...]) -> bool:
    return len(find_columns(table, wanted)) == len(wanted)
