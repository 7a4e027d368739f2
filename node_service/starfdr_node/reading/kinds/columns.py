"""Which columns of a table hold the statistics, and the datasets that they make."""

import shlex
from dataclasses import replace

import polars as pl

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import InputError
from starfdr_common.base.text import listing
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.reading.dataset import Dataset
from starfdr_node.reading.formats.numbers import is_empty, is_numeric
from starfdr_node.reading.formats.table import Table
from starfdr_node.reading.kinds import (
    effect_names,
    effects,
    evidence,
    matches,
    naming,
    p_values,
    subjects,
    tables,
)
from starfdr_node.reading.kinds.alleles import alleles_of_signs
from starfdr_node.reading.kinds.p_value_names import wrong_way_round
from starfdr_node.reading.kinds.statistic import statistic_of
from starfdr_node.reading.kinds.strata import described, strata_of
from starfdr_node.reading.kinds.values import refuse_asymmetric
from starfdr_node.reading.options import STATISTIC_NAMES, ReadOptions, plain


def _roles(
    table: Table, options: ReadOptions, p_column: int | None
) -> tuple[list[int], list[int], int | None]:
    """The columns of the statistics and of the ids, and the one that splits the rows."""
    id_columns = naming.id_columns(table, options)
    split = None if options.split_by is None else table.find(options.split_by)
    named = [table.find(name) for name in options.statistic_columns]
    if len(set(named)) < len(named):
        raise InputError("one column is named twice for the statistics. Name each once.")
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
    if options.decimal == ",":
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
    if tables.holds_subjects(options):
        return tables.datasets_of(table, options)
    if at_effects := effects.columns_of(table, options):
        return effects.datasets_of(table, at_effects, options)
    p_column = p_values.column_of(table, options)
    if p_column is None and matches.holds_matches(table, options):
        return matches.datasets_of(table, decoy_table, options)
    if options.lower_is_better and options.target is None:
        raise InputError("--lower-is-better is for scores. Give --score, or --target and --decoy.")
    chosen, id_columns, split = _roles(table, options, p_column)
    ids = naming.joined([table.text(at) for at in id_columns]) if id_columns else None
    kept = {table.names[at]: table.text(at) for at in map(table.find, options.keep)}

    warnings = table.warnings + naming.summary_row(table)
    if p_column is None:
        warnings += _empty_rival(table, chosen[0], options)
    if options.target is not None:
        warnings += wrong_way_round(table.names[chosen[0]], options.lower_is_better)
    warnings += naming.guessed_ids(table, [*kept.values(), *([] if ids is None else [ids])])
    strata, of_strata = strata_of([table], options, chosen)
    warnings += of_strata
    groups = [[at] for at in chosen] if options.column else [chosen]
    datasets: list[Dataset] = []
    for group in groups:
        if p_column is None:
            statistic, formula = _signed(table, group, options)
        else:
            statistic, formula = p_values.p_values_of(table, p_column, options)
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
                unused_names=not options.id
                and naming.has_unused_names(
                    table, id_columns, {*chosen, split, *_strata_column(table, options)}
                ),
                default_index=table.default_index and ids is None,
                column=_measure([table.names[at] for at in group], options),
                strata=strata,
            )
        )
    if split is None:
        return datasets
    nodes = naming.groups(table.filled(split, "--split-by"))
    return [part for dataset in datasets for part in _split(dataset, nodes)]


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
    if options.knockoffs and evidence.repeats_groups(table, statistic.values, options):
        doubts += (pb.DOUBT_REPEATED_GROUPS,)
    if len(group) == 1 and evidence.named_as_effects(table, group[0]):
        doubts += (pb.DOUBT_EFFECTS,)
    if len(group) == 1 and (alleles := alleles_of_signs(table, group[0], options)):
        is_sure = bool(options.effect_allele) or effect_names.named_as_directed(
            table.names[group[0]]
        )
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
    raise InputError(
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
