"""Each row's effect, standard error, z and sample size, from the columns that a table has."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.base.errors import InputError
from starfdr_common.base.text import counted
from starfdr_common.stats.effects.site import is_usable, median_of
from starfdr_node.reading.formats.faults import refuse
from starfdr_node.reading.formats.numbers import parse_column
from starfdr_node.reading.formats.table import Table
from starfdr_node.reading.kinds import effect_names, p_value_names, p_values, tools
from starfdr_node.reading.kinds.effect_names import EffectColumns
from starfdr_node.reading.kinds.values import as_p_values
from starfdr_node.reading.options import ReadOptions

_TINY = 1e-300  # A float holds a p-value below this with few digits, or not at all.
_MANY = 20


class RowNumbers(NamedTuple):
    """`numbers` are as in SiteEffects, with every row, and NaN where one has none."""

    numbers: dict[str, Floats]
    reading: list[tuple[str, str]]
    warnings: list[str]


def row_numbers_of(table: Table, at: EffectColumns, options: ReadOptions, own: Bools) -> RowNumbers:
    """`own` are the rows of the hypotheses' own test."""
    found = RowNumbers({}, [], [])

    def read(aspect: str, column: int, words: str = "{}") -> Floats:
        found.reading.append((aspect, words.format(repr(table.names[column]))))
        return parse_column(table, column, options.decimal)

    numbers = found.numbers
    if at.effect is not None:
        effect = read("effect", at.effect, "the logarithm of {}" if at.is_ratio else "{}")
        if at.is_ratio:
            why = "a ratio cannot be negative. If these are logarithms, give them as --effect."
            refuse(effect < 0, table.placing(at.effect), why)
        else:
            found.warnings.extend(_if_ratios(effect, table.names[at.effect], options))
        numbers["effect"] = np.log(effect) if at.is_ratio else effect
    if at.se is not None:
        numbers["se"] = read("se", at.se)
        why = (
            "a standard error cannot be negative. Check the column, and write a missing one as NA."
        )
        refuse(numbers["se"] < 0, table.placing(at.se), why)
        numbers["z"] = numbers["effect"] / numbers["se"]
    elif at.statistic is not None:
        statistics = read("se", at.statistic, "the effect over {}, for --model fixed or random")
        numbers["se"] = _filled(np.abs(numbers["effect"] / statistics), "se")
    if at.z is not None:
        numbers["z"] = read("z", at.z)
        if "effect" in numbers:
            numbers["z"] = _with_signs(numbers["z"], numbers["effect"], table.placing(at.z))
    elif at.p_value is not None:
        numbers["z"] = _from_p_values(table, at.p_value, found, options)
    _add_sizes(table, found, options, own)
    found.warnings.extend(_if_shrunken(table))
    return found


def _with_signs(z: Floats, effects: Floats, where: Callable[[int], str]) -> Floats:
    """Some tables give only the size of z."""
    if not (z < 0).any():
        return np.where(effects < 0, -z, z)
    why = "z and the effect differ in sign. Check both, and name the right one alone."
    refuse(z * effects < 0, where, why)
    return z


def _filled(values: Floats, column: str) -> Floats:
    """With their median wherever one is not usable."""
    usable = is_usable(column, values)
    if usable.all() or not usable.any():
        return values
    return np.where(usable, values, median_of(values[usable]))


