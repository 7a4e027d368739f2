"""Each row's effect, standard error, z and sample size, from the columns that a table has."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.base.errors import ColumnError
from starfdr_common.base.text import counted
from starfdr_common.kinds.effects.columns import effect_names
from starfdr_common.kinds.effects.columns.effect_checks import (
    FEW_DEGREES,
    Comparison,
    compare_tests,
    look_like_ratios,
    reach_of,
)
from starfdr_common.kinds.effects.columns.effect_names import EffectColumns
from starfdr_common.kinds.effects.columns.sizes import sizes_of
from starfdr_common.kinds.effects.options import EffectsReadOptions
from starfdr_common.kinds.effects.stats.site import is_usable, median_of
from starfdr_common.kinds.p_values.columns import p_value_names
from starfdr_common.kinds.p_values.columns.bounded import parse_bounded
from starfdr_common.kinds.p_values.columns.tools import recognize_p_values
from starfdr_common.kinds.p_values.columns.values import as_p_values, raise_rounded
from starfdr_common.tables.formats.faults import refuse
from starfdr_common.tables.formats.numbers import as_computed, numbers_or_missing, parse_column
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import words_of
from starfdr_common.tables.row_names import find_columns
from starfdr_common.tables.values import missing_code

_TINY = 1e-300  # A float holds a p-value below this with few digits, or not at all.
# A few impossible rows in a large file are accidents. More of them show a wrong column.
_LARGE, _ROWS_FOR_AN_IMPOSSIBLE_ONE = 1000, 100


@dataclass
class RowNumbers:
    """`numbers` are as in SiteEffects, with every row, and NaN where one has none.

    With `p_differs`, the table's own tests are not those of effect / se. Up to `spare` rows may be
    `impossible`. `people` holds each row's number of subjects.
    """

    impossible: Bools
    spare: int
    people: Floats | None = None
    numbers: dict[str, Floats] = field(default_factory=dict)
    reading: list[tuple[str, str]] = field(default_factory=list)
    p_values: Floats | None = None
    p_differs: bool = False

    def spares(self, bad: Bools) -> bool:
        """Mark these rows as impossible and return True, unless the table would have too many."""
        if is_few := not bad.any() or np.count_nonzero(self.impossible | bad) <= self.spare:
            self.impossible |= bad
        return bool(is_few)

    def rule_out(self, bad: Bools, where: Callable[[int], str], why: str) -> None:
        if not self.spares(bad):
            refuse(bad, where, why)


def row_numbers_of(
    table: Table, at: EffectColumns, options: EffectsReadOptions, is_own_test: Bools
) -> RowNumbers:
    """Return the numbers of each row, and add any mends and doubts to the table's."""
    shown = compare_tests(table, at, options)
    at = _as_borne_out(table, at, shown, options)
    is_large = table.height >= _LARGE and options.missing != "error"
    spare = is_large * table.height // _ROWS_FOR_AN_IMPOSSIBLE_ONE
    found = RowNumbers(np.zeros(table.height, dtype=bool), spare, p_differs=shown.p_differs)
    numbers = found.numbers

    def read(aspect: str, column: int, words: str = "{}") -> Floats:
        found.reading.append((aspect, words.format(repr(table.names[column]))))
        return parse_column(table, column, options.decimal)

    def read_size(column: int, words: str = "{}") -> Floats:
        values = read("se", column, words)
        why = "a standard error cannot be negative. If this means missing, give it as --na."
        found.rule_out(values < 0, table.placing(column), why)
        return values

    if at.effect is not None:
        effect = read("effect", at.effect, "the logarithm of {}" if at.is_ratio else "{}")
        table.doubts |= missing_code(effect, table.names[at.effect])
        if at.is_ratio:
            why = "a ratio cannot be negative. If these are logarithms, give them as --effect."
            found.rule_out(effect < 0, table.placing(at.effect), why)
        elif not (shown.is_borne_out or options.effect):
            _refuse_ratios(effect, table.names[at.effect])
        numbers["effect"] = np.log(effect) if at.is_ratio else effect
        if at.se is not None and shown.se_is_of_ratio and at.is_ratio:
            numbers["se"] = read_size(at.se, "{} over the ratio") / effect
        elif at.se is not None:
            numbers["se"] = read_size(at.se)
        elif at.variance is not None:
            numbers["se"] = np.sqrt(read_size(at.variance, "the square root of {}"))
        elif at.limits is not None:
            numbers["se"] = _from_limits(table, at, found, options)
        elif at.statistic is not None:
            words = "the effect over {}, for --model fixed or random"
            numbers["se"] = np.abs(numbers["effect"] / read("se", at.statistic, words))
    if at.states_se:
        numbers["z"] = numbers["effect"] / numbers["se"]
    elif "se" in numbers:
        numbers["se"] = _filled(numbers["se"], "se")
    if at.z is not None:
        numbers["z"] = read("z", at.z)
        table.doubts |= missing_code(numbers["z"], table.names[at.z])
        if "effect" in numbers:
            numbers["z"] = _with_signs(found, table.placing(at.z))
    if at.p_value is not None and (at.z is None or at.effect is None):
        numbers["z"] = _from_p_values(table, at.p_value, found, options)
    _add_sizes(table, found, options, is_own_test)
    if at.p_value is None and at.z is None and not at.is_ratio:  # A ratio's test is a z.
        _from_degrees(table, found, options)
    return found


