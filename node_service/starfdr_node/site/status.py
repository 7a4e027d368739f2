"""What a node says of itself before any question: to a check on its health, and as a run opens."""

from collections.abc import Mapping

from starfdr_common.base.errors import RunError
from starfdr_common.identity.analysts import Analyst
from starfdr_common.kinds.registry import QUESTIONS
from starfdr_common.protocol.messages import fields_of
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.policy import Policy
from starfdr_node.records.book import Book
from starfdr_node.site.caps import remaining_bits
from starfdr_node.site.run import OpenRun
from starfdr_node.site.runs import kind_for


def described(
    offers: Mapping[str, ServedDataset], book: Book, analyst: Analyst
) -> pb.DescribeResponse:
    datasets = [_status(offer, book, analyst) for offer in offers.values()]
    if "" not in offers:
        return pb.DescribeResponse(datasets=datasets)
    said = fields_of(datasets[0])  # The proto has fields of their own for the one without a name.
    return pb.DescribeResponse(
        allowed=said["allowed"],
        max_levels=said["levels"] or None,
        **{key: said[key] for key in ("size", "max_bits", "data_kind", "problem")},
    )


def _stated_kind(policy: Policy) -> str | None:
    return policy.data_kinds[0].stated_name if policy.data_kinds and policy.allowed else None


def _status(offer: ServedDataset, book: Book, analyst: Analyst) -> pb.DatasetStatus:
    policy = offer.policy
    status = pb.DatasetStatus(
        name=policy.dataset,
        allowed=policy.allowed,
        levels=policy.levels or 0,
        max_bits=policy.max_bits,
        lifetime_bits=policy.lifetime_bits,
        bits_left=remaining_bits(book, policy),
        share_discoveries=policy.share_discoveries,
        data_kind=_stated_kind(policy),
        sealed=policy.seal is not None,
    )
    try:
        if not (policy.allowed or policy.is_offered):
            policy.check_allowed(policy.default_question)
        version = offer.current()
        status.size = version.size if policy.is_open else version.rows
        policy.check_analyst(analyst)
    except RunError as refusal:
        status.problem = str(refusal)
    return status


def seal_offer(offer: ServedDataset | None) -> pb.SealOffer | None:
    """Only for data that it serves now."""
    return offer.sealing.offer if offer and offer.sealing and offer.snapshots else None


def opened(run: OpenRun) -> pb.OpenResponse:
    kind = kind_for(run.version.dataset, run.account.terms.kind)
    reply = pb.OpenResponse(
        size=len(run.view.values) if run.policy.seal else run.view.size,
        max_bits=run.policy.max_bits,
        data_kind=kind.name,
        dataset=run.account.terms.dataset,
        analysts=run.policy.analysts,
    )
    reply.MergeFrom(
        pb.OpenResponse(offer=run.masker.offer()) if run.masker else _about_the_data(run)
    )
    # Serialized messages merge when they are joined.
    reply.facts += run.version.dataset.describe(kind, is_masked=run.masker is not None)
    return reply


def _about_the_data(run: OpenRun) -> pb.OpenResponse:
    """All that depends on the values or the ids, and so stays out of a masked run."""
    version, view, terms = run.version, run.view, run.account.terms
    question = QUESTIONS[terms.kind]
    reply = pb.OpenResponse(
        snapshot=version.snapshot,
        has_zeros=question.needs_zeros and view.has_zeros,
        strata=view.tags if question.needs_strata else (),
        doubts=run.doubts(),
        ids_digest=view.ids_digest if terms.by_id else version.names_digest,
        duplicate_ids=view.duplicate_ids,
        shows_own=version.dataset.kind.is_listed and run.policy.share_discoveries,
    )
    if terms.by_id:
        reply.MergeFrom(view.described_order)
    return reply
