"""Matching the sites' rows by id, and aligning their alleles with those of the first site."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.base.ids import add_respelt, places_in_any_spelling, places_of
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.effects.left_out import added

_ALLELES = ["effect_allele", "other_allele"]
_PLACE = ["chromosome", "position"]
_TEXTS = ["id", *_ALLELES]


@dataclass(frozen=True)
class MatchedSite:
    """One site's part in each hypothesis: its own row, or -1, and the sign that aligns it, or 0.

    `size` counts its list. `other_strand` counts its rows that were read from the other strand, and
    `doubtful_strand` its A/T and C/G variants whose frequency suggests that. `alleles` says how
    many of each variant's two it names. `respelt` counts its ids that an earlier site has in
    another version or letter case.
    """

    rows: Ints
    signs: Ints
    size: int
    alleles: int
    other_strand: int = 0
    doubtful_strand: int = 0
    respelt: int = 0
    left_out: Mapping[str, int] = field(default_factory=dict)

    @property
    def used(self) -> int:
        return int(np.count_nonzero(self.signs))

    @property
    def flipped(self) -> int:
        return int(np.count_nonzero(self.signs < 0))


@dataclass(frozen=True)
class Matching:
    """The hypotheses, as the first site that holds each one lists it, and each site's part.

    `holders` counts the sites that give a usable row for each.
    """

    listed: pl.DataFrame
    sites: dict[str, MatchedSite]
    holders: Ints

    def only(self, kept: Bools, cause: str) -> Matching:
        """Some of the hypotheses. The sites' other rows are counted under this cause."""
        if kept.all():
            return self

        def part(site: MatchedSite) -> MatchedSite:
            left_out = added(site.left_out, {cause: int(np.count_nonzero(site.signs[~kept]))})
            return replace(site, rows=site.rows[kept], signs=site.signs[kept], left_out=left_out)

        sites = {name: part(site) for name, site in self.sites.items()}
        return Matching(self.listed.filter(kept), sites, self.holders[kept])

    def among(self, ids: pl.Series) -> Matching:
        """The hypotheses that an agreed list names, in any version or letter case."""
        return self.only(places_in_any_spelling(self.listed["id"], ids) >= 0, "unlisted")

    def shared_by(self, name: str) -> int:
        """How many of a site's ids another site has too, whatever their alleles."""
        site = self.sites[name]
        agreeing = np.count_nonzero((site.signs != 0) & (self.holders > 1))
        return int(agreeing) + site.left_out.get("other-alleles", 0)


class _Alignment(NamedTuple):
    signs: Ints
    other_strand: int = 0
    doubtful_strand: int = 0
    respelt: int = 0


def match(lists: Iterable[tuple[str, pl.DataFrame]]) -> Matching:
    """From each site's name and list, which are taken one at a time. The first sets the alleles."""
    union, by_own_row = pl.DataFrame(schema={"id": pl.String}), {}
    for name, own in lists:
        places = places_of(own["id"], union["id"])
        respelt = add_respelt(own["id"], union["id"], places)
        new = np.flatnonzero(places < 0)
        places[new] = np.arange(len(union), len(union) + len(new))
        union = _extended(union, own if len(new) == len(own) else own[new])
        union = _completed(union, own, places)
        alignment = _aligned(own, union, places, is_all_new=len(new) == len(own))
        union = _with_other_alleles(union, own, places, alignment.signs)
        union, doubtful = _with_frequencies(union, own, places, alignment.signs)
        alignment = alignment._replace(doubtful_strand=doubtful, respelt=respelt)
        by_own_row[name] = places, alignment, len({*_ALLELES} & {*own.columns})
    sites = {name: _by_hypothesis(*by_own_row.pop(name), len(union)) for name in list(by_own_row)}
    holders = np.zeros(len(union), dtype=np.int32)
    for site in sites.values():
        holders += site.signs != 0
    return Matching(union.drop("frequency", strict=False), sites, holders)


