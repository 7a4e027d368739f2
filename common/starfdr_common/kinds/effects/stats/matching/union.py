"""The hypotheses that some site holds, gathered site by site."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import NO_PLACES, Bools, Ints
from starfdr_common.base.errors import IdsError
from starfdr_common.base.ids import add_respelt, places_of
from starfdr_common.base.lazy import pl
from starfdr_common.base.parallel import parallel_map
from starfdr_common.kinds.effects.left_out import added
from starfdr_common.kinds.effects.stats.matching.alleles import Fit, Pairs, Vocabulary
from starfdr_common.kinds.effects.stats.matching.builds import Genomes
from starfdr_common.kinds.effects.stats.matching.site import MatchedSite, mirrored
from starfdr_common.kinds.effects.stats.variants import SiteList, allele_columns

_FEW_ROWS = 0.05
_ROWS_SIDE_BY_SIDE = 2_000_000  # Longer lists are prepared one at a time, for their memory.


class _Index:
    """The hypotheses by a key, which is their place or the number of an id. Keys may repeat."""

    def __init__(self) -> None:
        self._keys: Ints = np.array([np.iinfo(np.int64).max])  # It ends every search.
        self._places: Ints = np.array([-1], dtype=np.int32)

    def add(self, keys: Ints, places: Ints) -> None:
        """Enter hypotheses under their ascending keys."""
        is_old = np.ones(len(self._keys) + len(keys), dtype=bool)
        is_old[at := self._keys.searchsorted(keys) + np.arange(len(keys))] = False

        def merged(old: Ints, new: Ints) -> Ints:
            both = np.empty(len(is_old), old.dtype)
            both[is_old], both[at] = old, new
            return both

        self._keys, self._places = merged(self._keys, keys), merged(self._places, places)

    def candidates(self, keys: Ints) -> tuple[Ints, Ints]:
        """Return each pair of an index into the ascending `keys`, and a hypothesis of that key."""
        at = self._keys.searchsorted(keys)
        rows = np.flatnonzero(self._keys.take(at) == keys)
        at, found = at.take(rows), []
        is_repeated = np.append(self._keys[1:] == self._keys[:-1], False)
        for _ in range(limits.VARIANTS_AT_A_PLACE):
            found.append((rows, self._places.take(at)))
            if not (has_more := is_repeated.take(at)).any():
                rows, places = map(np.concatenate, zip(*found, strict=True))
                return rows, places
            rows, at = rows[has_more], at[has_more] + 1
        raise IdsError(
            f"Over {limits.VARIANTS_AT_A_PLACE:,} variants have one position or one id. Check "
            "those columns, and the alleles."
        )


@dataclass
class _Draft:
    """One site while it is matched. `places`, `signs` and `strands` go by its own rows.

    The rows that are `waiting` to be matched by id have these `pairs`. Those that are `ambiguous`
    fit several hypotheses.
    """

    places: Ints
    signs: Ints
    strands: Ints
    ambiguous: Bools
    waiting: Ints
    pairs: Pairs
    other_alleles: int = 0
    respelt: int = 0

    @classmethod
    def of(cls, pairs: Pairs) -> _Draft:
        size = len(pairs.effect)
        signs, strands = np.zeros((2, size), dtype=np.int8)
        places, ambiguous = np.full(size, -1, dtype=np.int32), np.zeros(size, dtype=bool)
        return cls(places, signs, strands, ambiguous, NO_PLACES, pairs)


class Union:
    """The hypotheses so far: their alleles as `pairs`, and their `places` on the genome, or 0."""

    def __init__(self, one_for_each_id: bool) -> None:
        self._one_for_each_id, self.vocabulary = one_for_each_id, Vocabulary()
        self.pairs = Pairs(*np.empty((3, 0), dtype=np.int8))
        self.places: Ints = np.empty(0, dtype=np.int64)

    def are_palindromes(self) -> Bools:
        """Mark the hypotheses, such as A/T and C/G, that read the same on both strands."""
        effect, other, _ = self.pairs
        marked: Bools = (self.vocabulary.complements.take(effect) == other) & (other != 0)
        return marked

    def of(self, lists: Mapping[str, SiteList], genomes: Genomes) -> dict[str, MatchedSite]:
        """Take in all rows that have a place, and then the others, and return each site's rows."""

        def prepared(name: str) -> tuple[_Draft, Ints, Ints, Pairs]:
            """Return a site's draft, and its rows that have a place, with their keys and pairs."""
            keys, pairs = genomes.keys_of(name), self.vocabulary.pairs_of(lists[name])
            # A file goes by position, which a merge sort is quick for. A node's list goes by id.
            has_runs = np.count_nonzero(keys[1:] < keys[:-1]) < _FEW_ROWS * len(keys)
            rows = keys.argsort(kind="stable" if has_runs else "quicksort")[
                len(keys) - np.count_nonzero(keys) :
            ]
            return _Draft.of(pairs), rows.astype(np.int32), keys.take(rows), pairs.at(rows)

        def finished(name: str) -> MatchedSite:
            site = self._finished(drafts.pop(name), lists[name])
            moved = len(genomes.moves[name][0]) if name in genomes.moves else 0
            return replace(site, build=genomes.builds.get(name, "same"), moved=moved)

        is_small = max(map(len, lists.values())) <= _ROWS_SIDE_BY_SIDE
        each: Callable[..., Iterator[Any]] = parallel_map if is_small else map
        index, drafts = _Index(), {}
        for name, (draft, rows, keys, own) in zip(lists, each(prepared, lists), strict=True):
            new = self._link(draft, rows, own, *index.candidates(keys))
            index.add(keys[new], self._append(draft, rows[new], own.at(new), keys[new]))
            draft.waiting = np.flatnonzero(draft.places < 0)
            draft.pairs, drafts[name] = draft.pairs.at(draft.waiting), draft
        del index, rows, keys, own
        if any(len(draft.waiting) for draft in drafts.values()):
            self._by_id(lists, drafts)
        return dict(zip(lists, each(finished, lists), strict=True))

    def _by_id(self, lists: Mapping[str, SiteList], drafts: Mapping[str, _Draft]) -> None:
        """Match the waiting rows with any id that some site has given a hypothesis."""
        ids, index = self._ids_so_far(lists, drafts)
        for name, draft in drafts.items():
            if not len(draft.waiting):
                continue
            own_ids = lists[name].get_column("id").gather(draft.waiting)
            numbers = places_of(own_ids, ids)
            draft.respelt = add_respelt(own_ids, ids, numbers)
            ids = _completed(numbers, own_ids, ids)
            order = numbers.argsort()
            rows, own, keys = draft.waiting[order], draft.pairs.at(order), numbers[order]
            at, places = index.candidates(keys)
            is_held = np.zeros(len(self.places) + 1, dtype=bool)
            is_held[draft.places] = True
            is_free = ~is_held[places]
            new = self._link(draft, rows, own, at[is_free], places[is_free])
            if self._one_for_each_id:
                new = np.setdiff1d(new, at)
            added_places = self._append(draft, rows[new], own.at(new), np.zeros(len(new), np.int64))
            index.add(keys[new], added_places)

    def _ids_so_far(
        self, lists: Mapping[str, SiteList], drafts: Mapping[str, _Draft]
    ) -> tuple[pl.Series, _Index]:
        """Return the distinct ids of the rows that were matched by place, and their index.

        If only a few rows are waiting, the ids that none of those has are spared.
        """
        ids, index, wanted = pl.Series(dtype=pl.String), _Index(), None
        waiting = {name: draft.waiting for name, draft in drafts.items() if len(draft.waiting)}
        if sum(map(len, waiting.values())) < _FEW_ROWS * len(self.places):
            wanted = pl.concat(
                lists[n].get_column("id").gather(rows) for n, rows in waiting.items()
            )
        entries: Ints = NO_PLACES
        for name, draft in drafts.items():
            if not (is_matched := draft.places >= 0).any():
                continue
            own_ids = lists[name].get_column("id")
            if wanted is not None:
                is_matched &= own_ids.is_in(wanted.implode()).to_numpy()
            own_ids = own_ids.filter(is_matched)
            ids = _completed(numbers := places_of(own_ids, ids), own_ids, ids)
            entries = np.append(entries, numbers.astype(np.int64) << 32 | draft.places[is_matched])
            entries.sort()
            entries = entries[np.diff(entries, prepend=-1) != 0]
        index.add(entries >> 32, entries & 0xFFFFFFFF)
        return ids, index

    def _link(self, draft: _Draft, rows: Ints, own: Pairs, at: Ints, places: Ints) -> Ints:
        """Link each of these rows to the one candidate that fits it best.

        A candidate is an index `at` into the rows, and a hypothesis among `places`. Return the
        indices of the rows that are further hypotheses.
        """
        ours, theirs = own.at(at), self.pairs.at(places)
        fit = self.vocabulary.fit(ours, theirs)
        is_chosen, tied = _best(at, places, fit, ours.reference * theirs.reference)
        draft.ambiguous[rows[at[tied]]] = True
        chosen = slice(None) if is_chosen.all() else np.flatnonzero(is_chosen)
        linked = rows.take(at[chosen]).astype(np.intp)
        draft.places[linked], draft.signs[linked] = places[chosen], fit.signs[chosen]
        draft.strands[linked] = fit.strands[chosen]
        if len(lacking := np.flatnonzero(is_chosen & (theirs.other == 0) & (ours.effect != 0))):
            self._complete(places[lacking], ours.at(lacking), fit.signs[lacking])
        is_new = ((draft.places < 0) & ~draft.ambiguous).take(rows)
        misfits = at[~is_chosen]
        draft.other_alleles += len(np.unique(misfits[is_new[misfits]]))
        return np.flatnonzero(is_new)

    def _complete(self, places: Ints, own: Pairs, signs: Ints) -> None:
        """Fill in the alleles that the earlier sites did not name."""
        effect, other = (one.astype(np.int32) for one in self.pairs[:2])
        self.pairs = Pairs(effect, other, self.pairs.reference)
        effect[places] = np.where(effect[places], effect[places], own.effect)
        other[places] = np.where(signs > 0, own.other, own.effect)

    def _append(self, draft: _Draft, rows: Ints, own: Pairs, keys: Ints) -> Ints:
        """Make further hypotheses of these rows, and return their places."""
        places = np.arange(len(self.places), len(self.places) + len(rows), dtype=np.int32)
        self.pairs = Pairs(*map(np.append, self.pairs, own))
        self.places = np.append(self.places, keys)
        draft.places[rows], draft.signs[rows], draft.strands[rows] = places, 1, own.other != 0
        return places

    def _finished(self, draft: _Draft, listed: SiteList) -> MatchedSite:
        """Turn a draft, which goes by the site's rows, into arrays by hypothesis."""
        rows = np.full(len(self.places) + 1, -1, dtype=np.int32)  # The last takes the unmatched.
        rows[draft.places] = np.arange(len(listed), dtype=np.int32)
        rows = rows[:-1]

        def spread(values: Ints) -> Ints:
            return np.append(values, values.dtype.type(0)).take(rows)

        signs, bins = spread(draft.signs), None
        if "frequency_bin" in listed.columns:
            bins = mirrored(spread(listed.get_column("frequency_bin").to_numpy()), signs < 0)
        ambiguous = int(np.count_nonzero((is_out := draft.places < 0) & draft.ambiguous))
        misfits = int(np.count_nonzero(is_out)) - ambiguous
        return MatchedSite(
            rows,
            signs,
            len(listed),
            allele_columns(listed),
            bins,
            spread(draft.strands),
            other_alleles=draft.other_alleles,
            respelt=draft.respelt,
            left_out=added({"ambiguous": ambiguous, "other-alleles": misfits}),
        )


