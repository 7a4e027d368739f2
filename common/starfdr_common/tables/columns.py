"""Which columns of a table hold the statistics, and the datasets that they make."""

import shlex
from dataclasses import replace

import polars as pl

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import AmbiguousFileError, ColumnError, OptionError
from starfdr_common.base.text import listing
from starfdr_common.data.dataset import Dataset
from starfdr_common.kinds.effects import read as effects
from starfdr_common.kinds.effects.columns import effect_names
from starfdr_common.kinds.effects.columns.alleles import alleles_of_signs
from starfdr_common.kinds.effects.columns.intervals import with_limits
from starfdr_common.kinds.p_values import read as p_values
from starfdr_common.kinds.p_values.columns.p_value_names import wrong_way_round
from starfdr_common.kinds.signed.columns import evidence, matches
from starfdr_common.kinds.signed.columns.statistic import statistic_of
from starfdr_common.kinds.subjects import columns as subjects
from starfdr_common.kinds.subjects import read as tables
from starfdr_common.tables import naming, tidying
from starfdr_common.tables.formats.numbers import is_empty, is_numeric
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import STATISTIC_NAMES, ReadOptions, plain
from starfdr_common.tables.strata import described, strata_of
from starfdr_common.tables.values import is_ranked, of_signed, refuse_asymmetric
from starfdr_common.v1 import node_pb2 as pb


def _roles(
    table: Table, options: ReadOptions, p_column: int | None
) -> tuple[list[int], list[int], int | None]:
    """The columns of the statistics and of the ids, and the one that splits the rows."""
    id_columns = naming.id_columns(table, options)
    split = None if options.split_by is None else table.find(options.split_by)
    named = [table.find(name) for name in options.statistic_columns]
    if len(set(named)) < len(named):
        raise OptionError("one column is named twice for the statistics. Name each once.")
    taken = {*naming.row_labels(table), *id_columns, *table.matching("id"), split}
    taken |= {*_strata_column(table, options)}
    chosen = named or [_default_column(table, taken) if p_column is None else p_column]
    if not options.id:
        id_columns = [at for at in id_columns if at not in chosen]
        if p_column is not None:
            id_columns = naming.or_distinct_text(table, id_columns, {p_column, split})
    return chosen, id_columns, split


def _strata_column(table: Table, options: ReadOptions) -> list[int]:
    return [] if options.strata is None else [table.find(options.strata)]


def number_columns(table: Table, options: ReadOptions) -> set[int]:
    """The columns that are needed as plain numbers only."""
    if options.decimal == "," or tidying.is_shifted(table):
        return set()
    if tables.holds_subjects(options):
        return subjects.number_columns(table, options)
    if at := effects.columns_of(table, options):
        return effects.number_columns(table, at, options)
    p_column = p_values.column_of(table, options)
    if p_column is None and matches.holds_matches(table, options):
        return set()
    chosen, id_columns, split = _roles(table, options, p_column)
    return set(chosen) - {*id_columns, split, *map(table.find, options.keep)}


def datasets_of(
    table: Table, options: ReadOptions, decoy_table: Table | None = None
) -> list[Dataset]:
    table = tidying.tidied(table, options)
    if tables.holds_subjects(options):
        datasets = tables.datasets_of(table, options)
    elif at_effects := effects.columns_of(of_effects := with_limits(table), options):
        datasets = effects.datasets_of(of_effects, at_effects, options)
    elif (p_column := p_values.column_of(table, options)) is None and matches.holds_matches(
        table, options
    ):
        decoy_table = decoy_table and tidying.tidied(decoy_table, options)
        datasets = matches.datasets_of(table, decoy_table, options)
    else:
        datasets = _of_columns(table, p_column, options)
    return [replace(own, doubts={**table.doubts, **own.doubts}) for own in datasets]


