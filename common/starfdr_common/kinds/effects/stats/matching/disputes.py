"""Single A/T and C/G variants whose frequency at one site opposes that at the others.

Such a row may be on the other strand although its site is not, and its sign would then be wrong.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.kinds.effects.stats.matching.site import MatchedSite
from starfdr_common.kinds.effects.stats.variants import leaning_of

_SAMPLE = 20_000


def without_disputed(
    sites: Mapping[str, MatchedSite], is_palindrome: Bools
) -> dict[str, MatchedSite]:
    """Leave out each site's palindromes that are rare there and common at most, or the reverse.

    Between ancestries some frequencies oppose anyway. So a site keeps its rows unless they oppose
    over twice as often as its other variants, which makes the strand the likelier cause.
    """
    bins = {name: site.bins for name, site in sites.items() if site.bins is not None}
    settled = dict(sites)
    if len(bins) < 2:
        return settled
    palindromes, others = np.flatnonzero(is_palindrome), np.flatnonzero(~is_palindrome)
    leanings, usual = (
        np.array([leaning_of(own.take(places)) for own in bins.values()])
        for places in (palindromes, others[:: len(others) // _SAMPLE + 1])
    )
    is_out, shares = _outvoted(leanings)
    is_out[shares <= 2 * _outvoted(usual)[1]] = False
    leanings[is_out] = 0
    is_open = (leanings > 0).any(axis=0) & (leanings < 0).any(axis=0)
    for name, out, own in zip(bins, is_out, leanings, strict=True):
        site = sites[name].without_strand(palindromes[out])
        still_doubtful = min(site.doubtful_strand, int(np.count_nonzero(own[is_open])))
        settled[name] = replace(site, doubtful_strand=still_doubtful)
    return settled


def _outvoted(leanings: Ints) -> tuple[Bools, Floats]:
    """Mark the leanings that are not the majority's, and give each site's share of those."""
    is_compared = (leanings != 0) & (np.count_nonzero(leanings, axis=0) > 1)
    majority = np.sign(leanings.sum(axis=0, dtype=np.int32)).astype(np.int8)
    is_outvoted = is_compared & (leanings != majority)
    return is_outvoted, is_outvoted.sum(axis=1) / is_compared.sum(axis=1).clip(min=1)