def _completed(numbers: Ints, own: pl.Series, ids: pl.Series) -> pl.Series:
    """Return the distinct `ids` with those of a site that they lack, and number these in place."""
    lacking = np.flatnonzero(numbers < 0)
    new = own.gather(lacking).unique(maintain_order=True)
    is_distinct = len(new) == len(lacking)
    at = np.arange(len(new)) if is_distinct else places_of(own.gather(lacking), new)
    numbers[lacking] = len(ids) + at
    return pl.concat([ids, new], rechunk=True)


def _best(rows: Ints, places: Ints, fit: Fit, references: Ints) -> tuple[Bools, Ints]:
    """Return a mask of the candidates that are chosen, and the indices of those that are tied.

    Where a row or a hypothesis has several, those win that agree on the reference, and then those
    that are on the same strand.
    """
    fits = fit.signs != 0
    is_contested = np.zeros(len(rows), dtype=bool)
    for owners in (rows, places):
        is_taken = np.zeros(owners.max(initial=0) + 1, dtype=bool)
        is_taken[owners if fits.all() else owners[fits]] = True
        if np.count_nonzero(is_taken) < np.count_nonzero(fits):
            is_contested |= fits & (np.bincount(owners, fits)[owners] > 1)
    if not len(at := np.flatnonzero(is_contested)):
        return fits, NO_PLACES
    quality = 4 * (references[at] * fit.signs[at] > 0) + fit.strands[at]
    rivals = pl.DataFrame({"at": at, "row": rows[at], "place": places[at], "quality": quality})
    for owner in ("row", "place"):
        rivals = rivals.filter(pl.col("quality") == pl.col("quality").max().over(owner))
    best = rivals["at"].to_numpy()
    is_tied = (rivals["row"].is_duplicated() | rivals["place"].is_duplicated()).to_numpy()
    fits[at] = False
    fits[best[~is_tied]] = True
    return fits, best[is_tied]