def _as_borne_out(
    table: Table, at: EffectColumns, shown: Comparison, options: EffectsReadOptions
) -> EffectColumns:
    """Return the columns as the table's own tests show them, unless a flag has said otherwise."""
    if shown.doubt:
        table.doubts[shown.doubt] = ""
    if shown.is_ratio and not at.is_ratio and at.effect is not None:
        said = f"the table's own tests show that {table.names[at.effect]!r} holds ratios"
        if effect_names.named(table, options.effect) is not None:
            table.doubts["other-test"] = f"Here {said}, so give it as --odds-ratio."
            return at
        table.warnings.append(f"{said}. Their logarithms are pooled, as with --odds-ratio.")
        at = replace(at, is_ratio=True)
    if shown.se_is_of_ratio and at.se is not None:
        table.warnings.append(
            f"{table.names[at.se]!r} is the standard error of the ratio itself, as Stata prints "
            "it. That of the logarithm was worked out from it."
        )
    if shown.p_is_one_sided and at.p_value is not None:
        table.warnings.append(f"{table.names[at.p_value]!r} is one-sided, and was passed over.")
        at = replace(at, p_value=None)
    if shown.p_differs and at.effect is None and options.z:
        table.doubts["small-samples"] = ""
    elif shown.p_differs and at.effect is None:
        table.warnings.append("its z is not that of its p-values, so the p-values were taken.")
        at = replace(at, p_value=effect_names.p_value_column(table))
    return at


def _from_limits(
    table: Table, at: EffectColumns, found: RowNumbers, options: EffectsReadOptions
) -> Floats:
    assert at.limits
    names = " to ".join(repr(table.names[place]) for place in at.limits)
    found.reading.append(("se", f"from the interval {names}"))
    parse = parse_column if at.states_se else numbers_or_missing
    low, high = (parse(table, place, options.decimal) for place in at.limits)
    if at.is_ratio:
        low, high = np.log(low), np.log(high)
    if at.states_se:
        effect, slack = found.numbers["effect"], (high - low) / 10
        why = "the effect lies outside its interval. Check the row, or give --se."
        is_outside = (effect < low - slack) | (effect > high + slack)
        found.rule_out(is_outside, table.placing(at.limits[0]), why)
    return np.abs(high - low) / (2 * reach_of(table.names[at.limits[0]]))


def _from_degrees(table: Table, found: RowNumbers, options: EffectsReadOptions) -> None:
    """Treat effect / se as a t-statistic if there are few degrees of freedom and no p-values."""
    from scipy.special import ndtri, stdtr

    if (at := effect_names.usual(table, "df dof dfresidual residualdf")) is not None:
        degrees, most = numbers_or_missing(table, at, options.decimal), FEW_DEGREES
    elif "n" in found.numbers:
        degrees, most = found.numbers["n"] - 2, FEW_DEGREES // 2
    elif len(groups := find_columns(table, ("n1|n1i", "n2|n2i"))) == 2:
        first, second = (numbers_or_missing(table, at, options.decimal) for at in groups)
        degrees, most = first + second - 2, FEW_DEGREES // 2
    else:
        test = effect_names.test_column(table)
        if test is not None and re.match(
            r"t\b|t ?(stat|val)|statistic", words_of(table.names[test])
        ):
            shown = f"It has {table.names[test]!r}, and neither p-values nor a sample size."
            table.doubts["small-samples"] = shown
        return
    is_known = degrees > 1  # A 1 may be the degrees of freedom of a chi-squared.
    if not is_known.any() or median_of(degrees[is_known]) >= most:
        return
    t = found.numbers["z"]
    z = -np.sign(t) * ndtri(stdtr(degrees, -np.abs(t)))
    found.numbers["z"], found.p_differs = np.where(is_known & np.isfinite(z), z, t), True
    found.reading.append(("z", "from effect / se as a t-statistic, since the sample is small"))


