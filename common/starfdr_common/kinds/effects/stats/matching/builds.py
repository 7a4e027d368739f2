"""Whether the sites' positions are of one genome build, and name the chromosomes alike."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.base.cells import compacted
from starfdr_common.base.lazy import pl
from starfdr_common.base.parallel import parallel_map
from starfdr_common.kinds.effects.stats.genome import lettered, mix_numbers_and_letters
from starfdr_common.kinds.effects.stats.matching.site import Build
from starfdr_common.kinds.effects.stats.variants import (
    ALLELES,
    PLACE,
    MatchedBy,
    SiteList,
    allele_columns,
    complement,
    place_keys,
)

_SAMPLE = 1000
# Within one build, almost no id has two positions. Between two, few positions are shared by chance.
_MOVED_IDS, _SHARED_PLACES, _FEWEST_PLACES = 0.1, 0.05, 20

# A site's positions fit those of another, or its ids have moved, or they have nothing in common.
_Relation: TypeAlias = Literal["same", "moved", "apart"]


class Genomes:
    """The places of the sites' rows. `builds` has an entry for each site that gives positions.

    The build that most of those have counts as the run's.
    """

    def __init__(self, lists: Mapping[str, SiteList]) -> None:
        self._lists = lists
        placed = [name for name, listed in lists.items() if "position" in listed.columns]
        chromosomes = (lists[name].get_column("chromosome").to_numpy() for name in placed)
        self._needs_letters = mix_numbers_and_letters(chromosomes)
        self.builds: dict[str, Build] = dict.fromkeys(placed, "same")
        if len(placed) > 1:
            self.builds |= self._odd_ones(sorted(placed, key=lambda name: -len(lists[name])))

    def places_of(self, name: str) -> Ints:
        """Return the key of each row's place in the run's build, or 0."""
        listed = self._lists[name]
        if self.builds.get(name, "by-id") == "by-id":
            return np.zeros(len(listed), dtype=np.int64)
        chromosomes, positions = (listed.get_column(column).to_numpy() for column in PLACE)
        if self._needs_letters:
            chromosomes = lettered(chromosomes, positions)
        keys = place_keys(chromosomes, positions)
        if not chromosomes.all():
            keys[chromosomes == 0] = 0
        return keys

    def keys_of(self, name: str) -> Ints:
        """Return `places_of`, with 0 for the rows that go by their ids."""
        keys, listed = self.places_of(name), self._lists[name]
        if "matched_by" in listed.columns:
            keys[listed.get_column("matched_by").to_numpy() == MatchedBy.ID] = 0
        return keys

    def _odd_ones(self, placed: list[str]) -> dict[str, Build]:
        """Group the sites by their builds, and return those outside the largest group."""
        samples = dict(zip(placed[1:], parallel_map(self._sample, placed[1:]), strict=True))
        groups, rest = [], placed
        while rest:
            relations = self._relations(rest[0], {name: samples[name] for name in rest[1:]})
            groups.append([rest[0], *(name for name in relations if relations[name] == "same")])
            rest = [name for name in relations if relations[name] != "same"]
        main = max(groups, key=len)
        unjoined = {name: self._sample(name) for name in placed if name not in main}
        odd: dict[str, Build] = {}
        for member in main:  # One of them may have the ids or the variants that the first lacks.
            for name, relation in self._relations(member, unjoined, is_strict=True).items():
                if relation != "apart":
                    odd[name] = "by-id" if relation == "moved" else "same"
                    del unjoined[name]
        return odd | dict.fromkeys(unjoined, "unjoined")

    def _rows(self, name: str) -> pl.DataFrame:
        ids = self._lists[name].get_column("id")
        return pl.DataFrame({"id": ids, "key": self.places_of(name)}).with_row_index("row")

    def _sample(self, name: str) -> pl.DataFrame:
        rows = self._rows(name)
        sample = rows.gather_every(len(rows) // _SAMPLE + 1).filter(pl.col("key") > 0)
        return sample.with_columns(id=compacted(sample["id"]))

    def _relations(
        self, name: str, samples: Mapping[str, pl.DataFrame], *, is_strict: bool = False
    ) -> dict[str, _Relation]:
        """Compare some sites' samples with all rows of one site.

        A site that has other chromosomes counts as of the same build, unless this `is_strict`.
        """
        if not samples:
            return {}
        rows = self._rows(name)
        keys = np.sort(rows["key"].to_numpy())
        chromosomes = np.flatnonzero(np.diff(keys.searchsorted(np.arange(257) << 32)))
        wanted = pl.concat(sample["id"] for sample in samples.values())
        rows = rows.filter(pl.col("id").is_in(wanted.implode()), pl.col("key") > 0)
        # An id that is made of its position says no more than that position.
        position = (pl.col("key") % (1 << 32)).cast(pl.String)
        ids = pl.col("id").str
        rows = rows.filter(~(ids.contains("[:_]") & ids.contains(position, literal=True)))

        def relation(other: str) -> _Relation:
            pairs = samples[other].join(rows, on="id")
            moved = pairs.filter((pl.col("key") != pl.col("key_right")).all().over("row"))
            if len(moved) > _MOVED_IDS * len(pairs) and self._have_alike_alleles(
                other, name, moved
            ):
                return "moved"
            own = samples[other]["key"].to_numpy()
            own = own[np.isin(own >> 32, chromosomes)]
            shared = np.count_nonzero(keys[keys.searchsorted(own).clip(max=len(keys) - 1)] == own)
            if len(moved) < len(pairs) or shared > _SHARED_PLACES * len(own):
                return "same"
            return "apart" if is_strict or len(own) >= _FEWEST_PLACES else "same"

        return {other: relation(other) for other in samples}

    def _have_alike_alleles(self, one: str, other: str, pairs: pl.DataFrame) -> bool:
        """Test whether these rows of two sites are the same variants, as ids like SNP1 are not."""
        lists = self._lists[one], self._lists[other]
        if min(map(allele_columns, lists)) < len(ALLELES):
            return True
        ours, theirs = map(_variants_at, lists, (pairs["row"], pairs["row_right"]))
        return bool(np.mean(list(map(set.__eq__, ours, theirs))) > 0.8)


def _variants_at(listed: SiteList, rows: pl.Series) -> list[set[str]]:
    """Return each of these rows' alleles on both strands."""
    alleles = [listed.get_column(name).gather(rows).cast(pl.String) for name in ALLELES]
    both: Collection[pl.Series] = [*alleles, *map(complement, alleles)]
    return list(map(set, zip(*both, strict=True)))
