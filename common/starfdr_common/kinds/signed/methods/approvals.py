"""Comparing the approvals of a sealed study of shared signed statistics."""

from __future__ import annotations

from starfdr_common.base.arrays import Ints
from starfdr_common.base.ids import places_in_any_spelling
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.effects.methods.approvals import common_list, lists_of, lost_ids, matched
from starfdr_common.kinds.effects.stats.variants import SiteList
from starfdr_common.kinds.signed.questions.level_counts import LevelCounts
from starfdr_common.methods.approvals import Approvals, Comparison
from starfdr_common.results.notices import Notice


def _rows_on(agreed: pl.DataFrame, held: SiteList) -> Ints:
    return places_in_any_spelling(agreed["id"], held.get_column("id"))


def compare_levels(question: LevelCounts, approvals: Approvals) -> Comparison:
    """Compare any effect alleles. A sign may not follow its allele, so none is reversed."""
    lists = lists_of(approvals, sorted(approvals.lists))
    matching = matched(approvals, lists, one_for_each_id=True)
    named = [name for name, site in matching.sites.items() if site.alleles]
    notices = []
    if any(site.flipped for site in matching.sites.values()):
        notices.append(Notice("other-alleles", named))
    elif named and (unnamed := sorted(matching.sites.keys() - named)):
        notices.append(Notice("alleles-unchecked", unnamed))
    listed = common_list(approvals, lists, matching.listed.select("id"), matching.holders, _rows_on)
    return Comparison([*notices, *lost_ids(approvals, len(matching.listed), listed)], listed)
