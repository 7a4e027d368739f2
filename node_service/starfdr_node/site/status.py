"""What a node says of itself outside any run, to a check on its health."""

from collections.abc import Mapping

from starfdr_common.base.errors import RunError
from starfdr_common.identity.analysts import Analyst
from starfdr_common.protocol.messages import fields_of
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.policy import OpenPolicy, Policy, SealedPolicy
from starfdr_node.records.book import Book
from starfdr_node.site.caps import remaining_bits


def describe(
    datasets: Mapping[str, ServedDataset], book: Book, analyst: Analyst
) -> pb.DescribeResponse:
    """Return each dataset's rules and size, or the reason why this analyst cannot use it."""
    statuses = [_status(served, book, analyst) for served in datasets.values()]
    if "" not in datasets:
        return pb.DescribeResponse(datasets=statuses)
    fields = fields_of(statuses[0])  # The reply has fields of its own for a dataset without a name.
    return pb.DescribeResponse(
        allowed=fields["allowed"],
        max_levels=fields["levels"] or None,
        **{key: fields[key] for key in ("size", "max_bits", "data_kind", "problem")},
    )


def _stated_kind(policy: Policy) -> str | None:
    """Return the name of its kind of data, which only a dataset that answers may tell."""
    return policy.data_kinds[0].stated_name if policy.data_kinds and policy.allowed else None


def _status(served: ServedDataset, book: Book, analyst: Analyst) -> pb.DatasetStatus:
    policy = served.policy
    status = pb.DatasetStatus(
        name=policy.dataset,
        allowed=policy.allowed,
        max_bits=policy.max_bits,
        lifetime_bits=policy.lifetime_bits,
        bits_left=remaining_bits(book, policy),
        data_kind=_stated_kind(policy),
        sealed=isinstance(policy, SealedPolicy),
    )
    try:
        if isinstance(policy, OpenPolicy):
            status.levels, status.share_discoveries = policy.levels or 0, policy.share_discoveries
            if not policy.allowed:
                policy.check_allowed(policy.default_question)
        version = served.current()
        status.size = version.size if policy.answers_unmasked else version.rows
        policy.check_analyst(analyst)
    except RunError as refusal:
        status.problem = str(refusal)
    return status
