"""Which stratum each row belongs to, for guided-bc."""

from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from starfdr_common.base import limits
from starfdr_common.base.arrays import NO_PLACES, Ints
from starfdr_common.base.errors import ColumnError, TooLargeError
from starfdr_common.base.text import counted, listing
from starfdr_common.stats.units import Strata
from starfdr_common.tables import row_names
from starfdr_common.tables.formats.layout import MISSING
from starfdr_common.tables.formats.numbers import is_empty, is_numeric, parse_column
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import FileOptions


def strata_of(
    tables: Sequence[Table], options: FileOptions, signed: Collection[int | None]
) -> tuple[Strata | None, list[str]]:
    """Return the strata of the rows of all `tables` in turn, and any warnings.

    The `signed` columns give the signs.
    """
    if options.strata is None:
        return None, []
    places = [table.find(options.strata) for table in tables]
    if places[0] in signed:
        raise ColumnError(
            f"--strata names {options.strata!r}, which decides each row's sign. Strata must not "
            "depend on the signs. Choose a column that was fixed before they were known."
        )
    columns = list(zip(tables, places, strict=True))
    for table, at in columns:
        if table.height and is_empty(table.cells(at)):
            raise ColumnError(f"the --strata column {options.strata!r} holds no values. Check it.")
        if options.cuts and table.height and not is_numeric(table.cells(at)):
            raise ColumnError(
                f"--cuts needs numbers, and the column {options.strata!r} holds none. Drop --cuts "
                "to make a stratum of each of its values."
            )
    if options.cuts:
        names = _intervals(options.cuts)
        found = np.concatenate([_cut(table, at, options) for table, at in columns])
    else:
        cells = pl.concat([table.text(at).alias("cell") for table, at in columns])
        names, found = _by_value(cells, options.strata)
    if not names:
        return None, []
    of_rows, warnings = np.maximum(found, 0).astype(np.uint8), []
    if gaps := int(np.count_nonzero(found < 0)):
        warnings.append(
            f"the --strata column is empty or NA in {counted(gaps, 'row')}, put in the first "
            f"stratum, {names[0]!r}. Which rows lack a value must not depend on their signs."
        )
    if len(of_rows) > 1 and not np.ptp(of_rows):
        warnings.append(
            f"every row is in the stratum {names[of_rows[0]]!r}. Check --strata, and any --cuts."
        )
    return Strata(names, of_rows), warnings


def _intervals(cuts: Sequence[float]) -> tuple[str, ...]:
    between = [f"{low!r} to {high!r}" for low, high in pairwise(cuts)]
    return f"up to {cuts[0]!r}", *between, f"above {cuts[-1]!r}"


def _cut(table: Table, at: int, options: FileOptions) -> Ints:
    """Return each row's interval, which holds its upper end, or -1 for a missing value."""
    numbers, cuts = parse_column(table, at, options.decimal), np.array(options.cuts)
    if table.columns[at].dtype == pl.Float32:  # Its 0.1 is above that of float64.
        with np.errstate(over="ignore"):
            cuts = cuts.astype(np.float32)
    return np.where(np.isnan(numbers), -1, cuts.searchsorted(numbers))


def _by_value(cells: pl.Series, name: str) -> tuple[tuple[str, ...], Ints]:
    """Return the values in natural order, and each row's index among them, or -1 if missing."""
    cells = cells.to_frame().select(row_names.trimmed(pl.first())).to_series()
    distinct = cells.unique()
    distinct = distinct.filter(~distinct.str.to_lowercase().is_in(MISSING))
    if len(distinct) > limits.STRATA:
        fix = "Cut it into a few, as in --cuts 0.9,0.99" if is_numeric(distinct) else "Merge some"
        raise TooLargeError(
            f"the --strata column {name!r} has {len(distinct):,} different values, and there may "
            f"be {limits.STRATA} strata. {fix}, or choose another column."
        )
    if not (names := tuple(key for key, _ in row_names.groups(distinct))):
        return (), NO_PLACES
    places = cells.replace_strict(names, range(len(names)), default=-1, return_dtype=pl.Int8)
    return names, places.to_numpy()


def described(strata: Strata | None) -> list[tuple[str, str]]:
    """Describe the strata for `inspect`."""
    if strata is None:
        return []
    sizes = zip(strata.names, strata.sizes, strict=True)
    each = [f"{name} ({counted(n, 'row')})" for name, n in sizes]
    return [("strata", listing(each, limits.STRATA))]
