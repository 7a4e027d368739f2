"""Harmonization: matching the sites' rows, and aligning their effect alleles.

A row is matched by its place and its alleles, or else by its id and any alleles. The sites are
matched in an order that follows from their data, so that no name decides which rows are pooled.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.base.ids import places_in_any_spelling
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.effects.left_out import added
from starfdr_common.kinds.effects.stats.matching.builds import Genomes
from starfdr_common.kinds.effects.stats.matching.disputes import without_disputed
from starfdr_common.kinds.effects.stats.matching.naming import named
from starfdr_common.kinds.effects.stats.matching.site import MatchedSite
from starfdr_common.kinds.effects.stats.matching.strands import on_one_strand
from starfdr_common.kinds.effects.stats.matching.union import Union
from starfdr_common.kinds.effects.stats.variants import SiteList, allele_columns

__all__ = ["MatchedSite", "Matching", "match"]


@dataclass(frozen=True)
class Matching:
    """The hypotheses of a meta-analysis, and each site's rows for them.

    `listed` has a row for each hypothesis, with its id and any alleles and place. `holders` counts
    the sites with a usable row for each.
    """

    listed: pl.DataFrame
    sites: dict[str, MatchedSite]
    holders: Ints

    def only(self, kept: Bools, cause: str) -> Matching:
        """Return the matching of the `kept` hypotheses, counting the dropped rows under `cause`."""
        if kept.all():
            return self

        def restricted(site: MatchedSite) -> MatchedSite:
            return replace(
                site,
                rows=site.rows[kept],
                signs=site.signs[kept],
                bins=None if site.bins is None else site.bins[kept],
                left_out=added(site.left_out, {cause: int(np.count_nonzero(site.signs[~kept]))}),
            )

        sites = {name: restricted(site) for name, site in self.sites.items()}
        return Matching(self.listed.filter(kept), sites, self.holders[kept])

    def among(self, ids: pl.Series, lists: Mapping[str, SiteList]) -> Matching:
        """Return the matching of the hypotheses that some site calls by one of these ids."""
        kept = np.zeros(len(self.listed), dtype=bool)
        for name, site in self.sites.items():
            is_listed = places_in_any_spelling(lists[name].get_column("id"), ids) >= 0
            kept |= np.append(is_listed, False)[site.rows]
        return self.only(kept, "unlisted")

    def shared_by(self, name: str) -> int:
        """Count the site's rows that another site has too, whether or not their alleles match."""
        site = self.sites[name]
        return int(np.count_nonzero((site.signs != 0) & (self.holders > 1))) + site.other_alleles


def match(
    lists: Mapping[str, SiteList],
    marks: Mapping[str, float] | None = None,
    *,
    mends_strands: bool = True,
    one_for_each_id: bool = False,
) -> Matching:
    """Match the sites' lists, and return their union with each site's aligned rows.

    One list is in memory at a time. The first in `lists` that holds a hypothesis gives its id and
    its effect allele. Sites whose lists look alike are matched in the order of their `marks`, which
    should be any figures from their data. Without marks, all go in the order of `lists`.

    Unless it `mends_strands`, A/T and C/G variants are taken as written. With `one_for_each_id`, a
    row with other alleles than its id has elsewhere is left out, and is no further hypothesis.
    """

    def precedence(name: str) -> tuple[float, ...]:
        listed = lists[name]
        knows = allele_columns(listed), *(c in listed.columns for c in ("position", "matched_by"))
        return (*knows, len(listed), marks[name]) if marks else ()

    ordered = {name: lists[name] for name in sorted(lists, key=precedence, reverse=True)}
    genomes = Genomes(ordered)
    union = Union(one_for_each_id)
    sites = union.of(ordered, genomes)
    is_palindrome = union.are_palindromes()
    sites, is_turned = on_one_strand(sites, is_palindrome, list(lists), mends_strands)
    if mends_strands:
        sites = without_disputed(sites, is_palindrome)
    listed, sites = named(lists, sites, union, genomes, is_turned)
    holders = np.zeros(len(listed), dtype=np.int32)
    for site in sites.values():
        holders += site.signs != 0
    return Matching(listed, sites, holders).only(holders > 0, "unknown-strand")
