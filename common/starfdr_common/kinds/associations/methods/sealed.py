"""Associations in a sealed study: comparing its approvals, and deciding from its sum."""

from __future__ import annotations

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import OptionError
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.associations import names
from starfdr_common.kinds.associations.methods import checks
from starfdr_common.kinds.associations.methods.outcome import Fitted, outcome_of
from starfdr_common.kinds.associations.methods.plan import AssociationsPlan
from starfdr_common.kinds.associations.questions.sums import (
    AssociationSums,
    barred_values,
    outlines_of,
)
from starfdr_common.kinds.effects.methods.approvals import common_list, lists_of, lost_ids
from starfdr_common.kinds.effects.methods.summed import agreed_list_of, check_held_by
from starfdr_common.kinds.effects.stats.variants import SiteList
from starfdr_common.methods.approvals import Approvals, Comparison
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import SealedNetwork


def compare(question: AssociationSums, approvals: Approvals) -> Comparison:
    outlines, are_genes = outlines_of(approvals.facts), question.agreed.is_of_genes
    lists = lists_of(approvals, sorted(approvals.lists))

    def rows_on(agreed: pl.DataFrame, held: SiteList) -> Ints:
        return names.places_of(agreed["id"], held.get_column("id"), are_genes=are_genes)

    ids = {site: held.get_column("id") for site, held in lists.items()}
    union = names.union_of(ids.values(), are_genes=are_genes).to_frame("id")
    rows = {site: rows_on(union, held) for site, held in lists.items()}
    checks.check_overlap(rows)
    notices = [*checks.of_models(outlines, jointly=question.jointly)]
    codings = checks.of_codings(outlines, ids, union["id"], rows)
    notices += codings or checks.Units(outlines, union["id"], rows).plain_stops()
    notices += checks.of_withheld(outlines)
    holders = np.sum([own >= 0 for own in rows.values()], axis=0)
    if barred := barred_values(approvals.facts):
        holders[[names.plain_id(one) in barred for one in union["id"]]] = 0
    listed = common_list(approvals, lists, union, holders, rows_on)
    return Comparison([*notices, *lost_ids(approvals, len(union), listed)], listed)


def association(network: SealedNetwork, plan: AssociationsPlan) -> Outcome:
    question: AssociationSums = network.question
    if plan.jointly and not question.jointly:
        raise OptionError("This study was not proposed with --jointly. Drop that flag.")
    check_held_by(network, plan)
    total = network.total()
    listed = agreed_list_of(network, plan)
    holders = listed["sites"].to_numpy() if "sites" in listed else [len(plan.nodes)] * len(listed)
    fitted = Fitted(question.agreed, listed["id"], total, np.array(holders), question.jointly)
    return outcome_of(fitted, plan, [np.arange(len(listed))] * len(plan.nodes), [], [])
