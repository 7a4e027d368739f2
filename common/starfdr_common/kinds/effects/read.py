"""From a table to a site's effects. Each row that cannot be used is counted, by its cause."""

from dataclasses import replace

import numpy as np
import polars as pl

from starfdr_common.base import limits
from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.base.errors import BadValueError, IdsError, TooLargeError, TooLittleDataError
from starfdr_common.data.dataset import Dataset
from starfdr_common.kinds.effects import EFFECTS
from starfdr_common.kinds.effects.columns import effect_names, effect_rows, frequencies
from starfdr_common.kinds.effects.columns.effect_names import EffectColumns
from starfdr_common.kinds.effects.columns.effect_numbers import RowNumbers, row_numbers_of
from starfdr_common.kinds.effects.columns.effect_rows import RowNames
from starfdr_common.kinds.effects.columns.layouts import in_usual_columns, is_gwas_vcf
from starfdr_common.kinds.effects.columns.repeats import without_repeats
from starfdr_common.kinds.effects.columns.sizes import size_columns
from starfdr_common.kinds.effects.dataset import EffectsDataset
from starfdr_common.kinds.effects.left_out import CAUSES, in_words
from starfdr_common.kinds.effects.options import EffectsReadOptions
from starfdr_common.kinds.effects.stats import site
from starfdr_common.kinds.effects.stats.pooling import log_p_of
from starfdr_common.kinds.effects.stats.site import SiteEffects, Survey
from starfdr_common.kinds.effects.stats.variants import MatchedBy, distinct_ids, frequency_bins
from starfdr_common.kinds.p_values.columns import filters
from starfdr_common.kinds.p_values.columns.tested import of_own_test, was_tested
from starfdr_common.kinds.signed import SIGNED
from starfdr_common.tables import row_names
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.reader import ListColumn, Reader
from starfdr_common.tables.values import is_ranked


def _is_meant(table: Table, options: EffectsReadOptions) -> bool:
    """Test whether to look for effects. A GWAS-VCF holds no other kind of data."""
    named = options.named_kinds
    is_expected = EFFECTS in named or options.expected is EFFECTS or is_gwas_vcf(table)
    return is_expected and SIGNED not in named


def _columns_of(table: Table, options: EffectsReadOptions) -> EffectColumns | None:
    """Return its columns of effects, or None if it holds signed statistics instead."""
    found = effect_names.effect_columns(table, options)
    if found or (EFFECTS not in options.named_kinds and effect_names.has_signed_statistic(table)):
        return found
    raise effect_names.none_found(table)


def number_columns(table: Table, options: EffectsReadOptions) -> set[int] | None:
    """Return the columns to parse as floats. A p-value may be too small for one."""
    if not _is_meant(table, options) or (at := _columns_of(table, options)) is None:
        return None
    numbers = {at.effect, at.se, at.z, at.statistic, *size_columns(table, options)}
    texts = {*effect_rows.id_columns(table, options, numbers), *map(table.find, options.keep)}
    texts |= {table.find(options.split_by)} if options.split_by else set()
    numbers |= {effect_rows.position_column(table), frequencies.frequency_column(table, options)}
    numbers.add(frequencies.quality_column(table, options))
    return {place for place in numbers if place is not None} - texts


