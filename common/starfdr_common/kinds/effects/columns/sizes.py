"""Each row's sample size. That of cases and controls is their effective size."""

from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import ColumnError
from starfdr_common.kinds.effects.columns.effect_names import lacks, named, usual
from starfdr_common.kinds.effects.options import EffectsReadOptions
from starfdr_common.tables.formats.numbers import numbers_or_missing, parse_column
from starfdr_common.tables.formats.table import Table

_TOTALS = "n obsct nobs samplesize totalsamplesize ntotal totaln nsamples ninformative alltotal"
_EFFECTIVE = "neff neffective effectiven effectivesamplesize"
_CASES = "ncase ncases numcases nca casestotal"
_CONTROLS = "nctrl nctrls ncontrol ncontrols numcontrols nco controlstotal"


class Sizes(NamedTuple):
    """Each row's size for its weight, and its number of `people`. `words` say how it was read."""

    weights: Floats
    people: Floats
    words: str


def size_columns(table: Table, options: EffectsReadOptions) -> list[int]:
    """Return the column of sample sizes, or those of cases and controls, or none."""
    if (at := named(table, options.size_columns)) is not None:
        return [at]
    if options.size_columns:
        if options.sample_sizes:
            return []
        raise ColumnError(
            f"{lacks(table, '--n', options.size_columns)} For a file without such a column, also "
            "give its sample size, as in --n 4106."
        )
    if (at := usual(table, _EFFECTIVE)) is not None:
        return [at]
    return _groups(table) or _total(table)


def _groups(table: Table) -> list[int]:
    """Return the columns of the cases and the controls. A quantitative trait may have zeros."""
    both = [at for names in (_CASES, _CONTROLS) if (at := usual(table, names)) is not None]
    top = table.at(np.arange(min(table.height, 1000))) if both else table
    are_counted = all((numbers_or_missing(top, at, ".") > 0).any() for at in both)
    return both if len(both) == 2 and are_counted else []


def _total(table: Table) -> list[int]:
    if table.matching("P(R)"):  # In PLINK's meta-analysis, N counts the studies.
        return []
    is_metals = table.matching("MarkerName") and table.matching("Zscore")
    if (at := usual(table, f"{_TOTALS} weight" if is_metals else _TOTALS)) is not None:
        return [at]
    # PLINK's NMISS counts the people who are not missing, and GEMMA's n_miss those who are.
    return [table.find("NMISS")] if "NMISS" in table.names else []


def sizes_of(table: Table, options: EffectsReadOptions) -> Sizes | None:
    """Return the sizes in the table's columns, or else the number that --n gives, or None."""
    if not (columns := size_columns(table, options)):
        for size in options.sample_sizes:
            return Sizes(each := np.full(table.height, size), each, f"{size:,g}")
        return None
    # Where the effects have decimal commas, 1.467 people are 1,467.
    decimal = options.decimal or ("," if "decimal mark" in dict(table.reading) else ".")
    counts = [parse_column(table, at, decimal) for at in columns]
    words = " and ".join(repr(table.names[at]) for at in columns)
    if len(counts) == 2:
        cases, controls = counts
        effective = np.where(cases > 0, 4 * cases * controls / (cases + controls), np.nan)
        return Sizes(effective, cases + controls, f"the effective size of {words}")
    if options.min_mac and columns == [usual(table, _EFFECTIVE)]:
        whole = [parse_column(table, at, decimal) for at in _total(table) or _groups(table)]
        return Sizes(counts[0], np.sum(whole or counts, axis=0), words)
    return Sizes(counts[0], counts[0], words)
