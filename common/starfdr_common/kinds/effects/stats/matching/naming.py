"""What each hypothesis is called, once the sites' rows are matched."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.base.cells import compacted
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.effects.stats.matching.builds import Genomes
from starfdr_common.kinds.effects.stats.matching.site import MatchedSite, first_known
from starfdr_common.kinds.effects.stats.matching.union import Union
from starfdr_common.kinds.effects.stats.variants import ALLELES, SiteList


def named(
    lists: Mapping[str, SiteList],
    sites: Mapping[str, MatchedSite],
    union: Union,
    genomes: Genomes,
    is_turned: Bools,
) -> tuple[pl.DataFrame, dict[str, MatchedSite]]:
    """Return the list of hypotheses, and the sites aligned to its effect alleles.

    Each has the id and the effect allele of the first site that holds it. Its letters are
    complemented where it `is_turned`. A hypothesis that no site holds any longer is still listed.
    """
    is_swapped = first_known(site.signs for site in sites.values()) < 0
    columns = {"id": _ids(lists, sites, bool(genomes.builds))}
    if any(site.alleles for site in sites.values()):
        vocabulary, (effect, other, _) = union.vocabulary, union.pairs
        difference = (other - effect).astype(
            np.min_scalar_type(-len(vocabulary.texts))
        ) * is_swapped
        texts = vocabulary.texts.cast(pl.Enum(vocabulary.texts))
        for name, numbers in zip(ALLELES, (effect + difference, other - difference), strict=True):
            numbers[is_turned] = vocabulary.complements[numbers[is_turned]]
            columns[name] = texts.gather(numbers)
    if genomes.builds:
        keys = _places(sites, union.places, genomes)
        columns["chromosome"] = pl.Series((keys >> 32).astype(np.uint8))
        columns["position"] = pl.Series(keys.astype(np.uint32))
    return pl.DataFrame(columns), {name: one.swapped(is_swapped) for name, one in sites.items()}


def _ids(
    lists: Mapping[str, SiteList], sites: Mapping[str, MatchedSite], has_places: bool
) -> pl.Series:
    """Return each hypothesis's first id. A later site's name takes the place of one like 1:100."""
    count = len(next(iter(sites.values())).rows)
    pieces, at = [pl.Series([""])], np.zeros(count, dtype=np.uint32)
    is_open = np.ones(count, dtype=bool)
    for name, site in sites.items():
        if not len(places := np.flatnonzero(is_open & (site.rows >= 0))):
            continue
        ids = lists[name].get_column("id").gather(site.rows.take(places))
        is_place = ids.str.contains(":", literal=True).to_numpy() & has_places
        is_open[places] = is_place
        if is_place.any():
            is_taken = ~is_place | (at.take(places) == 0)
            ids, places = ids.filter(is_taken), places[is_taken]
        at[places] = np.arange(len(places), dtype=np.uint32) + np.uint32(sum(map(len, pieces)))
        pieces.append(compacted(ids) if len(pieces) > 1 else ids)
    return pl.concat(pieces, rechunk=True).gather(at)


def _places(sites: Mapping[str, MatchedSite], keys: Ints, genomes: Genomes) -> Ints:
    """Fill in the places of the hypotheses that were matched by id, where some site gives one."""
    for name in genomes.builds:
        rows = sites[name].rows
        if len(lacking := np.flatnonzero((keys == 0) & (rows >= 0))):
            keys[lacking] = genomes.places_of(name)[rows[lacking]]
    return keys
