"""Alleles as numbers, and the ways in which two pairs of them can be the same variant."""

from __future__ import annotations

import threading
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.base.ids import places_of
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.effects.stats.variants import (
    ALLELES,
    MatchedBy,
    SiteList,
    as_enum,
    complement,
)

_FIRST = ["", "I", "D"]  # No allele, and the symbols for an insertion and a deletion.
_LENGTHS_OF_FIRST = [0, 1 << 30, -1]
_UNRELIABLE_REFERENCES = 0.02


class Pairs(NamedTuple):
    """Some rows' alleles, with 0 for none.

    `reference` is 1 if the effect allele is the genome's, -1 if the other is, and 0 if not known.
    """

    effect: Ints
    other: Ints
    reference: Ints

    def at(self, rows: Ints) -> Pairs:
        return Pairs(*(column.take(rows) for column in self))


class Fit(NamedTuple):
    """How some rows fit as many hypotheses. `signs` and `strands` are as in a MatchedSite."""

    signs: Ints
    strands: Ints


class Vocabulary:
    """The alleles of a run. Each one's number is its place in `texts`."""

    def __init__(self) -> None:
        self.texts, self._lock = pl.Series(_FIRST), threading.Lock()
        self.complements: Ints = np.arange(len(_FIRST), dtype=np.int32)
        self._lengths: Ints = np.array(_LENGTHS_OF_FIRST, dtype=np.int32)

    def pairs_of(self, listed: SiteList) -> Pairs:
        effect, other = (
            self._numbers(listed.get_column(name))
            if name in listed.columns
            else np.zeros(len(listed), dtype=np.int8)
            for name in ALLELES
        )
        reference = np.zeros(len(listed), dtype=np.int8)
        if "matched_by" in listed.columns:
            rules = listed.get_column("matched_by").to_numpy()
            reference += rules == MatchedBy.EFFECT_IS_REFERENCE
            reference -= rules == MatchedBy.OTHER_IS_REFERENCE
        return Pairs(effect, other, reference)

    def _numbers(self, alleles: pl.Series) -> Ints:
        alleles = as_enum(alleles)
        assert isinstance(alleles.dtype, pl.Enum)
        with self._lock:  # The next site's are prepared while one is matched.
            numbers = self._entered(alleles.dtype.categories)
        narrow = numbers.astype(np.min_scalar_type(-len(self.texts)))
        return narrow.take(alleles.to_physical().to_numpy())

    def _entered(self, distinct: pl.Series) -> Ints:
        """Return these alleles' numbers, after entering any new ones and their complements."""
        both = pl.concat([distinct, complement(distinct)]).unique()
        if len(new := both.filter(places_of(both, self.texts) < 0)):
            self.texts = pl.concat([self.texts, new])
            self.complements = np.append(self.complements, places_of(complement(new), self.texts))
            self._lengths = np.append(self._lengths, new.str.len_bytes().cast(pl.Int32))
        return places_of(distinct, self.texts)

    def fit(self, own: Pairs, known: Pairs) -> Fit:
        """Compare each row with one hypothesis.

        A/T and C/G variants always fit as written. An insertion and a deletion with the same two
        alleles fit only if one of them does not say which is the reference.
        """
        signs = _as_written(own.effect, own.other, known)
        strands = (own.other != 0).view(np.int8)
        rest = np.flatnonzero(signs == 0)
        signs[rest], strands[rest] = self._loose_fit(own.at(rest), known.at(rest))
        if own.reference.any():
            agreement = own.reference * known.reference * signs
            clashes = np.flatnonzero(agreement < 0)
            are_indels = self._longer(own.at(clashes)) != 0
            # A single base has one reference. If many differ, some file's REF is only a label.
            if np.count_nonzero(~are_indels) <= _UNRELIABLE_REFERENCES * np.count_nonzero(
                agreement
            ):
                signs[clashes[are_indels]] = 0
        return Fit(signs, strands)

    def _loose_fit(self, own: Pairs, known: Pairs) -> Fit:
        """Try the opposite strand, then I and D, and then let a lacking allele stand for any."""
        is_whole = (own.other != 0) & (known.other != 0)
        effect, other = self.complements[own.effect], self.complements[own.other]
        turned = _as_written(effect, other, known) * is_whole
        has_symbols = (own.effect < len(_FIRST)) != (known.effect < len(_FIRST))
        by_length = self._longer(own) * self._longer(known) * (has_symbols & is_whole)
        has_none = (own.effect == 0) | (known.effect == 0)
        is_same = has_none | (own.effect == known.effect)
        is_swapped = ((own.effect == known.other) | (known.other == 0)) & (
            (own.other == known.effect) | (own.other == 0)
        )
        partly = np.where(is_same, 1, -1 * is_swapped) * ~is_whole
        return Fit(turned + by_length + partly, -np.abs(turned))

    def _longer(self, pairs: Pairs) -> Ints:
        """Return 1 where the effect allele is the longer, -1 where the other is, and else 0."""
        longer: Ints = np.sign(self._lengths[pairs.effect] - self._lengths[pairs.other])
        return longer


def _as_written(effect: Ints, other: Ints, known: Pairs) -> Ints:
    """Return 1 where two pairs of alleles are equal, -1 where they are swapped, and otherwise 0."""
    same = (effect == known.effect) & (other == known.other)
    swapped = (effect == known.other) & (other == known.effect) & ~same
    signs: Ints = same.view(np.int8) - swapped.view(np.int8)
    return signs