def _of_columns(table: Table, p_column: int | None, options: ReadOptions) -> list[Dataset]:
    """Return the datasets of a table with one p-value or one signed statistic in each row."""
    if options.lower_is_better and options.target is None:
        raise OptionError("--lower-is-better is for scores. Give --score, or --target and --decoy.")
    chosen, id_columns, split = _roles(table, options, p_column)
    ids = naming.joined([table.text(at) for at in id_columns]) if id_columns else None
    kept = {table.names[at]: table.text(at) for at in map(table.find, options.keep)}

    naming.check_dates(table, ids)
    if p_column is None:
        _refuse_a_guess(table, chosen[0], options)
    warnings = list(table.warnings)
    warnings += naming.guessed_ids(table, [*kept.values(), *([] if ids is None else [ids])])
    strata, of_strata = strata_of([table], options, chosen)
    warnings += of_strata
    used = {*chosen, split, *_strata_column(table, options)}
    groups = [[at] for at in chosen] if options.column else [chosen]
    datasets: list[Dataset] = []
    absent = None
    for group in groups:
        if p_column is None:
            statistic, formula = _signed(table, group, options)
        else:
            statistic, formula, absent = p_values.p_values_of(table, p_column, options)
        _refuse_a_header(table, statistic)
        reading = [
            ("columns", table.listed()),
            ("statistic", formula),
            ("id", naming.describe(table, id_columns)),
            *described(strata),
        ]
        datasets.append(
            replace(
                statistic,
                ids=ids,
                label=table.names[group[0]] if len(groups) > 1 else None,
                warnings=(*statistic.warnings, *([] if datasets else warnings)),
                reading=tuple(table.reading + reading),
                kept=pl.DataFrame(kept) if kept else None,
                unused_names=not options.id and _have_moved(table, id_columns, used, statistic),
                default_index=table.default_index and ids is None,
                column=_measure([table.names[at] for at in group], options),
                strata=strata,
            )
        )
    if split is None:
        return [_with_absent(own, absent) for own in datasets]
    nodes = naming.groups(table.filled(split, "--split-by"))
    return [
        _with_absent(part, None if absent is None else absent[rows])
        for dataset in datasets
        for part, (_, rows) in zip(_split(dataset, nodes), nodes, strict=True)
    ]


def _with_absent(dataset: Dataset, absent: Floats | None) -> Dataset:
    return dataset if absent is None else p_values.with_absent_tests(dataset, round(absent.sum()))


def _have_moved(table: Table, id_columns: list[int], used: set[int | None], found: Dataset) -> bool:
    """Test whether ids that only count the rows may count other hypotheses at another site."""
    if not naming.only_count_rows(table, id_columns):
        return False
    is_unsure = table.has_gaps or is_ranked(found.values)
    return is_unsure or naming.has_unused_names(table, id_columns, used)


def _refuse_a_header(table: Table, found: Dataset) -> None:
    """Refuse a first row that may be a header, if it would be the strongest discovery."""
    if table.first_row is None or len(found.values) < 2:
        return
    first, others = found.values[0], found.values[1:]
    if abs(first) > abs(others).max() if found.kind.has_signs else first < 1e-300:
        raise AmbiguousFileError(table.first_row)


def _signed(table: Table, group: list[int], options: ReadOptions) -> tuple[Dataset, str]:
    """`statistic_of`, checked against what the file shows of its symmetry."""
    against = None
    if options.target is not None:  # First, since flags such as + are no numbers.
        against = evidence.against_decoys(table, group[0], group[1:])
        refuse_asymmetric(against, options)
    statistic, formula = statistic_of(table, group, options)
    if options.target is None and not options.knockoffs:
        against = evidence.against_column(table, group[0], statistic.values, options)
    doubts = refuse_asymmetric(against, options)
    name = table.names[group[0]]
    if options.target is not None:
        doubts |= wrong_way_round(name, statistic.values, lower_is_better=options.lower_is_better)
    if options.knockoffs and evidence.repeats_groups(table, statistic.values, options):
        doubts[pb.DOUBT_REPEATED_GROUPS] = ""
    if len(group) == 1:
        is_chosen = options.names_signed or plain(name) in STATISTIC_NAMES
        doubts |= of_signed(statistic.values, name, is_chosen=is_chosen)
        doubts |= {pb.DOUBT_EFFECTS: ""} if evidence.named_as_effects(table, group[0]) else {}
    if len(group) == 1 and (alleles := alleles_of_signs(table, group[0], options)):
        is_sure = bool(options.effect_allele) or effect_names.named_as_directed(name)
        statistic = replace(
            statistic, alleles=alleles.effect, other_alleles=alleles.other, follows_allele=is_sure
        )
    return replace(statistic, doubts=doubts), formula


