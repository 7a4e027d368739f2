"""Each variant's allele frequency, and the filters that a site applies to its rows."""

import re

import numpy as np

from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.base.errors import ColumnError
from starfdr_common.kinds.effects.columns.effect_names import compact, lacks, named, usual
from starfdr_common.kinds.effects.options import EffectsReadOptions
from starfdr_common.tables.formats.numbers import numbers_or_missing, parse_column
from starfdr_common.tables.formats.table import Table

_OF_THE_EFFECT_ALLELE = (
    "effectallelefrequency effectallelefreq eaf a1freq afallele2 freq1 freqeffect freqa1 a1frq af1 "
    "afcoded"
)
# These are the effect allele's too, unless the table has both A1 and ALT.
_OF_AN_ALLELE = "afalt altaf altfreq aaf af allaf freq frq frequency metafreq"
_MINOR = "maf allmaf minoraf minorallelefrequency"
_QUALITIES = "info imputationinfo infoscore imputationquality machr2 rsq r2hat"


def frequency_column(table: Table, options: EffectsReadOptions) -> int | None:
    """Return the place of the effect allele's frequency."""
    if options.frequency:
        return named(table, options.frequency)
    at = usual(table, _OF_THE_EFFECT_ALLELE)
    names = list(map(compact, table.names))
    if at is None and not {"a1", "alt"}.issubset(names):
        at = usual(table, _OF_AN_ALLELE)
    if at is None:  # The PGC's tables have the frequency among the controls.
        return next((at for at, n in enumerate(names) if re.fullmatch(r"frqu\d+", n)), None)
    return at


def frequencies_in(table: Table, at: int, options: EffectsReadOptions) -> Floats:
    """Return a column's frequencies, with NaN for any other number, such as GWAMA's -9."""
    values = numbers_or_missing(table, at, options.decimal)
    if 2 * np.count_nonzero(values > 1) > len(values):  # They are percentages, or counts.
        return np.full(len(values), np.nan)
    values[(values < 0) | (values > 1)] = np.nan
    return values


def quality_column(table: Table, options: EffectsReadOptions) -> int | None:
    """Return the place of the imputation's quality, if a filter needs it."""
    if options.min_info is None:
        return None
    return named(table, options.info) if options.info else usual(table, _QUALITIES)


def filters_of(
    table: Table, frequencies: Floats | None, people: Floats | None, options: EffectsReadOptions
) -> list[tuple[str, Bools]]:
    """Return the rows that pass each of the site's filters, with the cause for those that fail.

    `people` holds each row's number of subjects. A row without an imputation quality was genotyped,
    and passes. A row without a frequency fails.
    """
    passes = []
    if options.min_info is not None:
        if (at := quality_column(table, options)) is None:
            if options.info:
                raise lacks(table, "--info", options.info)
            raise _needs(table, "--min-info", "the imputation's quality. Name it with --info")
        qualities = numbers_or_missing(table, at, options.decimal)
        if np.isnan(qualities).all():
            raise _needs(
                table, "--min-info", f"numbers in {table.names[at]!r}. Name others with --info"
            )
        passes.append(("low-info", ~(qualities < options.min_info)))
    if options.min_maf is not None:
        minor = _minor_frequencies(table, frequencies, "--min-maf", options)
        passes.append(("low-maf", minor >= options.min_maf * (1 - 1e-9)))
    if options.min_mac is not None:
        if (at := usual(table, "mac")) is not None:
            counts = parse_column(table, at, options.decimal)
        elif people is None:
            raise _needs(table, "--min-mac", "a column MAC, or the sample size. Give that as --n")
        else:  # A frequency has few digits, which must not turn a count of 20 into 19.98.
            minor = _minor_frequencies(table, frequencies, "--min-mac", options)
            counts = (2 * people * minor).round(1)
        passes.append(("low-mac", counts >= options.min_mac))
    return passes


def _minor_frequencies(
    table: Table, frequencies: Floats | None, flag: str, options: EffectsReadOptions
) -> Floats:
    if frequencies is None:
        if (at := usual(table, _MINOR)) is None:
            raise _needs(table, flag, "the allele's frequency. Name it with --frequency")
        frequencies = frequencies_in(table, at, options)
    return np.minimum(frequencies, 1 - frequencies)


def _needs(table: Table, flag: str, what: str) -> ColumnError:
    return ColumnError(f"{flag} needs {what}, or drop {flag}. Its columns are {table.listed()}.")
