"""What each row of a table of effects is called: its id, its alleles and its place on a genome."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.base.ids import NO_IDS, row_numbers
from starfdr_common.kinds.effects.columns import effect_names
from starfdr_common.kinds.effects.columns.alleles import (
    alleles_of_effects,
    names_alleles,
    references_of,
)
from starfdr_common.kinds.effects.columns.effect_names import EffectColumns
from starfdr_common.kinds.effects.columns.sizes import size_columns
from starfdr_common.kinds.effects.options import EffectsReadOptions
from starfdr_common.kinds.effects.stats.genome import CHROMOSOMES
from starfdr_common.kinds.effects.stats.variants import MatchedBy
from starfdr_common.tables import row_names
from starfdr_common.tables.formats.numbers import numbers_or_missing
from starfdr_common.tables.formats.table import Table

_CODES = {name: code for code, name in CHROMOSOMES.items()} | {"M": 204}
_MOSTLY_DISTINCT = 0.6
_ALLELE_NAMES = "a1 a2 ea nea ref alt"
_NO_VARIANT = re.compile("gene|symbol|prot|probe|transcript|pheno|trait|feature|term|pair|testid")
# Several columns of ids name a variant only if all are among these.
_PARTS_OF_A_VARIANT = (
    f"id name {effect_names.VARIANT_IDS} {effect_names.CHROMOSOMES} {effect_names.POSITIONS} "
    f"{_ALLELE_NAMES} a0 allele0 allele1 allele2 effectallele otherallele"
)


class RowNames(NamedTuple):
    """`listed` is as in SiteEffects, with every row. `reading` says how it was made.

    A row that `has_id`, but not `has_own_id`, is named by its place.
    """

    listed: pl.DataFrame
    has_id: Bools
    has_own_id: Bools
    is_numbered: bool
    has_unused_names: bool
    reading: list[tuple[str, str]]


def _place_columns(table: Table) -> list[int]:
    """Return the columns of the chromosome and the position, or neither."""
    both = [effect_names.usual(table, effect_names.CHROMOSOMES), position_column(table)]
    return [] if None in both else [at for at in both if at is not None]


def position_column(table: Table) -> int | None:
    return effect_names.usual(table, effect_names.POSITIONS)


def id_columns(table: Table, options: EffectsReadOptions, taken: set[int | None]) -> list[int]:
    if options.id:
        return _named_ids(table, options.id)
    place = _place_columns(table)
    has_variants = place and names_alleles(table, options)
    usual_ids = f"{effect_names.VARIANT_IDS} name" if has_variants else effect_names.IDS
    for name in f"id {usual_ids}".split():
        at = effect_names.usual(table, name)
        if at is not None and not _has_no_ids(table, at):
            return place if has_variants and _are_counters(table, at) else [at]
    labels = [at for at in row_names.id_columns(table, options) if at not in table.matching("id")]
    if place and row_names.are_row_numbers(table, labels):
        return place
    alleles = (effect_names.usual(table, name) for name in _ALLELE_NAMES.split())
    used = {*taken, *alleles}
    if not row_names.are_row_numbers(table, labels):
        return labels
    each = (row_names.or_distinct_text(table, [], used, least) for least in (1, _MOSTLY_DISTINCT))
    return next(filter(None, each), labels)


def _are_counters(table: Table, at: int) -> bool:
    """Test for ids that are whole numbers, which GENESIS and others count anew in each file."""
    return bool(table.text(at).head(1000).str.contains(r"^\d+$").all())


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
            is_usual = effect_names.compact(name) in alike.split()
            if is_usual and (at := effect_names.usual(table, alike)) is not None:
                return at
        return table.find(name)

    return list(dict.fromkeys(map(found, names)))


def names_of_rows(
    table: Table, options: EffectsReadOptions, at: EffectColumns, split: int | None
) -> RowNames:
    used = {at.effect, at.se, at.p_value, at.z, split}
    at_ids, place = id_columns(table, options, used), _place_columns(table)
    ids, has_id = _ids_in(table, at_ids)
    columns, reading = {"id": ids}, [("id", row_names.describe(table, at_ids))]
    if alleles := alleles_of_effects(table, at.effect, options):
        columns["effect_allele"] = alleles.effect
        columns |= {} if alleles.other is None else {"other_allele": alleles.other}
        reading.append(("effect allele", alleles.words))
    has_own_id = has_id & (at_ids != place)
    if place:
        columns |= _of_places(table, *place, options=options)
        reading.append(("position", row_names.describe(table, place)))
        rules: Ints = np.full(table.height, MatchedBy.ID, dtype=np.uint8)
        if (alleles or at_ids == place) and _name_variants(table, at_ids):
            is_paired = alleles and alleles.other is not None
            rules = references_of(table, alleles, ids) if alleles and is_paired else 0 * rules
            if not has_id.all():
                by_place, has_place = _ids_in(table, place)
                columns["id"], has_id = (
                    ids.zip_with(pl.Series(has_id), by_place),
                    has_id | has_place,
                )
        columns["matched_by"] = pl.Series(rules)
    is_numbered = not options.id and row_names.only_count_rows(table, at_ids)
    used.update(size_columns(table, options))
    is_nameable = is_numbered and row_names.has_unused_names(table, at_ids, used)
    return RowNames(pl.DataFrame(columns), has_id, has_own_id, is_numbered, is_nameable, reading)


def _ids_in(table: Table, at_ids: list[int]) -> tuple[pl.Series, Bools]:
    """Return the ids that these columns make, and a mask of the rows that have all their parts."""
    parts = [table.text(at) for at in at_ids]
    has_id = np.ones(table.height, dtype=bool)
    for part in parts:
        has_id &= ~part.is_in(NO_IDS).to_numpy()
    if (chromosome := effect_names.usual(table, effect_names.CHROMOSOMES)) in at_ids:
        first = at_ids.index(chromosome)  # One file may write chr1 where another has 1.
        parts[first] = parts[first].str.replace("(?i)^chr", "")
    return row_names.joined(parts) if parts else row_numbers(table.height), has_id


def _name_variants(table: Table, at_ids: list[int]) -> bool:
    """Test whether ids from these columns stand for variants, and not for genes or the like."""
    names = {effect_names.compact(table.names[at]) for at in at_ids}
    if len(names) == 1:
        return not _NO_VARIANT.search(names.pop())
    return names <= {"", *_PARTS_OF_A_VARIANT.split()}


def _of_places(
    table: Table, chromosome: int, position: int, *, options: EffectsReadOptions
) -> dict[str, pl.Series]:
    runs = table.text(chromosome).rle().struct.unnest()  # Files mostly go by chromosome.
    names = runs["value"].str.to_uppercase().str.replace_all(r"^(CHR)?0*|\.0$", "")
    codes = names.replace_strict(_CODES, default=0, return_dtype=pl.UInt8).to_numpy()
    positions = numbers_or_missing(table, position, options.decimal or ".")
    is_placed = (positions > 0) & (positions < 2**32)
    return {
        "chromosome": pl.Series(codes.repeat(runs["len"].to_numpy()) * is_placed),
        "position": pl.Series(np.where(is_placed, positions, 0).astype(np.uint32)),
    }
