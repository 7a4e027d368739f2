"""What each row of a table of effects is called: its id, its alleles and its place on a genome."""

from typing import NamedTuple

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.base.errors import InputError
from starfdr_common.base.ids import NO_IDS, row_numbers
from starfdr_common.stats.effects.genome import CHROMOSOMES
from starfdr_node.reading.formats.numbers import parse_column
from starfdr_node.reading.formats.table import Table
from starfdr_node.reading.kinds import effect_names, naming
from starfdr_node.reading.kinds.alleles import Alleles, alleles_of
from starfdr_node.reading.options import ReadOptions

_CODES = {name: code for code, name in CHROMOSOMES.items()} | {"M": 204}
_AMBIGUOUS = ("AT", "TA", "CG", "GC")


class RowNames(NamedTuple):
    """`listed` is as in SiteEffects, with every row. `reading` says how it was made."""

    listed: pl.DataFrame
    has_id: Bools
    is_numbered: bool
    reading: list[tuple[str, str]]


def _place_columns(table: Table) -> list[int]:
    """The chromosome and the position, or neither."""
    both = [effect_names.usual(table, effect_names.CHROMOSOMES), _position_column(table)]
    return [] if None in both else [at for at in both if at is not None]


def _position_column(table: Table) -> int | None:
    return effect_names.usual(table, effect_names.POSITIONS)


def id_columns(table: Table, options: ReadOptions, taken: set[int | None]) -> list[int]:
    """Files may call their ids differently, so each takes those of --id that it has."""
    if options.id:
        if not (held := [table.find(name) for name in options.id if table.matching(name)]):
            raise effect_names.lacks(table, "--id", options.id)
        return held
    if (at := effect_names.usual(table, f"id {effect_names.IDS}")) is not None:
        return [at]
    labels = naming.id_columns(table, options)
    if naming.only_count_rows(table, labels) and (place := _place_columns(table)):
        return place
    alleles = (effect_names.usual(table, name) for name in ("a1", "a2", "ea", "nea", "ref", "alt"))
    return naming.or_distinct_text(table, labels, {*taken, *alleles})


def number_columns(table: Table) -> set[int | None]:
    return {_position_column(table), effect_names.usual(table, effect_names.FREQUENCIES)}


def row_names(table: Table, options: ReadOptions, taken: set[int | None]) -> RowNames:
    """`taken` are the columns that have another use."""
    at_ids = id_columns(table, options, taken)
    parts = [table.text(at) for at in at_ids]
    has_id = np.ones(table.height, dtype=bool)
    for part in parts:
        has_id &= ~part.is_in(NO_IDS).to_numpy()
    if at_ids and at_ids == _place_columns(table):  # One file may write chr1 where another has 1.
        parts[0] = parts[0].str.replace("(?i)^chr", "")
    columns = {"id": naming.joined(parts) if parts else row_numbers(table.height)}
    reading = [("id", naming.describe(table, at_ids))]
    if alleles := alleles_of(table, options):
        columns |= _of_alleles(table, alleles, options)
        reading.append(("effect allele", alleles.words))
    if place := _place_columns(table):
        columns |= _of_places(table, *place, options=options)
        reading.append(("position", naming.describe(table, place)))
    is_numbered = not options.id and naming.only_count_rows(table, at_ids)
    return RowNames(pl.DataFrame(columns), has_id, is_numbered, reading)


def _numbers_or_none(table: Table, at: int, options: ReadOptions) -> Floats:
    """For a column that no answer depends on."""
    try:
        return parse_column(table, at, options.decimal)
    except InputError:
        return table.text(at).cast(pl.Float64, strict=False).to_numpy()


def _of_alleles(table: Table, alleles: Alleles, options: ReadOptions) -> dict[str, pl.Series]:
    effect, other, _ = alleles
    if other is None:
        return {"effect_allele": effect}
    columns = {"effect_allele": effect, "other_allele": other}
    if (at := effect_names.usual(table, effect_names.FREQUENCIES)) is not None:
        is_ambiguous = pl.any_horizontal(
            (effect == a) & (other == b) for a, b in map(tuple, _AMBIGUOUS)
        )
        frequency = _numbers_or_none(table, at, options)
        codes = (frequency < 0.4) + np.uint8(2) * (frequency > 0.6)
        columns["frequency"] = pl.Series(codes * pl.select(is_ambiguous).to_series().to_numpy())
    return columns


def _of_places(
    table: Table, chromosome: int, position: int, *, options: ReadOptions
) -> dict[str, pl.Series]:
    runs = table.text(chromosome).rle().struct.unnest()  # Files mostly go by chromosome.
    names = runs["value"].str.to_uppercase().str.replace("^(CHR)?0*", "")
    codes = names.replace_strict(_CODES, default=0, return_dtype=pl.UInt8).to_numpy()
    positions = _numbers_or_none(table, position, options)
    is_placed = (positions >= 0) & (positions < 2**32)
    return {
        "chromosome": pl.Series(codes.repeat(runs["len"].to_numpy()) * is_placed),
        "position": pl.Series(np.where(is_placed, positions, 0).astype(np.uint32)),
    }
