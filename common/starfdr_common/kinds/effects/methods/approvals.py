"""Comparing the approvals of a sealed study whose sites share ids, and making its list."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.base.errors import IdsError
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted, quoted
from starfdr_common.kinds.effects import agreed_list, messages_pb2, row_list
from starfdr_common.kinds.effects.left_out import added
from starfdr_common.kinds.effects.methods.cohorts import inflation_stop
from starfdr_common.kinds.effects.methods.notices import (
    frequency_bins_of,
    of_matching,
    units_notice,
)
from starfdr_common.kinds.effects.methods.sites import other_units
from starfdr_common.kinds.effects.methods.studies import check_overlap
from starfdr_common.kinds.effects.questions.sums import EffectsSums
from starfdr_common.kinds.effects.stats.frequencies import opposed_frequencies
from starfdr_common.kinds.effects.stats.inflation import ERROR_OF_A_MEDIAN, Inflation
from starfdr_common.kinds.effects.stats.matching import Matching, match
from starfdr_common.kinds.effects.stats.matching.disputes import without_disputed
from starfdr_common.kinds.effects.stats.variants import ALLELES, SiteList, complement, in_order
from starfdr_common.methods.approvals import AgreedList, Approvals, Comparison
from starfdr_common.protocol.messages import parse
from starfdr_common.results.notices import Notice

_OTHER_STRAND_SHARE, _FEWEST_ON_OTHER_STRAND = 0.1, 5
_LINKED_VARIANTS = 30


def compare_effects(question: EffectsSums, approvals: Approvals) -> Comparison:
    facts = {
        site: parse(messages_pb2.EffectsFacts, told.details)
        for site, told in approvals.facts.items()
    }
    notices = []
    if question.model == "fixed" and not approvals.options.model:
        weights = {site: -np.log2(told.se) for site, told in facts.items()}
        units = other_units({site: told.n for site, told in facts.items()}, weights)
        notices += [units_notice(units)] if units else []
    if question.model == "stouffer" and not approvals.options.model:
        without = [site for site, told in facts.items() if told.needs_p_values or not told.se]
        notices.append(Notice("sum-of-z", without))
    lists = lists_of(approvals, agreed_list.by_precedence({s: facts[s] for s in approvals.lists}))
    matching = matched(approvals, lists)
    if "other_allele" in matching.listed.columns:
        effect, other = (matching.listed[name].cast(pl.String) for name in ALLELES)
        is_palindrome = (complement(effect) == other).to_numpy()
        notices += _strands(matching, is_palindrome)
        matching = _undisputed(matching, is_palindrome)
    left_out = {
        name: added(facts[name].left_out, site.left_out) for name, site in matching.sites.items()
    }
    for notice in of_matching(matching, left_out):
        # Each row of the list is some site's own, so its positions would be of two builds.
        notices.append(
            replace(notice, code="other-build") if notice.code == "joined-by-id" else notice
        )
    if opposed := opposed_frequencies(frequency_bins_of(matching), are_exact_bins=False):
        notices.append(Notice("opposite-frequencies", opposed))
    notices += _inflated(facts, approvals)
    listed = None
    if len(lists) == approvals.sites:
        rows = agreed_list.first_rows(matching, lists)
        listed = common_list(approvals, lists, rows, matching.holders, _rows_on)
    return Comparison([*notices, *lost_ids(approvals, len(matching.listed), listed)], listed)


def _rows_on(agreed: pl.DataFrame, held: SiteList) -> Ints:
    return agreed_list.rows_on(agreed, held)[0]


def _inflated(
    facts: Mapping[str, messages_pb2.EffectsFacts], approvals: Approvals
) -> Iterator[Notice]:
    """Yield the stop for inflated sites, from their λ alone. Linkage is taken to be strong."""
    factors = np.array([told.inflation or np.nan for told in facts.values()])
    independent = np.array([approvals.facts[site].listed for site in facts]) / _LINKED_VARIANTS
    inflation = Inflation(factors, ERROR_OF_A_MEDIAN / np.sqrt(independent))
    sizes = {site: told.n for site, told in facts.items()}
    return inflation_stop(inflation, sizes, {site: told.se for site, told in facts.items()})


def lists_of(approvals: Approvals, sites: Iterable[str]) -> dict[str, SiteList]:
    return {s: row_list.PackedList(approvals.lists[s], approvals.facts[s].listed) for s in sites}


def matched(
    approvals: Approvals, lists: Mapping[str, SiteList], *, one_for_each_id: bool = False
) -> Matching:
    """Match these lists, or raise IdsError if they have nothing to match by."""
    numbered = {site: told.numbered for site, told in approvals.facts.items()}
    if len(set(numbered.values())) > 1:
        without_ids = quoted(site for site in numbered if numbered[site])
        raise IdsError(
            f"The rows at {without_ids} have no ids, and not all sites have equally many such "
            "rows. Name the column of ids in each config, as `id`."
        )
    matching = match(lists, mends_strands=False, one_for_each_id=one_for_each_id)
    check_overlap(matching, names_ids=False)
    return matching


def common_list(
    approvals: Approvals,
    lists: Mapping[str, SiteList],
    union: pl.DataFrame,
    holders: Ints,
    rows_on: Callable[[pl.DataFrame, SiteList], Ints],
) -> AgreedList | None:
    """Return the rows of the `union` that have enough `holders`, or None while a list is missing.

    `rows_on` finds a site's row for each id as its node will. An id that matched in another
    spelling may not on a shorter list, so the holders are counted until they stay as they are.
    """
    if len(approvals.lists) < approvals.sites:
        return None
    fewest = approvals.options.held_by or approvals.sites
    listed = union.filter(holders >= fewest)
    listed = listed[in_order(listed)]
    while len(listed):
        holdings = {s: rows_on(listed, lists[s]) >= 0 for s in approvals.lists}
        holders = np.sum(list(holdings.values()), axis=0, dtype=np.uint16)
        if (holders >= fewest).all():
            if fewest < approvals.sites:
                listed = listed.with_columns(sites=holders)
            return AgreedList(row_list.serialized(listed), len(listed), holdings)
        listed = listed.filter(holders >= fewest)
    or_fewer = ", or propose the study with a lower --held-by" * (fewest > limits.COHORT[0])
    raise IdsError(f"No id is held by {counted(fewest, 'site')}. Check each site's `id`{or_fewer}.")


def lost_ids(approvals: Approvals, ids: int, listed: AgreedList | None) -> list[Notice]:
    """Return the warning about those of so many ids that too few sites hold, if there are any."""
    if listed is None or not (lost := ids - listed.size):
        return []
    fewest = approvals.options.held_by or approvals.sites
    return [Notice("lost-ids", facts={"lost": lost, "ids": ids, "sites": fewest})]


def _undisputed(matching: Matching, is_palindrome: Bools) -> Matching:
    """Drop the variants whose strand is in doubt at any site, since a node adds all it holds."""
    sites = without_disputed(matching.sites, is_palindrome)
    holders = np.sum([site.signs != 0 for site in sites.values()], axis=0)
    return replace(matching, sites=sites).only(holders == matching.holders, "unknown-strand")


def _strands(matching: Matching, is_palindrome: Bools) -> Iterator[Notice]:
    """Yield a stop for the sites on another strand, whose A/T and C/G variants would cancel."""
    sites, is_shared = matching.sites, matching.holders > 1

    def is_reversed(name: str) -> bool:
        held = (sites[name].signs != 0) & is_shared
        ambiguous = np.count_nonzero(held & is_palindrome)
        by_letters = sites[name].other_strand, np.count_nonzero(held) - ambiguous
        by_frequencies = sites[name].doubtful_strand, ambiguous
        return bool(ambiguous) and any(
            count >= max(_OTHER_STRAND_SHARE * among, _FEWEST_ON_OTHER_STRAND)
            for count, among in (by_letters, by_frequencies)
        )

    if odd := [*filter(is_reversed, sites)]:
        yield Notice("strands", odd, {"first": next(iter(sites))})
