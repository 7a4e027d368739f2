"""What each row of a table of effects is called: its id, its alleles and its place on a genome."""

from typing import NamedTuple

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Bools
from starfdr_common.base.ids import NO_IDS, row_numbers
from starfdr_common.kinds.effects.columns import effect_names
from starfdr_common.kinds.effects.columns.alleles import Alleles, alleles_of_effects
from starfdr_common.kinds.effects.columns.effect_names import EffectColumns
from starfdr_common.kinds.effects.options import EffectsReadOptions
from starfdr_common.kinds.effects.stats.genome import CHROMOSOMES
from starfdr_common.tables import row_names
from starfdr_common.tables.formats.numbers import numbers_or_missing
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import words_of

_CODES = {name: code for code, name in CHROMOSOMES.items()} | {"M": 204}
_MOSTLY_DISTINCT = 0.6
_AMBIGUOUS = ("AT", "TA", "CG", "GC")


class RowNames(NamedTuple):
    """`listed` is as in SiteEffects, with every row. `reading` says how it was made."""

    listed: pl.DataFrame
    has_id: Bools
    is_numbered: bool
    has_unused_names: bool
    reading: list[tuple[str, str]]


def _place_columns(table: Table) -> list[int]:
    """Return the columns of the chromosome and the position, or neither."""
    both = [effect_names.usual(table, effect_names.CHROMOSOMES), _position_column(table)]
    return [] if None in both else [at for at in both if at is not None]


def _position_column(table: Table) -> int | None:
    return effect_names.usual(table, effect_names.POSITIONS)


def id_columns(table: Table, options: EffectsReadOptions, taken: set[int | None]) -> list[int]:
    if options.id:
        return _named_ids(table, options.id)
    for name in f"id {effect_names.IDS}".split():
        at = effect_names.usual(table, name)
        if at is not None and not _has_no_ids(table, at):
            return [at]
    labels = [at for at in row_names.id_columns(table, options) if at not in table.matching("id")]
    if row_names.are_row_numbers(table, labels) and (place := _place_columns(table)):
        return place
    alleles = (effect_names.usual(table, name) for name in ("a1", "a2", "ea", "nea", "ref", "alt"))
    used = {*taken, *alleles}
    if not row_names.are_row_numbers(table, labels):
        return labels
    each = (row_names.or_distinct_text(table, [], used, least) for least in (1, _MOSTLY_DISTINCT))
    return next(filter(None, each), labels)


def _has_no_ids(table: Table, at: int) -> bool:
    cells = table.text(at)
    return all(part.is_in(NO_IDS).all() for part in (cells.head(100), cells))


def _named_ids(table: Table, names: tuple[str, ...]) -> list[int]:
    """Return the columns that --id names.

    A usual name finds its like, as CHR does #CHROM. A file that has just one of them takes them for
    alternatives, unless that is part of a place.
    """
    held = [table.find(name) for name in names if table.matching(name)]
    if len(held) == len(names) or (len(held) == 1 and held[0] not in _place_columns(table)):
        return held

    def found(name: str) -> int:
        if table.matching(name):
            return table.find(name)
        for alike in (effect_names.CHROMOSOMES, effect_names.POSITIONS, f"id {effect_names.IDS}"):
            is_usual = words_of(name).replace(" ", "") in alike.split()
            if is_usual and (at := effect_names.usual(table, alike)) is not None:
                return at
        return table.find(name)

    return list(dict.fromkeys(map(found, names)))


def number_columns(table: Table) -> set[int | None]:
    return {_position_column(table), effect_names.usual(table, effect_names.FREQUENCIES)}


def names_of_rows(
    table: Table, options: EffectsReadOptions, at: EffectColumns, split: int | None
) -> RowNames:
    at_ids = id_columns(table, options, {at.effect, at.se, at.p_value, at.z, split})
    parts = [table.text(at) for at in at_ids]
    has_id = np.ones(table.height, dtype=bool)
    for part in parts:
        has_id &= ~part.is_in(NO_IDS).to_numpy()
    if (chromosome := effect_names.usual(table, effect_names.CHROMOSOMES)) in at_ids:
        first = at_ids.index(chromosome)  # One file may write chr1 where another has 1.
        parts[first] = parts[first].str.replace("(?i)^chr", "")
    columns = {"id": row_names.joined(parts) if parts else row_numbers(table.height)}
    reading = [("id", row_names.describe(table, at_ids))]
    if alleles := alleles_of_effects(table, at.effect, options):
        columns |= _of_alleles(table, alleles, options)
        reading.append(("effect allele", alleles.words))
    if place := _place_columns(table):
        columns |= _of_places(table, *place, options=options)
        reading.append(("position", row_names.describe(table, place)))
    is_numbered = not options.id and row_names.only_count_rows(table, at_ids)
    used = {at.effect, at.se, at.p_value, at.z, split, *effect_names.size_columns(table, options)}
    is_nameable = is_numbered and row_names.has_unused_names(table, at_ids, used)
    return RowNames(pl.DataFrame(columns), has_id, is_numbered, is_nameable, reading)


def _of_alleles(
    table: Table, alleles: Alleles, options: EffectsReadOptions
) -> dict[str, pl.Series]:
    effect, other = alleles.effect, alleles.other
    if other is None:
        return {"effect_allele": effect}
    columns = {"effect_allele": effect, "other_allele": other}
    if (at := effect_names.usual(table, effect_names.FREQUENCIES)) is not None:
        is_ambiguous = pl.any_horizontal(
            (effect == a) & (other == b) for a, b in map(tuple, _AMBIGUOUS)
        )
        frequency = numbers_or_missing(table, at, options.decimal)
        codes = (frequency < 0.4) + np.uint8(2) * (frequency > 0.6)
        columns["frequency"] = pl.Series(codes * pl.select(is_ambiguous).to_series().to_numpy())
    return columns


def _of_places(
    table: Table, chromosome: int, position: int, *, options: EffectsReadOptions
) -> dict[str, pl.Series]:
    runs = table.text(chromosome).rle().struct.unnest()  # Files mostly go by chromosome.
    names = runs["value"].str.to_uppercase().str.replace_all(r"^(CHR)?0*|\.0$", "")
    codes = names.replace_strict(_CODES, default=0, return_dtype=pl.UInt8).to_numpy()
    positions = numbers_or_missing(table, position, options.decimal or ".")
    is_placed = (positions >= 0) & (positions < 2**32)
    return {
        "chromosome": pl.Series(codes.repeat(runs["len"].to_numpy()) * is_placed),
        "position": pl.Series(np.where(is_placed, positions, 0).astype(np.uint32)),
    }