def datasets_of(table: Table, options: EffectsReadOptions) -> list[Dataset] | None:
    if not _is_meant(table, options):
        return None
    table = in_usual_columns(table, options)
    if (at := _columns_of(table, options)) is None:
        return None
    split = None if options.split_by is None else table.find(options.split_by)
    names = effect_rows.names_of_rows(table, options, at, split)
    is_own = of_own_test(table)
    with np.errstate(all="ignore"):
        found = row_numbers_of(table, at, options, is_own)
        numbers = found.numbers
        passes = _checks(names, found, at, is_own, was_tested(table))
        _add_doubts(table, names, found, passes, options)
        if options.missing == "error":
            _refuse_missing(passes)
        _add_frequencies(table, names, found, options)
        passes += frequencies.filters_of(table, numbers.get("frequency"), found.people, options)
    kept = pl.DataFrame({table.names[c]: table.text(c) for c in map(table.find, options.keep)})
    warnings = table.warnings + row_names.guessed_ids(table, [names.listed["id"], *kept])
    warnings += _unused_flags(table, at, options)
    reading = [*table.reading, ("columns", table.listed()), *found.reading, *names.reading]
    groups: list[tuple[str | None, Ints]] = [(None, np.arange(table.height))]
    if split is not None:
        groups = [*row_names.groups(table.filled(split, "--split-by"))]
    datasets: list[Dataset] = []
    for label, group in groups:
        whole = SiteEffects(names.listed, numbers, Survey(columns=()))
        rows, effects = _usable(whole, group, passes, names.has_own_id)
        if table.files and effects.survey.left_out.get("repeated-id", 0) > len(rows):
            raise IdsError(
                "its files have the same ids, so they are no parts of one table. If each is a "
                "site, give the files themselves."
            )
        effects = _surveyed(effects, at, names, found)
        datasets.append(
            EffectsDataset(
                effects.numbers["z"],
                distinct_ids(effects.listed),
                label,
                warnings=() if datasets else tuple(warnings),
                reading=tuple(reading),
                kept=kept[rows] if options.keep else None,
                rows=rows,
                effects=effects,
            )
        )
    return datasets


READER = Reader(
    datasets_of,
    number_columns,
    effect_names.named_as_numbers,
    list_columns={
        "effect_allele": ListColumn(pl.String),
        "other_allele": ListColumn(pl.String, needs="effect_allele"),
        "chromosome": ListColumn(pl.UInt8, needs="position"),
        "position": ListColumn(pl.UInt32, needs="chromosome"),
    },
)


def _add_doubts(
    table: Table,
    names: RowNames,
    found: RowNumbers,
    passes: list[tuple[str, Bools]],
    options: EffectsReadOptions,
) -> None:
    rules = names.listed.get_column("matched_by", default=None)
    if rules is None or (rules == MatchedBy.ID.value).any():
        row_names.check_dates(table, names.listed["id"])
    results = (values for name, values in found.numbers.items() if name in ("z", "effect"))
    if names.is_numbered and any(is_ranked(values, fewest=8) for values in results):
        table.doubts["matched-by-row"] = "Its rows are sorted by their results."
    elif names.has_unused_names:
        table.doubts["matched-by-row"] = f"Its columns are {table.listed()}."
    effects, p_values = found.numbers.get("effect"), found.p_values
    if not (is_test := passes[0][1] & passes[1][1]).all():
        effects = None if effects is None else effects[is_test]
        p_values = None if p_values is None else np.where(is_test, p_values, np.nan)
    if shown := filters.filtering_of(table, p_values, effects, options).evidence:
        table.doubts["filtered"] = shown


def _add_frequencies(
    table: Table, names: RowNames, found: RowNumbers, options: EffectsReadOptions
) -> None:
    """Add each effect allele's frequency to the numbers, if the table has both."""
    at = frequencies.frequency_column(table, options)
    if at is None or "effect_allele" not in names.listed.columns:
        return
    if not np.isnan(values := frequencies.frequencies_in(table, at, options)).all():
        found.numbers["frequency"] = values
        found.reading.append(("frequency", repr(table.names[at])))


def _checks(
    names: RowNames, found: RowNumbers, at: EffectColumns, is_own: Bools, is_tested: Bools
) -> list[tuple[str, Bools]]:
    """Return the rows that pass each check. A row counts under the first that it fails."""
    passes = [("other-test", is_own), ("untested", is_tested), ("no-id", names.has_id)]
    passes.append(("impossible", ~found.impossible))
    numbers = found.numbers
    if "effect" in numbers:
        passes.append(("no-value", site.is_usable("effect", numbers["effect"])))
    if "se" in numbers:
        passes.append(
            ("no-se" if at.states_se else "no-value", site.is_usable("se", numbers["se"]))
        )
    passes.append(("no-value", site.is_usable("z", numbers["z"])))
    if "effect_allele" in names.listed.columns:
        passes.append(("no-allele", (names.listed["effect_allele"] != "").to_numpy()))
    return passes


