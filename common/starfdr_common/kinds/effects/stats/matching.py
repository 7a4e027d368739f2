"""Harmonization: matching the sites' rows by id, and aligning their effect alleles.

A site's *list* is a table of its ids, with any alleles, positions and classes of allele frequency.
The first site to list a variant sets its reference alleles.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.base.ids import add_respelt, places_in_any_spelling, places_of
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.effects.left_out import added

ALLELES = ["effect_allele", "other_allele"]
_LOCATION = ["chromosome", "position"]
_TEXTS = ["id", *ALLELES]


@dataclass(frozen=True)
class MatchedSite:
    """How one site's rows map to the hypotheses.

    `rows` holds the site's row for each hypothesis, or -1. `signs` holds the factor that aligns its
    effect: 1, -1 for swapped alleles, or 0 without a usable row.

    `size` is the length of its list, and `alleles` the number of allele columns that it has.
    `other_strand` counts its rows that matched on the opposite strand, and `doubtful_strand` its
    A/T and C/G variants whose frequency suggests that strand. `respelt` counts its ids that an
    earlier site has in another version or letter case. `left_out` counts its unused rows by cause.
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
        """The number of hypotheses for which the site has a usable row."""
        return int(np.count_nonzero(self.signs))

    @property
    def flipped(self) -> int:
        """The number of hypotheses for which the site's effect is negated."""
        return int(np.count_nonzero(self.signs < 0))


@dataclass(frozen=True)
class Matching:
    """The hypotheses of a meta-analysis, and each site's rows for them.

    `listed` has a row for each hypothesis, as the first site that holds it lists it. `holders`
    counts the sites with a usable row for each.
    """

    listed: pl.DataFrame
    sites: dict[str, MatchedSite]
    holders: Ints

    def only(self, kept: Bools, cause: str) -> Matching:
        """Return the matching of the `kept` hypotheses, counting the dropped rows under `cause`."""
        if kept.all():
            return self

        def restricted(site: MatchedSite) -> MatchedSite:
            left_out = added(site.left_out, {cause: int(np.count_nonzero(site.signs[~kept]))})
            return replace(site, rows=site.rows[kept], signs=site.signs[kept], left_out=left_out)

        sites = {name: restricted(site) for name, site in self.sites.items()}
        return Matching(self.listed.filter(kept), sites, self.holders[kept])

    def among(self, ids: pl.Series) -> Matching:
        """Return the matching of the hypotheses that `ids` names, in any version or letter case."""
        return self.only(places_in_any_spelling(self.listed["id"], ids) >= 0, "unlisted")

    def shared_by(self, name: str) -> int:
        """Count the site's ids that another site has too, whether or not their alleles match."""
        site = self.sites[name]
        agreeing = np.count_nonzero((site.signs != 0) & (self.holders > 1))
        return int(agreeing) + site.left_out.get("other-alleles", 0)


class _Alignment(NamedTuple):
    """The sign that aligns each row of one site's list, with the counts for its `MatchedSite`."""

    signs: Ints
    other_strand: int = 0
    doubtful_strand: int = 0
    respelt: int = 0


def match(lists: Iterable[tuple[str, pl.DataFrame]], *, completes_alleles: bool = True) -> Matching:
    """Match the sites' lists by id, and return their union with each site's aligned rows.

    `lists` yields each site's name and list, and is read one site at a time. If it
    `completes_alleles`, a later site may supply the other allele that the first one lacks.
    """
    union, by_site_row = pl.DataFrame(schema={"id": pl.String}), {}
    for name, site_list in lists:
        places = places_of(site_list["id"], union["id"])
        respelt = add_respelt(site_list["id"], union["id"], places)
        new = np.flatnonzero(places < 0)
        places[new] = np.arange(len(union), len(union) + len(new))
        union = _append_rows(union, site_list if len(new) == len(site_list) else site_list[new])
        union = _fill_missing(union, site_list, places)
        alignment = _align_alleles(site_list, union, places, is_all_new=len(new) == len(site_list))
        if completes_alleles:
            union = _fill_other_alleles(union, site_list, places, alignment.signs)
        union, doubtful = _compare_frequencies(union, site_list, places, alignment.signs)
        alignment = alignment._replace(doubtful_strand=doubtful, respelt=respelt)
        by_site_row[name] = places, alignment, allele_columns(site_list)
    sites = {name: _by_hypothesis(*by_site_row.pop(name), len(union)) for name in list(by_site_row)}
    holders = np.zeros(len(union), dtype=np.int32)
    for site in sites.values():
        holders += site.signs != 0
    return Matching(union.drop("frequency", strict=False), sites, holders)


