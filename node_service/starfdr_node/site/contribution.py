"""What one dataset brings to a masked run."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import InputError, PolicyError
from starfdr_common.base.text import log
from starfdr_common.protocol.agreed_list import columns_of
from starfdr_common.protocol.questions.base import Summable
from starfdr_common.protocol.questions.cross_products import ProductSums
from starfdr_common.protocol.questions.effect_sums import EffectsSums
from starfdr_common.protocol.questions.sums import in_chunks
from starfdr_common.protocol.row_list import serialized_list
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets import summing
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.datasets.version import DatasetVersion, View
from starfdr_node.records.book import Terms


@dataclass(frozen=True)
class Contribution:
    """`rows` is the dataset's own size, which a list of hypotheses does not change.

    A sealed dataset has its `numbers` ready, and a `commitment`. `survey` and `columns` are those
    of a MaskOffer.
    """

    dataset: str
    view: View
    rows: int
    doubts: Sequence[pb.Doubt.ValueType]
    numbers: Ints | None = None
    commitment: bytes = b""
    survey: pb.Survey | None = None
    columns: pb.Products | None = None

    def summands(self, question: Summable[Any, Any]) -> Iterator[Ints]:
        if self.numbers is not None:
            return in_chunks(self.numbers)
        try:
            return question.summands(self.view)
        except InputError as error:
            raise _unfit(self.dataset, error) from None


def _unfit(dataset: str, error: InputError) -> PolicyError:
    """The cause may name ids or columns, so it goes to the site's own log."""
    log.error("The dataset %r cannot enter a masked sum: %s", dataset, error)
    return PolicyError(
        f"its dataset {dataset!r} does not fit this masked sum. Its operator finds the cause and "
        "the fix in the node's log. Effects need the list of `starfdr ids` as `hypotheses`."
    )


def contribution_of(
    offer: ServedDataset, version: DatasetVersion, terms: Terms, node: str
) -> Contribution:
    view = version.view(terms.by_id, node)
    if terms.kind in (EffectsSums.name, ProductSums.name):
        try:
            view = summing.aligned(version, node).view
        except InputError as error:
            raise _unfit(terms.dataset, error) from None
    own = Contribution(terms.dataset, view, version.rows, ())
    if offer.policy.seal:
        assert offer.sealing and offer.sealing.table and offer.sealing.offer
        numbers, doubts = offer.sealing.table
        own = replace(
            own, numbers=numbers, doubts=doubts, commitment=offer.sealing.offer.commitment
        )
    else:
        found = summing.masked_doubts(version, view if terms.by_id else None)
        own = replace(own, doubts=[*found, pb.DOUBT_FILE_CHANGED] if offer.is_stale() else found)
    if view.effects:
        survey = pb.Survey() if offer.policy.seal else summing.survey_of(view.effects)
        data = serialized_list(view.effects)
        survey.list_digest, survey.list_bytes = hashlib.sha256(data).digest(), len(data)
        return replace(own, survey=survey)
    if view.products and terms.kind == ProductSums.name:
        return replace(own, columns=columns_of(view.products))
    return own
