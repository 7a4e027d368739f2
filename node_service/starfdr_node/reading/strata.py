"""Which stratum each row belongs to, for guided-bc."""

from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from starfdr_common import limits
from starfdr_common.errors import InputError
from starfdr_common.stats.units import Strata
from starfdr_common.text import counted, listing
from starfdr_node.reading import naming
from starfdr_node.reading.layout import MISSING
from starfdr_node.reading.numbers import is_empty, is_numeric, parse_column
from starfdr_node.reading.options import ReadOptions
from starfdr_node.reading.table import Table


def strata_of(
    tables: Sequence[Table], options: ReadOptions, signed: Collection[int | None]
) -> Strata | None:
    """For the rows of all `tables` in turn. `signed` are the columns that give the signs."""
    if options.strata is None:
        return None
    places = [table.find(options.strata) for table in tables]
    if places[0] in signed:
        raise InputError(
            f"--strata names {options.strata!r}, which decides each row's sign. Strata must not "
            "depend on the signs. Choose a column that was fixed before they were known."
        )
    columns = list(zip(tables, places, strict=True))
    for table, at in columns:
        if table.height and is_empty(table.cells(at)):
            raise InputError(f"the --strata column {options.strata!r} holds no values. Check it.")
        if options.cuts and table.height and not is_numeric(table.cells(at)):
            raise InputError(
                f"--cuts needs numbers, and the column {options.strata!r} holds none. Drop --cuts "
                "to make a stratum of each of its values."
            )
    if options.cuts:
        numbers = [parse_column(table, at, options.decimal) for table, at in columns]
        return _by_cuts(np.concatenate(numbers), options.cuts)
    return _by_value(pl.concat([table.text(at).alias("") for table, at in columns]), options.strata)


def _by_cuts(numbers: np.ndarray, cuts: Sequence[float]) -> Strata:
    """An interval holds its upper end, and the first holds the missing values."""
    between = [f"{low!r} to {high!r}" for low, high in pairwise(cuts)]
    of_rows = np.where(np.isnan(numbers), 0, np.searchsorted(cuts, numbers))
    return Strata((f"up to {cuts[0]!r}", *between, f"above {cuts[-1]!r}"), of_rows.astype(np.uint8))


def _by_value(cells: pl.Series, name: str) -> Strata | None:
    """Missing values join the first, in natural order."""
    distinct = cells.unique()
    distinct = distinct.filter(~distinct.str.to_lowercase().is_in(MISSING))
    if len(distinct) > limits.STRATA:
        fix = "Cut it into a few, as in --cuts 0.9,0.99" if is_numeric(distinct) else "Merge some"
        raise InputError(
            f"the --strata column {name!r} has {len(distinct):,} different values, and there may "
            f"be {limits.STRATA} strata. {fix}, or choose another column."
        )
    if not (names := tuple(key for key, _ in naming.groups(distinct))):
        return None
    places = cells.replace_strict(names, range(len(names)), default=0, return_dtype=pl.UInt8)
    return Strata(names, places.to_numpy())


def undivided(strata: Strata | None) -> list[str]:
    """A warning if all rows share one stratum."""
    if strata is None or len(strata.of_rows) < 2 or np.ptp(strata.of_rows):
        return []
    name = strata.names[strata.of_rows[0]]
    return [f"every row is in the stratum {name!r}. Check --strata, and any --cuts."]


def described(strata: Strata | None) -> list[tuple[str, str]]:
    """For `inspect`."""
    if strata is None:
        return []
    sizes = np.bincount(strata.of_rows, minlength=len(strata.names)).tolist()
    each = [f"{name} ({counted(n, 'row')})" for name, n in zip(strata.names, sizes, strict=True)]
    return [("strata", listing(each, limits.STRATA))]