def _append_rows(union: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Append rows to the union. A column that either side lacks is filled with "" or 0."""
    both = pl.concat([union, new], how="diagonal", rechunk=True)
    return both.with_columns(
        pl.col(column.name).fill_null("" if column.name in _TEXTS else pl.lit(0, column.dtype))
        for column in both
        if column.null_count()
    )


def allele_columns(listed: pl.DataFrame) -> int:
    return len({*ALLELES} & {*listed.columns})


def _fill_missing(union: pl.DataFrame, site_list: pl.DataFrame, places: Ints) -> pl.DataFrame:
    """Return the union with this site's alleles and positions wherever no earlier site gave any.

    `places` holds the union's row for each row of the site's list, here and below.
    """
    for columns, blank in ((ALLELES, ""), (_LOCATION, 0)):
        if columns[0] in site_list.columns and (lacking := union[columns[0]] == blank).any():
            rows = np.flatnonzero(lacking.to_numpy()[places])
            for name in (name for name in columns if name in site_list.columns):
                union = _with_cells(union, places[rows], site_list[name].gather(rows))
    return union


def _with_cells(table: pl.DataFrame, places: Ints, cells: pl.Series) -> pl.DataFrame:
    """Return the table with `cells` written into the column of that name, at the given rows."""
    if not len(places):
        return table
    taken = np.arange(len(table))
    taken[places] = len(table) + np.arange(len(places))
    return table.with_columns(pl.concat([table[cells.name], cells]).gather(taken))


def _alleles_of(table: pl.DataFrame, rows: Ints | None = None) -> list[pl.Series]:
    """Return the effect allele and the other allele, which is empty if it has no column."""
    effect, *other = (
        table[name] if rows is None else table[name].gather(rows)
        for name in ALLELES
        if name in table.columns
    )
    return [effect, *(other or [pl.repeat("", len(effect), eager=True)])]


def _align_alleles(
    site_list: pl.DataFrame, union: pl.DataFrame, places: Ints, *, is_all_new: bool
) -> _Alignment:
    """Return the sign that aligns each of a site's rows with the union's alleles, or else 0.

    Rows that do not match as written are tried on the opposite strand. A/T and C/G variants always
    match as written, so their strand is never changed.
    """
    if is_all_new or "effect_allele" not in site_list.columns:
        return _Alignment(np.ones(len(site_list), dtype=np.int8))
    ours, theirs = _alleles_of(site_list), _alleles_of(union, places)
    signs = _allele_signs(*ours, *theirs)
    unmatched = np.flatnonzero(signs == 0)
    complemented = [complement(alleles.gather(unmatched)) for alleles in ours]
    known = [alleles.gather(unmatched) for alleles in theirs]
    both_named = ((complemented[1] != "") & (known[1] != "")).to_numpy()
    signs[unmatched] = _allele_signs(*complemented, *known) * both_named
    return _Alignment(signs, int(np.count_nonzero(signs[unmatched])))


def _compare_frequencies(
    union: pl.DataFrame, site_list: pl.DataFrame, places: Ints, signs: Ints
) -> tuple[pl.DataFrame, int]:
    """Return the union with this site's frequency classes added, and a count of conflicts.

    Only A/T and C/G variants have a class: 1 if the effect allele is clearly the rarer one, and 2
    if it is clearly the commoner. A conflict with an earlier site suggests the opposite strand.
    """
    if "frequency" not in site_list.columns:
        return union, 0
    reported, known = site_list["frequency"].to_numpy(), union["frequency"].to_numpy(writable=True)
    rows = np.flatnonzero((reported != 0) & (signs != 0))
    aligned = np.where(signs[rows] > 0, reported[rows], 3 - reported[rows])
    earlier = known[places[rows]]
    known[places[rows]] = np.where(earlier, earlier, aligned)
    differing = int(np.count_nonzero((earlier != 0) & (earlier != aligned)))
    return union.with_columns(frequency=known), differing


def _allele_signs(effect: pl.Series, other: pl.Series, first: pl.Series, second: pl.Series) -> Ints:
    """Return 1 where two pairs of alleles agree, -1 where they are swapped, and otherwise 0.

    An empty allele matches any.
    """
    no_effect, no_other, no_second = effect == "", other == "", second == ""
    same = no_effect | ((effect == first) & ((other == second) | no_other | no_second))
    swapped = (
        ~no_effect
        & (effect != first)
        & ((effect == second) | no_second)
        & ((other == first) | no_other)
    )
    return (same.cast(pl.Int8) - swapped.cast(pl.Int8)).to_numpy(writable=True)


def complement(alleles: pl.Series) -> pl.Series:
    """Return the reverse complement of each allele."""
    return alleles.str.reverse().str.replace_many(list("ACGT"), list("TGCA"))


def _fill_other_alleles(
    union: pl.DataFrame, site_list: pl.DataFrame, places: Ints, signs: Ints
) -> pl.DataFrame:
    """Return the union with the other allele filled in, where earlier sites named only one."""
    if "effect_allele" not in site_list.columns:
        return union
    if "other_allele" not in union.columns:
        union = union.with_columns(other_allele=pl.lit(""))
    if not (lacking := union["other_allele"] == "").any():
        return union
    rows = np.flatnonzero(lacking.to_numpy()[places] & (signs != 0))
    effect, other = _alleles_of(site_list, rows)
    reported = effect.zip_with(pl.Series(signs[rows] < 0), other).alias("other_allele")
    return _with_cells(union, places[rows], reported)


def _by_hypothesis(places: Ints, alignment: _Alignment, alleles: int, count: int) -> MatchedSite:
    """Convert an alignment by the site's rows into one by the `count` hypotheses."""
    rows, signs = np.full(count, -1, dtype=np.int32), np.zeros(count, dtype=np.int8)
    rows[places], signs[places] = np.arange(len(places), dtype=np.int32), alignment.signs
    mismatched = places[alignment.signs == 0]
    rows[mismatched] = -1
    left_out = added({"other-alleles": len(mismatched)})
    return MatchedSite(rows, signs, len(places), alleles, *alignment[1:], left_out)
