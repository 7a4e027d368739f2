"""A matrix with a row for each gene, and the sheet that describes its columns."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import (
    AmbiguousFileError,
    BadValueError,
    ColumnError,
    IdsError,
    TooLargeError,
)
from starfdr_common.base.text import counted, quoted
from starfdr_common.kinds.associations.dataset import SheetRows
from starfdr_common.kinds.associations.options import AssociationsReadOptions, Transform
from starfdr_common.kinds.effects.stats.site import LARGEST
from starfdr_common.tables import row_names
from starfdr_common.tables.formats.numbers import is_numeric, parse_column
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.values import missing_code

# HTSeq's and STAR's rows for the reads of no gene, and MaxQuant's decoys and contaminants.
NO_GENE = r"^(__[a-z_Q]+|N_(unmapped|multimapping|noFeature|ambiguous)|(REV|CON)__.*)$"
_LARGEST_LOGARITHM = 50
_LEAST_LOGARITHM = 5  # If all others are above it, a 0 is no measurement.
_LOOKED_AT = 200_000
_CHOICES = (
    "Give --transform log2 for intensities, log-cpm for counts of reads, or none for logarithms."
)


class Samples(NamedTuple):
    """The `rows` of a sheet that its matrix has, and their `columns` there."""

    rows: Ints
    columns: list[int]
    sheet: SheetRows


def _loosely(name: str) -> str:
    """Return a sample's name as it is after R's make.names, or in another case."""
    return re.sub(r"^x(?=[\d.])", "", re.sub(r"[\W_]", ".", name.strip().casefold()))


def _places(names: list[str], headers: list[str]) -> Ints:
    """Return the column of each name, or -1. An exact name goes before a loose one."""
    exact = {header.strip(): at for at, header in enumerate(headers) if header}
    free = {header: exact[header] for header in exact.keys() - names}
    counts = Counter(map(_loosely, free))
    loose = {_loosely(header): at for header, at in free.items() if counts[_loosely(header)] == 1}
    return np.array([exact.get(name, loose.get(_loosely(name), -1)) for name in names], np.intp)


def samples_of(matrix: Table, sheet: Table, options: AssociationsReadOptions) -> Samples:
    """Match a sheet's rows with the matrix's columns, by the column that names the most."""
    taken = {sheet.find(options.outcome or "")}
    taken |= {at for at in row_names.row_labels(sheet) if row_names.counts_rows(sheet.columns[at])}
    texts = {at: sheet.text(at).to_list() for at in range(len(sheet.names)) if at not in taken}
    found = {at: _places(names, matrix.names) for at, names in texts.items()}
    matched = {at: len({*places.tolist()} - {-1}) for at, places in found.items()}
    if not any(matched.values()):
        raise IdsError(_without_a_match(matrix, [*texts.values()]))
    best, *rivals = (at for at in matched if matched[at] == max(matched.values()))
    if rival := [at for at in rivals if not np.array_equal(found[at], found[best])]:
        raise AmbiguousFileError(
            f"both {sheet.names[best]!r} and {sheet.names[rival[0]]!r} could name the matrix's "
            "columns, in different ways. Remove one of them."
        )
    names, places = np.array(texts[best], dtype=object), found[best]
    rows = np.flatnonzero(places >= 0)
    rows = rows[places[rows].argsort(kind="stable")]
    headers = Counter(matrix.names)
    for row, times in zip(rows, np.bincount(places[rows])[places[rows]], strict=True):
        if times > 1 or headers[matrix.names[places[row]]] > 1:
            where = "on it" if times > 1 else "in the matrix"
            raise IdsError(
                f"the sample {names[row]!r} stands twice {where}. Give each sample a name of its "
                "own, or each site a sheet of its own."
            )
    absent = tuple(name for name in names[places < 0] if name)
    return Samples(rows, places[rows].tolist(), SheetRows(sheet.origin, tuple(names[rows]), absent))


def _without_a_match(matrix: Table, columns: list[list[str]]) -> str:
    names = max(columns, key=lambda texts: len({*texts}), default=[])
    if not names:
        return "it lists no sample. It needs a row for each, with its name and its outcome."
    if matrix.height and any(matrix.text(0).is_in(texts).any() for texts in columns):
        return "it names the matrix's rows. Transpose the matrix, so that each sample is a column."
    return (
        f"none of its samples, such as {quoted(names, 2)}, is a column of the matrix, such as "
        f"{quoted(matrix.names[-2:])}. Name them exactly as the columns, and give the sheets in "
        "the order of the files."
    )


def id_columns(matrix: Table, samples: list[int], options: AssociationsReadOptions) -> list[int]:
    """Return the columns that name the genes: by default the first that is no sample's."""
    places = row_names.id_columns(matrix, options)
    if not options.id and row_names.only_count_rows(matrix, places):
        texts = [
            at
            for at in sorted({*range(len(matrix.names))} - {*places, *samples})
            if not is_numeric(matrix.columns[at]) or row_names.named_as_ids(matrix.names[at])
        ][:1]
        if texts and texts[0] < min(samples):
            places = texts
        else:
            places = [] if places else _whole_numbers(matrix, min(samples)) or texts
    if not places:
        raise ColumnError("no column names its rows. Put the genes' ids first, or give --id.")
    return places


