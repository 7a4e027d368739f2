"""What a sealed dataset brings to a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from starfdr_common.base.arrays import Ints
from starfdr_common.data.version import DatasetVersion, View
from starfdr_common.protocol.sums import SumQuestion
from starfdr_node.datasets import alignment
from starfdr_node.datasets.served import ServedDataset


@dataclass(frozen=True)
class Contribution:
    """`rows` is the dataset's own size, which a list of hypotheses does not change."""

    question: SumQuestion[Any]
    view: View
    rows: int
    numbers: Ints
    doubts: Sequence[int]
    commitment: bytes


def contribution_of(offer: ServedDataset, version: DatasetVersion, node: str) -> Contribution:
    """The dataset was checked against its seal as it was loaded."""
    seal, sealing = offer.policy.seal, offer.sealing
    assert seal and sealing and sealing.table and sealing.offer
    view = alignment.aligned(version, node).view if seal.question.has_list else version.by_row
    return Contribution(seal.question, view, version.rows, *sealing.table, sealing.offer.commitment)
