"""From a table to signed statistics: one in each row, or the winners among its matches."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from starfdr_common.base.errors import ColumnError, OptionError
from starfdr_common.base.text import quoted
from starfdr_common.data.dataset import Dataset
from starfdr_common.kinds.effects.columns import effect_names
from starfdr_common.kinds.effects.columns.alleles import alleles_of_signs
from starfdr_common.kinds.p_values.columns.p_value_names import candidates
from starfdr_common.kinds.signed import SIGNED
from starfdr_common.kinds.signed.columns import evidence, matches
from starfdr_common.kinds.signed.columns.asymmetry import (
    doubts_as_it_stands,
    refuse_asymmetric,
    wrong_way_round,
)
from starfdr_common.kinds.signed.columns.names import STATISTIC_NAMES
from starfdr_common.kinds.signed.columns.statistic import statistic_of
from starfdr_common.kinds.signed.options import SignedReadOptions
from starfdr_common.tables import columns, row_names
from starfdr_common.tables.formats.numbers import is_empty, is_numeric
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import plain
from starfdr_common.tables.reader import Reader


def number_columns(table: Table, options: SignedReadOptions) -> set[int]:
    if matches.holds_matches(table, options):
        return set()
    return _roles(table, options).number_columns(table, options)


def datasets_of(table: Table, options: SignedReadOptions) -> Sequence[Dataset]:
    """Take any table, since no other kind of data is left to try."""
    if matches.holds_matches(table, options):
        return matches.datasets_of(table, table.further.get("decoy_file"), options)
    if options.lower_is_better and options.target is None:
        raise OptionError("--lower-is-better is for scores. Give --score, or --target and --decoy.")
    roles = _roles(table, options)
    _refuse_a_guess(table, roles.statistics[0], options)
    groups = [[at] for at in roles.statistics] if options.column else [roles.statistics]
    found = columns.datasets_of(table, roles, options, groups, partial(_signed, table, options))
    return [part for dataset in found for part, _ in columns.split(dataset, table, roles)]


READER = Reader(datasets_of, number_columns, header_names=STATISTIC_NAMES)


def _roles(table: Table, options: SignedReadOptions) -> columns.Roles:
    named = [table.find(name) for name in options.statistic_columns]
    if len(set(named)) < len(named):
        raise OptionError("one column is named twice for the statistics. Name each once.")
    return columns.roles_of(table, options, lambda taken: named or [_default_column(table, taken)])


def _signed(table: Table, options: SignedReadOptions, group: list[int]) -> tuple[Dataset, str]:
    """Return `statistic_of`, checked against what the file shows of its symmetry."""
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
        doubts["repeated-groups"] = ""
    if len(group) == 1:
        is_chosen = SIGNED in options.named_kinds or plain(name) in STATISTIC_NAMES
        doubts |= doubts_as_it_stands(statistic.values, name, is_chosen=is_chosen)
        doubts |= {"effects": ""} if evidence.named_as_effects(table, group[0]) else {}
    if len(group) == 1 and (alleles := alleles_of_signs(table, group[0], options)):
        is_sure = bool(options.effect_allele) or effect_names.named_as_directed(name)
        statistic = replace(
            statistic, alleles=alleles.effect, other_alleles=alleles.other, follows_allele=is_sure
        )
    column = _measure([table.names[at] for at in group], options)
    return replace(statistic, doubts=doubts, column=column), formula


def _measure(names: list[str], options: SignedReadOptions) -> str | None:
    """Return what a statistic is measured in, from the names of the columns that make it."""
    if not all(map(columns.is_a_name, names)):
        return None
    if options.paired:
        return " - ".join(names)
    return f"signed {names[1]}" if options.knockoffs else names[0]


def _refuse_a_guess(table: Table, chosen: int, options: SignedReadOptions) -> None:
    """Refuse a statistic that was found by elimination, where the table speaks against it."""
    name = table.names[chosen]
    is_tidy = plain(name) == "statistic" and any(map(table.matching, ("estimate", "parameter")))
    if SIGNED in options.named_kinds or (plain(name) in STATISTIC_NAMES and not is_tidy):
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
    if (lone := row_names.lone_column(table, taken)) is not None:
        return lone
    numeric = [
        at for at, column in enumerate(table.columns) if at not in taken and is_numeric(column)
    ]
    names = quoted([table.names[at] for at in numeric], 40)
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
        likely = " or ".join(map(shlex.quote, candidates(table.names)[:10]))
        fix += f". For p-values, give --p-value {likely or 'NAME'}"
        fix += ". If each row is a subject, give --outcome NAME"
    raise ColumnError(
        f"none of its columns is called W or statistic, and {found}. {fix}. "
        f"Its columns are {table.listed()}."
    )