def _refuse_missing(passes: list[tuple[str, Bools]]) -> None:
    for cause, passing in passes[2:]:
        if (failing := passes[0][1] & passes[1][1] & ~passing).any():
            raise BadValueError(
                f"row {failing.argmax() + 1} is one {CAUSES[cause]}. Fill it in, or drop "
                "--missing error."
            )


def _unused_flags(table: Table, at: EffectColumns, options: EffectsReadOptions) -> list[str]:
    """Warn of flags that name no column.

    Other files may have the column that this one lacks, or its name may be mistyped.
    """
    flags = {"--se": (options.se, at.se), "--p-value": (options.p_value, at.p_value)}
    said = []
    if options.frequency and effect_names.named(table, options.frequency) is None:
        said.append("it has no column that --frequency names, and was read without one.")
    for flag, (names, column) in flags.items():
        if names and column is None and at.effect is not None:
            said.append(f"it has no column that {flag} names, and was read without one.")
        elif column is None and effect_names.named(table, names) is not None:
            said.append(f"it was read by its z, so {flag} has no effect on it.")
    own_sizes = size_columns(table, options)
    if options.sample_sizes and own_sizes and not options.size_columns:
        name = table.names[own_sizes[0]]
        said.append(f"its sample sizes are those in {name!r}, and not the number that --n gives.")
    return said


def _usable(
    whole: SiteEffects, rows: Ints, passes: list[tuple[str, Bools]], has_own_id: Bools
) -> tuple[Ints, SiteEffects]:
    """Return the usable ones of these rows.

    No row of a repeated hypothesis is kept, since any choice could be wrong.
    """
    count = len(whole.listed)
    for cause, passing in passes:
        if not passing.all():
            passed = passing[rows]
            rows, whole = rows[passed], whole.noting(cause, len(rows) - int(passed.sum()))
    if len(rows) < count:
        whole, has_own_id = whole.at(rows), has_own_id[rows]
    listed, repeated = without_repeats(whole.listed, has_own_id)
    whole = replace(whole, listed=listed)
    if repeated.any():
        whole = replace(whole, repeated_id=listed["id"][int(repeated.argmax())])
        whole = whole.at(np.flatnonzero(~repeated)).noting("repeated-id", int(repeated.sum()))
        rows = rows[~repeated]
    if not len(rows):
        causes = in_words(whole.survey.left_out) or "only a header"
        raise TooLittleDataError(
            f"no row can be used: it has {causes}. Check its columns, and name its ids with --id."
        )
    if len(rows) > limits.EFFECT_ROWS:
        raise TooLargeError(
            f"it has more than {limits.EFFECT_ROWS:,} effects. Run each chromosome by itself."
        )
    return rows, whole


def _surveyed(
    effects: SiteEffects, at: EffectColumns, names: RowNames, found: RowNumbers
) -> SiteEffects:
    numbers, size = dict(effects.numbers), 0.0
    if (sizes := numbers.get("n")) is not None:
        size = site.median_of(sizes.copy()) if np.ptp(sizes) else float(numbers.pop("n")[0])
    by_se = numbers["effect"] / numbers["se"] if "se" in numbers else np.empty(0)
    survey = Survey(
        columns=tuple(numbers),
        has_derived_se="se" in numbers and not at.states_se,
        is_numbered=names.is_numbered,
        left_out=effects.survey.left_out,
        n=size,
        inflation=site.inflation_of(numbers["z"]),
        inflation_by_se=site.inflation_of(by_se),
        has_larger_p_values=len(by_se) > 0
        and (found.p_differs or _has_larger_p_values(numbers["z"], by_se)),
    )
    listed = effects.listed
    if "frequency" in numbers:
        listed = listed.with_columns(frequency_bin=frequency_bins(numbers["frequency"]))
    return replace(effects, listed=listed, numbers=numbers, survey=survey)


def _has_larger_p_values(z: Floats, by_se: Floats) -> bool:
    """Test whether the p-values exceed those of effect / se, where discoveries begin."""
    sizes = np.abs(by_se)
    rows = np.flatnonzero((sizes >= 3) & (sizes <= 5))
    excess = log_p_of(np.abs(z[rows]), 0) - log_p_of(sizes[rows], 0)
    return len(rows) >= 5 and bool(np.median(excess) > np.log(2))
