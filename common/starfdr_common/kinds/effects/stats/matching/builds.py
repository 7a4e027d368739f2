"""Whether the sites' positions are of one genome build, and name the chromosomes alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.base.cells import compacted
from starfdr_common.base.lazy import pl
from starfdr_common.base.parallel import parallel_map
from starfdr_common.kinds.effects.stats.genome import CODES, lettered, mix_numbers_and_letters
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

_SAMPLE = 2000
# Between two builds nearly all ids have moved, and few positions are shared by chance.
_MOVED_IDS, _SHARED_PLACES, _FEWEST_PLACES = 0.8, 0.05, 20

# A site's positions fit another's, wholly or but for some ids; or its ids have moved; or neither.
_Relation: TypeAlias = Literal["same", "nearly", "moved", "apart"]


class Genomes:
    """The places of the sites' rows. `builds` has an entry for each site that gives positions.

    The build that most of those have counts as the run's. Within it, `moves` holds a site's rows
    whose ids have other positions at the largest site, with the keys of those.
    """

    def __init__(self, lists: Mapping[str, SiteList]) -> None:
        self._lists = lists
        placed = [name for name, listed in lists.items() if "position" in listed.columns]
        chromosomes = (lists[name].get_column("chromosome").to_numpy() for name in placed)
        self._needs_letters = mix_numbers_and_letters(chromosomes)
        self.builds: dict[str, Build] = dict.fromkeys(placed, "same")
        self.moves: dict[str, tuple[Ints, Ints]] = {}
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
        if name in self.moves:
            keys[self.moves[name][0]] = self.moves[name][1]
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
            for name in (name for name in relations if relations[name] == "nearly"):
                self.moves[name] = self._moved_rows(name, rest[0])
            groups.append([rest[0], *(n for n in relations if relations[n] in ("same", "nearly"))])
            rest = [name for name in relations if name not in groups[-1]]
        main = max(groups, key=len)
        unjoined = {name: self._sample(name) for name in placed if name not in main}
        odd: dict[str, Build] = {}
        for member in main:  # One of them may have the ids or the variants that the first lacks.
            for name, relation in self._relations(member, unjoined, is_strict=True).items():
                if relation != "apart":
                    odd[name] = "by-id" if relation == "moved" else "same"
                    del unjoined[name]
        return odd | dict.fromkeys(unjoined, "unjoined")

    def _moved_rows(self, name: str, largest: str) -> tuple[Ints, Ints]:
        """Return a site's rows that the other has only at another position, and the keys there."""
        both = [self._rows(one).filter(pl.col("key") > 0) for one in (name, largest)]
        own, theirs = (a.join(b, on="key", how="anti") for a, b in (both, both[::-1]))
        pairs = own.join(theirs, on="id")
        pairs = pairs.filter(self._are_alike(name, largest, pairs))
        pairs = pairs.filter(~pl.col("row").is_duplicated() & ~pl.col("row_right").is_duplicated())
        return pairs["row"].to_numpy(), pairs["key_right"].to_numpy()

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
        held = np.diff(keys.searchsorted(np.arange(CODES + 1) << 32))
        wanted = pl.concat(sample["id"] for sample in samples.values())
        rows = rows.filter(pl.col("id").is_in(wanted.implode()), pl.col("key") > 0)
        # An id that is made of its position says no more than that position.
        position = (pl.col("key") % (1 << 32)).cast(pl.String)
        ids = pl.col("id").str
        rows = rows.filter(~(ids.contains("[:_]") & ids.contains(position, literal=True)))

        def relation(other: str) -> _Relation:
            sample = samples[other]
            pairs = sample.join(rows, on="id")
            moved = pairs.filter((pl.col("key") != pl.col("key_right")).all().over("row"))
            # Ids such as SNP1, which only count the rows, stand for other alleles at each site.
            are_names = len(moved) and self._are_alike(other, name, moved).mean() > _MOVED_IDS
            if are_names:
                return "moved" if len(moved) > _MOVED_IDS * len(pairs) else "nearly"
            if len(moved) < len(pairs):
                return "same"
            own = sample["key"].to_numpy()
            is_shared = keys[keys.searchsorted(own).clip(max=len(keys) - 1)] == own
            tried, shared = (
                np.bincount(own >> 32, w, CODES) for w in (held[own >> 32] > 0, is_shared)
            )
            if shared.sum() <= _SHARED_PLACES * tried.sum():
                return "apart" if is_strict or tried.sum() >= _FEWEST_PLACES else "same"
            # Single chromosomes show another build only beside some that match well.
            is_dense = 2 * held * len(sample) >= tried * len(self._lists[other])
            is_judged = (tried >= _FEWEST_PLACES) & is_dense
            shares = shared[is_judged] / tried[is_judged]
            is_mixed = shares.min(initial=1) <= _SHARED_PLACES and shares.max() > 0.5
            return "apart" if is_mixed else "same"

        return {other: relation(other) for other in samples}

    def _are_alike(self, one: str, other: str, pairs: pl.DataFrame) -> Bools:
        """Mark the pairs of two sites' rows whose alleles, if known, agree on some strand."""
        lists = self._lists[one], self._lists[other]
        if min(map(allele_columns, lists)) < len(ALLELES):
            return np.ones(len(pairs), dtype=bool)
        (first, second), (effect, rest) = (
            [listed.get_column(name).gather(pairs[rows]).cast(pl.String) for name in ALLELES]
            for listed, rows in zip(lists, ("row", "row_right"), strict=True)
        )
        are_alike = np.zeros(len(pairs), dtype=bool)
        for a, b in ((first, second), (complement(first), complement(second))):
            are_alike |= (((a == effect) & (b == rest)) | ((a == rest) & (b == effect))).to_numpy()
        return are_alike
