"""Which columns hold the statistics and the ids, and which node each row belongs to."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from starfdr_common.arrays import Floats
from starfdr_common.errors import InputError
from starfdr_common.text import listing
from starfdr_node.dataset import Dataset
from starfdr_node.reading.numbers import is_empty, is_numeric, parse_column
from starfdr_node.reading.options import STATISTIC_NAMES, ReadOptions, plain
from starfdr_node.reading.table import Table
from starfdr_node.reading.values import fill_missing, refuse, refuse_infinite

# What R and pandas call a column of row labels, also once it has been read and written again.
_LABEL_NAME = re.compile(r"|unnamed: \d+(\.\d+)?|\.\.\.1|row\.?names?|__index_level_\d+__")
_COUNTER_NAMES = ("x", "index", "level_0", "row", "#")
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")


def _roles(table: Table, options: ReadOptions) -> tuple[list[int], list[int], int | None]:
    """The columns of the statistics and of the ids, and the one that splits the rows."""
    labels = _row_labels(table)
    id_columns = [table.find(name) for name in options.id] or table.matching("id")[:1]
    unnamed = [at for at in labels if not table.names[at]]  # A MultiIndex has several.
    id_columns = id_columns or table.labels or unnamed or labels[:1]
    split = None if options.split_by is None else table.find(options.split_by)
    named = [table.find(name) for name in options.statistic_columns]
    if len(set(named)) < len(named):
        raise InputError("one column is named twice for the statistics. Name each once.")
    chosen = named or [_default_column(table, {*labels, *id_columns, *table.matching("id"), split})]
    if not options.id:
        id_columns = [at for at in id_columns if at not in chosen]
    return chosen, id_columns, split


def number_columns(table: Table, options: ReadOptions) -> set[int]:
    """The columns that are needed as plain numbers only."""
    chosen, id_columns, split = _roles(table, options)
    return set() if options.decimal == "," else set(chosen) - {*id_columns, split}


def datasets_of(table: Table, options: ReadOptions) -> list[Dataset]:
    chosen, id_columns, split = _roles(table, options)
    ids = _ids(table, id_columns)

    warnings = table.warnings + _summary_row(table) + _empty_rival(table, chosen[0], options)
    if table.guessed_encoding and ids is not None and ids.str.contains(r"[^\x00-\x7f]").any():
        warnings.append("it is not UTF-8, so its ids were read as cp1252. If not, give --encoding.")
    groups = [chosen] if options.paired or options.target is not None else [[at] for at in chosen]
    datasets: list[Dataset] = []
    for group in groups:
        values, formula, notes = _statistics(table, group, options)
        id_names = " : ".join(
            repr(table.names[at]) if table.names[at] else "row labels" for at in id_columns
        )
        reading = [
            ("columns", table.listed()),
            ("statistic", formula),
            ("id", id_names or "row number"),
        ]
        datasets.append(
            Dataset(
                values,
                ids,
                label=table.names[group[0]] if len(groups) > 1 else None,
                warnings=tuple(notes + ([] if datasets else warnings)),
                reading=tuple(table.reading + reading),
                multiple_knockoffs=bool(table.matching("kappa") and table.matching("tau")),
                unused_names=not options.id
                and _has_unused_names(table, id_columns, {*chosen, split}),
            )
        )
    if split is None:
        return datasets
    return [part for dataset in datasets for part in _split(dataset, table, split)]


def _summary_row(table: Table) -> list[str]:
    """A warning if the last row looks like a spreadsheet's total. It could be a gene's name."""
    for at, column in enumerate(table.columns if table.height else ()):
        if column.dtype == pl.String and plain(column[-1] or "").rstrip(":") in _SUMMARIES:
            where = table.where(table.height - 1, at)
            return [f"{where}: {column[-1]!r} was read as a hypothesis. If it is none, remove it."]
    return []


def _empty_rival(table: Table, chosen: int, options: ReadOptions) -> list[str]:
    """A warning if the statistic was found by elimination, and an empty column could be it."""
    if options.statistic_columns or plain(table.names[chosen]) in STATISTIC_NAMES:
        return []
    return [
        f"column {name!r} holds no values, so {table.names[chosen]!r} was taken as the statistic. "
        "Confirm that with --column."
        for name, column in zip(table.names, table.columns, strict=True)
        if name and is_empty(column)
    ][:1]


def _counts_rows(column: pl.Series) -> bool:
    if not (column.dtype == pl.String or column.dtype.is_integer()):
        return False
    numbers = column.head(1000).cast(pl.Int64, strict=False).to_list()
    return numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))


def _row_labels(table: Table) -> list[int]:
    labels = list(table.labels)
    for at, name in enumerate(table.names[:-1]):
        counter = plain(name) in _COUNTER_NAMES and _counts_rows(table.columns[at])
        if not (counter or _LABEL_NAME.fullmatch(plain(name))):
            break
        labels.append(at)
    return labels


def _has_unused_names(table: Table, id_columns: list[int], used: set[int | None]) -> bool:
    """Whether the ids only count the rows, though another column could name them."""

    def could_name(column: pl.Series) -> bool:
        if column.dtype == pl.String and not is_numeric(column):
            return column.n_unique() > 1
        if not (column.dtype == pl.String or column.dtype.is_numeric()) or _counts_rows(column):
            return False
        numbers = column.cast(pl.Float64, strict=False)
        return numbers.n_unique() == len(numbers) and bool((numbers % 1 == 0).all())

    heads = (column.head(1000) for at, column in enumerate(table.columns) if at not in used)
    return all(_counts_rows(table.columns[at]) for at in id_columns) and any(map(could_name, heads))


def _default_column(table: Table, taken: set[int | None]) -> int:
    for name in STATISTIC_NAMES:
        for spelling in (name.upper(), name):
            if table.matching(spelling):
                return table.find(spelling)
    free = [at for at in range(len(table.names)) if at not in taken]
    numeric = [at for at in free if is_numeric(table.columns[at])]
    if len(numeric) == 1 or len(free) == 1:
        return (numeric or free)[0]
    names = listing([repr(table.names[at]) for at in numeric], 40)
    found = f"several columns hold numbers ({names})" if numeric else "no column holds numbers"
    raise InputError(
        f"none of its columns is called W or statistic, and {found}. Choose with --column, "
        f"--paired, or --target and --decoy. Its columns are {table.listed()}."
    )


def _statistics(
    table: Table, group: list[int], options: ReadOptions
) -> tuple[Floats, str, list[str]]:
    """The values, how they were formed, and any warning. A missing score makes its row zero."""
    parts = [parse_column(table, at, options.decimal) for at in group]
    names = [repr(table.names[at]) for at in group]
    for part, at in zip(parts, group, strict=True):

        def where(row: int, at: int = at) -> str:
            return table.where(row, at)

        refuse_infinite(part, where)
        if options.lower_is_better:
            refuse((part <= 0) | (part > 1), where, "a p-value must be above 0 and at most 1.")
        elif options.target is not None:
            refuse(part < 0, where, "a score must not be negative. Shift both columns alike.")

    def first_gap(row: int) -> str:
        gaps = [at for part, at in zip(parts, group, strict=True) if not np.isfinite(part[row])]
        return table.where(row, (gaps or group)[0])

    values, formula = parts[0], names[0]
    if options.paired:
        with np.errstate(over="ignore"):
            values, formula = parts[0] - parts[1], " - ".join(names)
        refuse(np.isinf(values), first_gap, "the difference overflows. Rescale both columns.")
    elif options.target is not None:
        wins = np.sign(parts[0] - parts[1])
        if options.lower_is_better:
            values = wins * np.log10(np.minimum(*parts))
        else:
            values = wins * np.maximum(*parts)
        formula = f"target {names[0]} against decoy {names[1]}"
    return values, formula, fill_missing(values, first_gap, options.missing)


def _as_text(table: Table, at: int) -> pl.Series:
    column = table.columns[at]
    if column.dtype == pl.String and not table.padded:
        return column
    if column.dtype.is_float() and (column.abs() < 2**53).all() and (column % 1 == 0).all():
        column = column.cast(pl.Int64)  # R keeps whole numbers as floats.
    try:
        text = pl.first().cast(pl.String).str.strip_chars().fill_null("")
        return column.to_frame("id").lazy().select(text).collect(engine="streaming").to_series()
    except pl.exceptions.PolarsError:
        raise InputError(
            f"column {table.names[at]!r} holds {column.dtype} values, which cannot name anything. "
            "Choose a column of text or whole numbers."
        ) from None


def _ids(table: Table, id_columns: list[int]) -> pl.Series | None:
    parts = [_as_text(table, at) for at in id_columns]
    if len(parts) < 2:
        return parts[0] if parts else None
    return pl.select(pl.concat_str(parts, separator=":")).to_series()


def _split(dataset: Dataset, table: Table, at: int) -> list[Dataset]:
    keys = _as_text(table, at)
    refuse(
        (keys == "").to_numpy(),
        lambda row: table.where(row, at),
        "--split-by needs a value in every row. Fill it in.",
    )
    groups = keys.to_frame("key").with_row_index("row").group_by("key").agg("row")

    def natural(key: str) -> list[tuple[int, str]]:
        return [(len(p) * p.isdecimal(), p) for p in re.split(r"(\d+)", key)]

    parts: list[Dataset] = []
    for place, key in sorted(enumerate(groups["key"]), key=lambda pair: natural(pair[1])):
        rows = groups["row"][place]
        parts.append(
            replace(
                dataset,
                values=dataset.values[rows.to_numpy()],
                ids=(rows + 1).cast(pl.String) if dataset.ids is None else dataset.ids.gather(rows),
                label=key if dataset.label is None else f"{dataset.label}:{key}",
                warnings=() if parts else dataset.warnings,
            )
        )
    return parts
