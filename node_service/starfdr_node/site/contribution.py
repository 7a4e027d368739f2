"""What a sealed dataset brings to a run."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import PolicyError
from starfdr_common.data.version import DatasetVersion, View
from starfdr_common.kinds.effects.questions.row_list import serialized_list
from starfdr_common.kinds.subjects.questions import ProductSums
from starfdr_common.protocol.agreed_list import columns_of
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets import summing
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.policy import rows_for_a_seal


@dataclass(frozen=True)
class Contribution:
    """`rows` is the dataset's own size, which a list of hypotheses does not change.

    `survey` and `columns` are those of a MaskOffer.
    """

    view: View
    rows: int
    numbers: Ints
    doubts: Sequence[pb.Doubt.ValueType]
    commitment: bytes
    survey: pb.Survey | None = None
    columns: pb.Products | None = None

    def check_rows(self, sites: int) -> None:
        """Refuse a sum of raw tables that could give this site's subjects away."""
        if not (self.columns and (products := self.view.products)):
            return
        features = len(products.features)
        if products.rows < (needed := rows_for_a_seal(features, sites)):
            raise PolicyError(
                f"it has under the {needed:,} usable rows that {features:,} features need in a "
                f"seal of {sites:,} sites, so the sum could give its subjects' rows away. Seal "
                "fewer features, or more sites."
            )


def contribution_of(offer: ServedDataset, version: DatasetVersion, node: str) -> Contribution:
    """The dataset was checked against its seal as it was loaded."""
    seal, sealing = offer.policy.seal, offer.sealing
    assert seal and sealing and sealing.table and sealing.offer
    view = summing.aligned(version, node).view if seal.question.has_list else version.by_row
    own = Contribution(view, version.rows, *sealing.table, sealing.offer.commitment)
    if view.effects:
        data = serialized_list(view.effects)
        survey = pb.Survey(list_digest=hashlib.sha256(data).digest(), list_bytes=len(data))
        return replace(own, survey=survey)
    if view.products and isinstance(seal.question, ProductSums):
        return replace(own, columns=columns_of(view.products))
    return own