def _with_signs(found: RowNumbers, where: Callable[[int], str]) -> Floats:
    """Return z with the effects' signs, since some tables give only its size."""
    z, effects = found.numbers["z"], found.numbers["effect"]
    if not (z < 0).any():
        return np.where(effects < 0, -z, z)
    why = "z and the effect differ in sign. Check both, and name the right one alone."
    found.rule_out(z * effects < 0, where, why)
    return z


def _filled(values: Floats, column: str) -> Floats:
    """Return the values, with their median wherever one is not usable."""
    usable = is_usable(column, values)
    if usable.all() or not usable.any():
        return values
    return np.where(usable, values, median_of(values[usable]))


def _refuse_ratios(effects: Floats, name: str) -> None:
    """Refuse ratios that are named as effects, since every row would be a discovery."""
    if look_like_ratios(effects):
        raise ColumnError(
            f"column {name!r} is never negative and lies around 1, as odds ratios do. If it holds "
            "those, give it as --odds-ratio, and else as --effect."
        )


def _from_p_values(table: Table, at: int, found: RowNumbers, options: EffectsReadOptions) -> Floats:
    """Return z from the p-values and the effects' signs.

    An effect of 0 counts as positive, as in METAL. effect / se stands in for a p-value of 0.
    """
    from scipy.special import ndtri, ndtri_exp

    name = table.names[at]
    found.reading.append(("z", f"from the two-sided p-values in {name!r}, and the effect's sign"))
    if p_value_names.named_as_log(name):
        written = parse_column(table, at, options.decimal)
        if found.spares(odd := min(written < 0, written > 0, key=np.count_nonzero)):
            written[odd] = np.nan
        p = as_p_values(written.copy(), name, table.placing(at))
        tiny = np.flatnonzero(p < _TINY)
        log10_tiny = -np.abs(written[tiny])
    else:
        p = parse_bounded(table, at, options)
        if found.spares(odd := (p < 0) | (p > 1)):
            p[odd] = np.nan
        p = as_p_values(p, name, table.placing(at))
        if "z" not in found.numbers or found.p_differs:
            table.warnings += raise_rounded(p)
        tiny = np.flatnonzero(p < _TINY)
        log10_tiny = _log10_as_written(table.cells(at).gather(tiny), p[tiny])
    sizes = -ndtri(p / 2)
    sizes[tiny] = -ndtri_exp(math.log(10) * log10_tiny - math.log(2))
    found.p_values, by_se = p, found.numbers.get("z")
    effects = found.numbers["effect" if "effect" in found.numbers else "z"]
    if by_se is not None:
        tool = recognize_p_values(table)  # DESeq2 gives an outlier no p-value.
        unknown = np.isinf(sizes) if tool and tool.filters_rows else ~np.isfinite(sizes)
        if table.cells(at).dtype == pl.String and not found.p_differs:  # <0.001 tells less.
            rows = np.flatnonzero(np.abs(by_se) > sizes + 0.1)
            unknown[rows] |= table.cells(at).gather(rows).str.contains("[<>≤≥]").to_numpy()
        sizes[unknown] = np.abs(by_se[unknown])
    elif (zero := np.isinf(sizes)).any() and (finite := sizes[np.isfinite(sizes)]).size:
        sizes[zero] = finite.max()
        said = "of 0 counted as the smallest other one. Give more digits, or --se."
        table.warnings.append(f"{counted(int(zero.sum()), 'p-value')} {said}")
    return np.where(effects < 0, -sizes, sizes)


def _log10_as_written(cells: pl.Series, parsed: Floats) -> Floats:
    """Return log10 of each cell from its digits, so that 1e-400 does not underflow."""
    if cells.dtype != pl.String:
        return np.log10(parsed)
    parts = as_computed(cells).str.replace(",", ".").str.extract_groups(r"([\d.]+)[eE](-\d+)\s*$")
    digits, exponent = (part.cast(pl.Float64, strict=False) for part in parts.struct.unnest())
    exact = (digits.log10() + exponent).to_numpy()
    return np.where(np.isnan(exact), np.log10(parsed), exact)


def _add_sizes(
    table: Table, found: RowNumbers, options: EffectsReadOptions, is_own_test: Bools
) -> None:
    """Add each row's sample size.

    Any weights keep a test valid, so a row without a size gets the median.
    """
    if (sizes := sizes_of(table, options)) is None:
        return
    found.reading.append(("n", sizes.words))
    if not (usable := is_usable("n", sizes.weights)).any():
        raise ColumnError(f"{sizes.words} holds no sample size. Name another column with --n.")
    found.numbers["n"] = _filled(sizes.weights, "n")
    found.people = _filled(sizes.people, "n") if options.min_mac else None
    if lacking := np.count_nonzero(~usable & is_own_test & np.isfinite(found.numbers["z"])):
        table.warnings.append(
            f"{counted(int(lacking), 'row')} without a sample size got the median."
        )
