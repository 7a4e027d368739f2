"""Putting all sites on one strand.

Most variants show their strand by their letters. A/T and C/G variants do not, so they follow the
rest of their site, or else their frequencies.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.kinds.effects.stats.matching.site import MatchedSite, first_known
from starfdr_common.kinds.effects.stats.variants import leaning_of

_SAMPLE = 20_000
_FEWEST = 5  # Fewer variants that disagree show nothing about the rest of their site.
_MIXED_LETTERS, _MIXED_FREQUENCIES, _NEARLY_ALL = 0.02, 0.25, 0.9


class _Verdict(NamedTuple):
    """A site's strand: 1 or -1 for most of its rows, though a few differ if it `is_mixed`.

    `palindromes` holds the strand of each A/T and C/G variant, or 0 if that is not known.
    """

    side: int
    is_mixed: bool
    palindromes: Ints
    doubtful: int


def on_one_strand(
    sites: Mapping[str, MatchedSite], is_palindrome: Bools, names: Sequence[str], mends: bool
) -> tuple[dict[str, MatchedSite], Bools]:
    """Return the sites on the strand of most, and the hypotheses whose letters are not on that.

    Without a majority, it is that of the first in `names`, which is also the order of the result.
    Unless it `mends`, the first site sets the strand, and A/T and C/G variants stay as they are.
    """
    letters = {
        name: site.strands * ~is_palindrome
        for name, site in sites.items()
        if site.strands is not None
    }
    palindromes = np.flatnonzero(is_palindrome)
    order = _most_consistent_first(letters) if mends else names
    verdicts = dict(_verdicts({name: sites[name] for name in order}, letters, palindromes, mends))
    consistent = [name for name in names if not verdicts[name].is_mixed]
    mixed = [name for name in names if verdicts[name].is_mixed]
    if len(consistent) > 1:
        votes = [verdicts[name].side for name in consistent]
        side = int(np.sign(sum(votes))) or votes[0]
        sides: Ints = np.full(len(palindromes), side, dtype=np.int8)
        strands = first_known(letters[n] * (side * verdicts[n].side) for n in consistent + mixed)
    else:  # The one site that counts as consistent may as well be the mixed one.
        if mixed:
            is_known = np.any([verdicts[name].palindromes for name in mixed], axis=0)
            verdicts[consistent[0]].palindromes[~is_known] = 0
        sides = first_known(
            verdicts[n].palindromes * (sites[n].rows[palindromes] >= 0) for n in names
        )
        strands = first_known(letters[name] for name in names)
    settled = {
        name: _settled(sites[name], verdicts[name], sides, letters.pop(name) * strands, palindromes)
        for name in names
    }
    return settled, strands < 0


def _verdicts(
    sites: Mapping[str, MatchedSite], letters: Mapping[str, Ints], palindromes: Ints, mends: bool
) -> Iterator[tuple[str, _Verdict]]:
    """Judge each site by those before it."""
    strands = leanings = 0 * next(iter(letters.values()))
    for name, site in sites.items():
        verdict = _verdict(site, letters[name], palindromes, strands, leanings)
        if not mends:
            verdict = _Verdict(1, False, np.ones(len(palindromes), np.int8), verdict.doubtful)
        strands = first_known([strands, letters[name] * verdict.side])
        if site.bins is not None:
            own = leaning_of(site.bins)
            own *= _turn(own, leanings, palindromes)
            own[palindromes] *= verdict.palindromes
            leanings = first_known([leanings, own])
        yield name, verdict


def _most_consistent_first(letters: Mapping[str, Ints]) -> list[str]:
    """Return the sites, beginning with those that most others agree with, or oppose, throughout."""
    sample = np.array([own[:: len(own) // _SAMPLE + 1] for own in letters.values()], np.float32)
    shared = np.abs(sample) @ np.abs(sample).T
    is_mixed = shared - np.abs(sample @ sample.T) > 2 * _MIXED_LETTERS * shared
    conflicts = dict(zip(letters, is_mixed.sum(axis=1).tolist(), strict=True))
    return sorted(letters, key=conflicts.__getitem__)


def _tally(products: Ints) -> tuple[int, int]:
    return int(np.count_nonzero(products > 0)), int(np.count_nonzero(products < 0))


def _turn(own: Ints, leanings: Ints, palindromes: Ints) -> np.int8:
    """Return -1 if a site's frequencies are those of its other alleles, and otherwise 1."""
    products = own * leanings
    products[palindromes] = 0
    agreeing, opposing = _tally(products)
    return np.int8(-1 if opposing > agreeing and opposing >= _FEWEST else 1)


def _verdict(
    site: MatchedSite, letters: Ints, palindromes: Ints, strands: Ints, leanings: Ints
) -> _Verdict:
    """Compare a site with the `strands`, and the `leanings` of the frequencies, found so far."""
    agreeing, opposing = _tally(letters * strands)
    fewer = min(agreeing, opposing)
    is_mixed = fewer >= _FEWEST and fewer > _MIXED_LETTERS * (agreeing + opposing)
    side = -1 if opposing > (0.5 if is_mixed else _NEARLY_ALL) * (opposing + agreeing) else 1
    votes, usual_share = np.zeros(len(palindromes), dtype=np.int8), 0.0
    if site.bins is not None:
        own = leaning_of(site.bins)
        products = own * leanings * _turn(own, leanings, palindromes)
        votes, products[palindromes] = products[palindromes], 0
        agreeing, opposing = _tally(products)  # Between ancestries, some frequencies oppose anyway.
        usual_share = opposing / max(agreeing + opposing, 1)
    agreeing, opposing = _tally(votes * np.int8(side))
    share = opposing / max(agreeing + opposing, 1) * (opposing >= _FEWEST)
    if is_mixed or max(_MIXED_FREQUENCIES, 2 * usual_share) < share < _NEARLY_ALL:
        return _Verdict(side, True, votes, opposing)
    each = np.full(len(palindromes), -side if share >= _NEARLY_ALL else side, dtype=np.int8)
    return _Verdict(side, False, each, opposing)


def _settled(
    site: MatchedSite, verdict: _Verdict, sides: Ints, letters: Ints, palindromes: Ints
) -> MatchedSite:
    """Return a site with its A/T and C/G variants turned to these `sides`, or else left out."""
    assert site.strands is not None
    is_turned = np.zeros(len(letters), dtype=bool)
    is_turned[palindromes] = verdict.palindromes * sides < 0
    is_turned &= site.strands != 0
    unknown = palindromes[(verdict.palindromes == 0) & (site.strands[palindromes] != 0)]
    is_mended = verdict.is_mixed or verdict.palindromes[:1].tolist() != [verdict.side]
    return replace(
        site.swapped(is_turned).without_strand(unknown),
        strands=None,
        other_strand=int(np.count_nonzero(is_turned | (letters < 0))),
        turned=int(np.count_nonzero(is_turned)),
        doubtful_strand=0 if is_mended else verdict.doubtful,
    )
