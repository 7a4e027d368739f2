"""Comparing the approvals of a sealed study whose sites share ids, and making its list."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import IdsError
from starfdr_common.base.ids import agreed_order
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted, quoted
from starfdr_common.kinds.effects import agreed_list, messages_pb2, row_list
from starfdr_common.kinds.effects.left_out import added
from starfdr_common.kinds.effects.methods.notices import of_matching, units_notice
from starfdr_common.kinds.effects.methods.sites import other_units
from starfdr_common.kinds.effects.methods.studies import check_overlap
from starfdr_common.kinds.effects.questions.sums import EffectsSums
from starfdr_common.kinds.effects.stats.matching import Matching, complement, match
from starfdr_common.methods.approvals import AgreedList, Approvals, Comparison
from starfdr_common.protocol.messages import parse
from starfdr_common.results.notices import Notice

_OTHER_STRAND_SHARE, _FEWEST_ON_OTHER_STRAND = 0.1, 5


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
    order = agreed_list.by_precedence({site: facts[site].alleles for site in approvals.lists})
    matching = matched(approvals, order)
    left_out = {
        name: added(facts[name].left_out, site.left_out) for name, site in matching.sites.items()
    }
    notices += [*_strands(matching), *of_matching(matching, left_out)]
    listed = common_list(approvals, matching, lambda *lists: agreed_list.rows_on(*lists)[0])
    return Comparison([*notices, *lost_ids(approvals, matching, listed)], listed)


def _list_of(approvals: Approvals, site: str) -> pl.DataFrame:
    return row_list.parsed_list(approvals.lists[site], approvals.facts[site].listed)


def matched(approvals: Approvals, order: list[str]) -> Matching:
    """Match the lists of these sites, or raise IdsError if they have nothing to match by."""
    numbered = {site: told.numbered for site, told in approvals.facts.items()}
    if len(set(numbered.values())) > 1:
        without_ids = quoted(site for site in numbered if numbered[site])
        raise IdsError(
            f"The rows at {without_ids} have no ids, and not all sites have equally many such "
            "rows. Name the column of ids in each config, as `id`."
        )
    matching = match(((site, _list_of(approvals, site)) for site in order), completes_alleles=False)
    check_overlap(matching, names_ids=False)
    return matching


def common_list(
    approvals: Approvals, matching: Matching, rows_on: Callable[[pl.DataFrame, pl.DataFrame], Ints]
) -> AgreedList | None:
    """Return the ids that enough sites hold, or None while some list is missing.

    `rows_on` finds a site's row for each id as its node will. An id that matched in another
    spelling may not on a shorter list, so the holders are counted until they stay as they are.
    """
    if len(approvals.lists) < approvals.sites:
        return None
    fewest = approvals.options.held_by or approvals.sites
    listed = matching.listed.filter(matching.holders >= fewest)
    listed = listed[agreed_order(listed["id"])]
    while len(listed):
        holdings = {s: rows_on(listed, _list_of(approvals, s)) >= 0 for s in approvals.lists}
        holders = sum(holdings.values(), np.zeros(len(listed), np.uint16))
        if (holders >= fewest).all():
            if fewest < approvals.sites:
                listed = listed.with_columns(sites=holders)
            return AgreedList(row_list.serialized(listed), len(listed), holdings)
        listed = listed.filter(holders >= fewest)
    or_fewer = ", or propose the study with a lower --held-by" * (fewest > limits.COHORT[0])
    raise IdsError(f"No id is held by {counted(fewest, 'site')}. Check each site's `id`{or_fewer}.")


def lost_ids(approvals: Approvals, matching: Matching, listed: AgreedList | None) -> list[Notice]:
    """Return the warning about the ids that too few sites hold, if there are any."""
    if listed is None or not (lost := len(matching.listed) - listed.size):
        return []
    fewest = approvals.options.held_by or approvals.sites
    return [Notice("lost-ids", facts={"lost": lost, "ids": len(matching.listed), "sites": fewest})]


def _strands(matching: Matching) -> Iterator[Notice]:
    """Yield a stop for the sites on another strand, whose A/T and C/G variants would cancel."""
    listed, sites = matching.listed, matching.sites
    if "other_allele" not in listed.columns:
        return
    is_shared = matching.holders > 1
    is_ambiguous = (complement(listed["effect_allele"]) == listed["other_allele"]).to_numpy()

    def is_reversed(name: str) -> bool:
        held = (sites[name].signs != 0) & is_shared
        ambiguous = np.count_nonzero(held & is_ambiguous)
        by_letters = sites[name].other_strand, np.count_nonzero(held) - ambiguous
        by_frequencies = sites[name].doubtful_strand, ambiguous
        return bool(ambiguous) and any(
            count >= max(_OTHER_STRAND_SHARE * among, _FEWEST_ON_OTHER_STRAND)
            for count, among in (by_letters, by_frequencies)
        )

    if odd := [*filter(is_reversed, sites)]:
        yield Notice("strands", odd, {"first": next(iter(sites))})