def _if_ratios(effects: Floats, name: str, options: ReadOptions) -> list[str]:
    """Ratios that are taken for effects would make every row a discovery."""
    sample = effects[:: len(effects) // 10_000 + 1]
    sample = sample[np.isfinite(sample)]
    if len(sample) < _MANY or (sample < 0).any() or not 0.8 < np.median(sample) < 1.25:
        return []
    said = f"column {name!r} is never negative and lies around 1, as odds ratios do. If it holds"
    if options.effect:
        return [f"{said} those, give it as --odds-ratio."]
    raise InputError(f"{said} those, give it as --odds-ratio, and else as --effect.")


def _if_shrunken(table: Table) -> list[str]:
    if not (table.matching("lfcSE") and table.matching("baseMean")) or table.matching("stat"):
        return []
    return [
        "it has no column 'stat', as after DESeq2's lfcShrink. Shrunken fold changes bias a pooled "
        "effect. Give the table of results(), or use --model stouffer."
    ]


def _from_p_values(table: Table, at: int, found: RowNumbers, options: ReadOptions) -> Floats:
    """An effect of 0 counts as positive, as in METAL. effect / se stands in for a p-value of 0."""
    from scipy.special import ndtri, ndtri_exp

    name = table.names[at]
    found.reading.append(("z", f"from the two-sided p-values in {name!r}, and the effect's sign"))
    if p_value_names.named_as_log(name):
        written = parse_column(table, at, options.decimal)
        p = as_p_values(written.copy(), name, table.placing(at))
        tiny = np.flatnonzero(p < _TINY)
        log10_tiny = -np.abs(written[tiny])
    else:
        p = as_p_values(p_values.parse_bounded(table, at, options), name, table.placing(at))
        tiny = np.flatnonzero(p < _TINY)
        log10_tiny = _log10_as_written(table.cells(at).gather(tiny), p[tiny])
    sizes = -ndtri(p / 2)
    sizes[tiny] = -ndtri_exp(math.log(10) * log10_tiny - math.log(2))
    effects, by_se = found.numbers["effect"], found.numbers.get("z")
    if by_se is not None:
        tool = tools.recognize_p_values(table)  # DESeq2 gives an outlier no p-value.
        unknown = np.isinf(sizes) if tool and tool.filters else ~np.isfinite(sizes)
        sizes[unknown] = np.abs(by_se[unknown])
    elif (zero := np.isinf(sizes)).any() and (finite := sizes[np.isfinite(sizes)]).size:
        sizes[zero] = finite.max()
        said = "of 0 counted as the smallest other one. Give more digits, or --se."
        found.warnings.append(f"{counted(int(zero.sum()), 'p-value')} {said}")
    return np.where(effects < 0, -sizes, sizes)


def _log10_as_written(cells: pl.Series, parsed: Floats) -> Floats:
    """From the digits, so that 1e-400 survives."""
    if cells.dtype != pl.String:
        return np.log10(parsed)
    parts = cells.str.replace(",", ".").str.extract_groups(r"([\d.]+)[eE](-\d+)\s*$")
    digits, exponent = (own.cast(pl.Float64, strict=False) for own in parts.struct.unnest())
    exact = (digits.log10() + exponent).to_numpy()
    return np.where(np.isnan(exact), np.log10(parsed), exact)


def _add_sizes(table: Table, found: RowNumbers, options: ReadOptions, own: Bools) -> None:
    """Any weights keep a test valid, so a row without a size gets the median."""
    if not (columns := effect_names.size_columns(table, options)):
        for size in options.sample_sizes:
            found.numbers["n"] = np.full(table.height, size)
            found.reading.append(("n", f"{size:,g}"))
        return
    # Where the effects have decimal commas, 1.467 people are 1,467.
    decimal = options.decimal or ("," if "decimal mark" in dict(table.reading) else None)
    sizes = np.sum([parse_column(table, at, decimal) for at in columns], axis=0)
    found.reading.append(("n", " + ".join(repr(table.names[at]) for at in columns)))
    if not (usable := is_usable("n", sizes)).any():
        raise InputError(
            f"column {table.names[columns[0]]!r} holds no sample size. Name another with --n."
        )
    found.numbers["n"] = _filled(sizes, "n")
    if lacking := np.count_nonzero(~usable & own & np.isfinite(found.numbers["z"])):
        found.warnings.append(
            f"{counted(int(lacking), 'row')} without a sample size got the median."
        )
