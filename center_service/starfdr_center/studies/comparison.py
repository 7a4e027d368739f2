"""Comparing a study's approvals, as an open run would compare its sites."""

import json
from collections.abc import Mapping
from dataclasses import asdict

from starfdr_center.methods import METHODS, sealed_for
from starfdr_center.run import stops
from starfdr_common.kinds.registry import kind_named
from starfdr_common.methods.approvals import Approvals, Comparison
from starfdr_common.methods.method import Method
from starfdr_common.secure.approvals import ApprovalSet, packed_holdings
from starfdr_common.v1 import study_pb2 as pb


def method_of(approvals: ApprovalSet) -> Method:
    """Return the method that a proposal names, or else the first that its sum serves."""
    kinds = [kind_named(facts.data_kind) for facts in approvals.facts.values()]
    named = METHODS.get(approvals.proposal.stated.method)
    return named or sealed_for(approvals.question.name, kinds)[0]


def compared(approvals: ApprovalSet, lists: Mapping[str, bytes]) -> Comparison:
    """Compare the approvals and these of their lists of ids. Raise InputError if a stop applies."""
    proposal, from_sum = approvals.proposal, method_of(approvals).from_sum
    found = Comparison()
    if from_sum and from_sum.compare:
        given = Approvals(approvals.facts, lists, len(proposal.keys), proposal.options)
        found = from_sum.compare(approvals.question, given)
    notices = [*approvals.copies(), *found.notices]
    stops.check(notices, proposal.stated.accept, is_proposal=True)
    return found._replace(notices=notices)


def agreement_of(approvals: ApprovalSet, lists: Mapping[str, bytes]) -> pb.Agreement:
    """Return what seals a study at its nodes, once all sites have approved."""
    notices, agreed = compared(approvals, lists)
    agreement = pb.Agreement(
        proposal=approvals.proposal.data,
        approvals=approvals.signed.values(),
        notes=json.dumps([asdict(one) | {"text": one.words()} for one in notices])
        if notices
        else "",
    )
    if agreed:
        agreement.list, agreement.listed = agreed.data, agreed.size
        agreement.holdings.extend(packed_holdings(agreed.holdings))
    return agreement