def _extended(union: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """What a site does not list is empty text, or 0."""
    both = pl.concat([union, new], how="diagonal", rechunk=True)
    return both.with_columns(
        pl.col(own.name).fill_null("" if own.name in _TEXTS else pl.lit(0, own.dtype))
        for own in both
        if own.null_count()
    )


def _completed(union: pl.DataFrame, own: pl.DataFrame, places: Ints) -> pl.DataFrame:
    """With this site's alleles and places, wherever no earlier site gave any."""
    for columns, nothing in ((_ALLELES, ""), (_PLACE, 0)):
        if columns[0] in own.columns and (lacking := union[columns[0]] == nothing).any():
            rows = np.flatnonzero(lacking.to_numpy()[places])
            for name in (name for name in columns if name in own.columns):
                union = _with_cells(union, places[rows], own[name].gather(rows))
    return union


def _with_cells(table: pl.DataFrame, places: Ints, cells: pl.Series) -> pl.DataFrame:
    if not len(places):
        return table
    taken = np.arange(len(table))
    taken[places] = len(table) + np.arange(len(places))
    return table.with_columns(pl.concat([table[cells.name], cells]).gather(taken))


def _alleles_of(table: pl.DataFrame, rows: Ints | None = None) -> list[pl.Series]:
    effect, *other = (
        table[name] if rows is None else table[name].gather(rows)
        for name in _ALLELES
        if name in table.columns
    )
    return [effect, *(other or [pl.repeat("", len(effect), eager=True)])]


def _aligned(
    own: pl.DataFrame, union: pl.DataFrame, places: Ints, *, is_all_new: bool
) -> _Alignment:
    """A/T and C/G variants match as they are written, and so never get to the other strand."""
    if is_all_new or "effect_allele" not in own.columns:
        return _Alignment(np.ones(len(own), dtype=np.int8))
    ours, theirs = _alleles_of(own), _alleles_of(union, places)
    signs = _signs(*ours, *theirs)
    rest = np.flatnonzero(signs == 0)
    turned = [_complement(alleles.gather(rest)) for alleles in ours]
    known = [alleles.gather(rest) for alleles in theirs]
    are_whole = ((turned[1] != "") & (known[1] != "")).to_numpy()
    signs[rest] = _signs(*turned, *known) * are_whole
    return _Alignment(signs, int(np.count_nonzero(signs[rest])))


def _with_frequencies(
    union: pl.DataFrame, own: pl.DataFrame, places: Ints, signs: Ints
) -> tuple[pl.DataFrame, int]:
    """And at how many A/T and C/G variants this site finds the other allele the rarer one."""
    if "frequency" not in own.columns:
        return union, 0
    told, known = own["frequency"].to_numpy(), union["frequency"].to_numpy(writable=True)
    rows = np.flatnonzero((told != 0) & (signs != 0))
    aligned, earlier = np.where(signs[rows] > 0, told[rows], 3 - told[rows]), known[places[rows]]
    known[places[rows]] = np.where(earlier, earlier, aligned)
    differing = int(np.count_nonzero((earlier != 0) & (earlier != aligned)))
    return union.with_columns(frequency=known), differing


def _signs(effect: pl.Series, other: pl.Series, first: pl.Series, second: pl.Series) -> Ints:
    """1 where two pairs agree, -1 where they are swapped, and else 0. An unnamed one fits any."""
    no_effect, no_other, no_second = effect == "", other == "", second == ""
    same = no_effect | ((effect == first) & ((other == second) | no_other | no_second))
    swapped = (
        ~no_effect
        & (effect != first)
        & ((effect == second) | no_second)
        & ((other == first) | no_other)
    )
    return (same.cast(pl.Int8) - swapped.cast(pl.Int8)).to_numpy(writable=True)


def _complement(alleles: pl.Series) -> pl.Series:
    return alleles.str.reverse().str.replace_many(list("ACGT"), list("TGCA"))


def _with_other_alleles(
    union: pl.DataFrame, own: pl.DataFrame, places: Ints, signs: Ints
) -> pl.DataFrame:
    """Where earlier sites named one allele only, this one may tell the other."""
    if "effect_allele" not in own.columns:
        return union
    if "other_allele" not in union.columns:
        union = union.with_columns(other_allele=pl.lit(""))
    if not (lacking := union["other_allele"] == "").any():
        return union
    rows = np.flatnonzero(lacking.to_numpy()[places] & (signs != 0))
    effect, other = _alleles_of(own, rows)
    told = effect.zip_with(pl.Series(signs[rows] < 0), other).alias("other_allele")
    return _with_cells(union, places[rows], told)


def _by_hypothesis(places: Ints, alignment: _Alignment, alleles: int, count: int) -> MatchedSite:
    rows, signs = np.full(count, -1, dtype=np.int32), np.zeros(count, dtype=np.int8)
    rows[places], signs[places] = np.arange(len(places), dtype=np.int32), alignment.signs
    misfits = places[alignment.signs == 0]
    rows[misfits] = -1
    left_out = added({"other-alleles": len(misfits)})
    return MatchedSite(rows, signs, len(places), alleles, *alignment[1:], left_out)