def _measure(names: list[str], options: ReadOptions) -> str | None:
    """Of the columns that make a statistic. A table without a header only numbers them."""
    if not all(names) or any(name.isdecimal() for name in names):
        return None
    if options.paired:
        return " - ".join(names)
    return f"signed {names[1]}" if options.knockoffs else names[0]


def _refuse_a_guess(table: Table, chosen: int, options: ReadOptions) -> None:
    """Refuse a statistic that was found by elimination, where the table speaks against it."""
    name = table.names[chosen]
    is_tidy = plain(name) == "statistic" and any(map(table.matching, ("estimate", "parameter")))
    if options.names_signed or (plain(name) in STATISTIC_NAMES and not is_tidy):
        return
    confirm = f"give {shlex.join(['--column', name])}"
    if is_tidy or evidence.named_as_effects(table, chosen):
        raise ColumnError(
            f"by its name, column {name!r} holds fold changes or t-statistics. Their signs are not "
            "independent if they come from the same subjects, and far too many are then selected. "
            f"Give the table with its p-values. If the signs are independent, {confirm}."
        )
    for rival, column in zip(table.names, table.columns, strict=True):
        if rival and is_empty(column):
            raise ColumnError(
                f"column {rival!r} holds no values. If {name!r} is the statistic, {confirm}."
            )


def _default_column(table: Table, taken: set[int | None]) -> int:
    for name in STATISTIC_NAMES:
        for spelling in (name.upper(), name):
            if table.matching(spelling):
                return table.find(spelling)
    if (lone := naming.lone_column(table, taken)) is not None:
        return lone
    numeric = [at for at, own in enumerate(table.columns) if at not in taken and is_numeric(own)]
    names = listing([repr(table.names[at]) for at in numeric], 40)
    found = f"several columns hold numbers ({names})" if numeric else "no column holds numbers"
    if table.matching("kappa") and table.matching("tau"):
        fix = "It has kappa and tau, so give --knockoffs M, with the number of knockoffs"
    elif effect_names.usual_columns(table):
        fix = (
            "To read its effects, give --method meta-analysis, or to a node --allow effects, or to "
            "inspect --effects. For a signed statistic, choose it with --column"
        )
    else:
        fix = "Choose with --column, --paired, --target and --decoy, or --score and --label"
        likely = " or ".join(map(shlex.quote, p_values.candidates(table)[:10]))
        fix += f". For p-values, give --p-value {likely or 'NAME'}"
        fix += ". If each row is a subject, give --outcome NAME"
    raise ColumnError(
        f"none of its columns is called W or statistic, and {found}. {fix}. "
        f"Its columns are {table.listed()}."
    )


def _split(dataset: Dataset, groups: list[tuple[str, Ints]]) -> list[Dataset]:
    return [
        replace(
            dataset,
            values=dataset.values[rows],
            ids=pl.Series(rows + 1).cast(pl.String)
            if dataset.ids is None
            else dataset.ids.gather(rows),
            label=key if dataset.label is None else f"{dataset.label}:{key}",
            warnings=() if at else dataset.warnings,
            shown=None if dataset.shown is None else dataset.shown[rows],
            kept=None if dataset.kept is None else dataset.kept[rows],
            default_index=False,
            alleles=None if dataset.alleles is None else dataset.alleles.gather(rows),
            other_alleles=None if dataset.other_alleles is None else dataset.other_alleles[rows],
            strata=dataset.strata and dataset.strata.at(rows),
        )
        for at, (key, rows) in enumerate(groups)
    ]