def _whole_numbers(matrix: Table, first_sample: int) -> list[int]:
    """Return the first column, if it is no sample's and holds distinct whole numbers."""
    ids = matrix.text(0)
    return (
        [0] if first_sample and ids.str.contains(r"^\d+$").all() and ids.is_unique().all() else []
    )


def number_columns(top: Table, options: AssociationsReadOptions) -> set[int]:
    texts = {0, *(at for name in (*options.id, *options.keep) for at in top.matching(name))}
    texts |= {at for at, name in enumerate(top.names) if row_names.named_as_ids(name)}
    return {at for at, column in enumerate(top.columns) if at not in texts and is_numeric(column)}


def check_size(matrix: Table) -> None:
    if matrix.height > limits.GENES:
        raise TooLargeError(
            f"it has {matrix.height:,} rows, and a matrix may have {limits.GENES:,}. Leave some "
            "out, without a look at the outcome."
        )


def values_of(
    matrix: Table, columns: list[int], options: AssociationsReadOptions
) -> tuple[Floats, Transform]:
    """Return the samples' values with shape (genes, samples), and the transform that they need."""
    values = np.ascontiguousarray(
        np.array([parse_column(matrix, at, options.decimal) for at in columns]).T
    )

    def refuse(is_bad: Callable[[Floats], object], why: str) -> None:
        if len(cells := np.argwhere(np.asarray(is_bad(values)))):
            raise BadValueError(f"{matrix.where(int(cells[0, 0]), columns[cells[0, 1]])}: {why}")

    low, high = (one.reduce(values, axis=None, initial=0) for one in (np.fmin, np.fmax))
    if low == -np.inf and options.transform in (None, "none"):  # It is the logarithm of a zero.
        values[values == -np.inf] = np.nan
        low = np.fmin.reduce(values, axis=None, initial=0)
    if max(high, -low) > LARGEST:
        refuse(lambda cells: np.abs(cells) > LARGEST, "the value is infinite. Write NA.")
    if options.missing == "error":
        refuse(np.isnan, "the value is missing. Fill it in, or drop --missing error.")
    transform = _transform_for(values, high, options.transform)
    if transform == "none" and max(high, -low) > _LARGEST_LOGARITHM:
        for at, column in zip(columns, values.T, strict=True):
            matrix.doubts |= missing_code(column, matrix.names[at])
    if transform == "none" and not low and (zeros := np.count_nonzero(values == 0)):
        least = np.min(values, where=values > 0, initial=np.inf)
        if least > _LEAST_LOGARITHM:
            said = f"It holds 0 in {counted(int(zeros), 'cell')}, and nothing else below {least:g}."
            matrix.doubts["missing-code"] = said
    if transform != "none" and low < 0:
        why = f"--transform {transform} takes no negative value. For logarithms, give none."
        refuse(lambda cells: cells < 0, f"{why} If it means missing, give it as --na.")
    if transform == "log-cpm":
        refuse(np.isnan, "the count is missing. Write 0, or take the sample off the sheet.")
    return values, transform


def some_of(values: Floats) -> Floats:
    """Return the values of enough rows to show their scale."""
    return values[:: values.size // _LOOKED_AT + 1].ravel()


def _transform_for(values: Floats, largest: float, asked: Transform | None) -> Transform:
    """Return the transform that was `asked` for, unless the values belie it, or else none."""
    seen = some_of(values)
    if not len(seen := seen[~np.isnan(seen)]):
        return asked or "none"
    are_logarithms = largest <= _LARGEST_LOGARITHM and _look_logarithmic(seen)
    if asked is None and not are_logarithms:
        raise BadValueError(
            f"its values, from {seen.min():g} to {seen.max():g}, are not plainly logarithms. "
            f"{_CHOICES}"
        )
    if asked == "none" and largest > 20 * _LARGEST_LOGARITHM and seen.min() >= 0:
        raise BadValueError(f"its values reach {largest:g}, so they are no logarithms. {_CHOICES}")
    if asked in ("log2", "log-cpm") and are_logarithms and seen.min() >= 0:
        raise BadValueError(
            f"its values, from {seen.min():g} to {seen.max():g}, look like logarithms already. "
            "Give --transform none. If they are not, take their logarithms first."
        )
    return asked or "none"


def _look_logarithmic(seen: Floats) -> bool:
    """Tell small numbers from counts, shares, ratios and abundances, which are never negative."""
    if seen.min() < 0:
        return True
    deviations = seen - seen.mean()
    is_skewed = np.mean(deviations**3) > 4 * np.mean(deviations**2) ** 1.5
    are_ratios = seen.min() > 0 and 0.8 < np.median(seen) < 1.25
    return bool(seen.max() > 2 and (seen % 1).any() and not (is_skewed or are_ratios))


def unlisted_columns(matrix: Table, used: set[int], options: AssociationsReadOptions) -> list[str]:
    """Return the names of the further columns of numbers, which may be samples."""
    used = used | {*map(matrix.find, options.keep), *row_names.row_labels(matrix)}
    others = (at for at in range(len(matrix.names)) if at not in used)
    return [matrix.names[at] for at in others if is_numeric(matrix.columns[at])]


def kept_of(matrix: Table, options: AssociationsReadOptions) -> pl.DataFrame | None:
    kept = {matrix.names[at]: matrix.text(at) for at in map(matrix.find, options.keep)}
    return pl.DataFrame(kept) if kept else None
