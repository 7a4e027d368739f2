"""The forms of the question `association` that are answered without masks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base.errors import InputError, PolicyError, ProtocolError
from starfdr_common.base.text import log
from starfdr_common.data.version import View
from starfdr_common.kinds.associations import ASSOCIATIONS, answers, messages_pb2
from starfdr_common.kinds.associations.answers import SiteAnswer
from starfdr_common.kinds.associations.dataset import associations_of
from starfdr_common.protocol.question import Answer, NodeFacts, Question


class AboutAssociations(Question[Answer]):
    """What all forms of the question `association` share."""

    name = "association"
    could_give = (
        "each feature's name and its effect on the outcome at this site, for one with two values "
        "the counts of its two-by-two table, and through differences a single subject's outcome"
    )
    tells_rows = True
    takes = (ASSOCIATIONS,)
    rpc = "AskInChunks"
    reach = 7


@dataclass(frozen=True)
class Associations(AboutAssociations[SiteAnswer]):
    """Ask for each feature's id, and for the terms that the site adds to its pooled model."""

    jointly: bool
    most_bytes: int

    parameters_type = messages_pb2.Associations
    reveals = (
        "the model's columns, and for each feature its name, its number of subjects, its rough "
        "spread and coding, and its sums of squares or the slope of its likelihood"
    )
    cost_is_known = False
    step = "sums of each feature"

    @classmethod
    def read(cls, request: messages_pb2.Associations) -> Self:
        return cls(request.jointly, request.most_bytes)

    def budget(self, node: NodeFacts) -> int:
        return 8 * self.most_bytes

    def answer(self, view: View) -> Iterator[Message]:
        dataset = associations_of(view.dataset)
        if self.most_bytes != dataset.most_bytes:
            raise ProtocolError("the answer has another length")
        try:
            sums = dataset.fits.get(jointly=self.jointly)
        except InputError as error:
            log.warning("A run with --jointly is refused, since %s", error)
            raise PolicyError(
                "it cannot fit all its features in one model. That needs a table with enough "
                "complete rows, and its log says how many. Drop --jointly, or leave the site out."
            ) from None
        emptied = int(np.count_nonzero(sums["n"] == 0)) if self.jointly else 0
        outline = replace(dataset.outline, withheld=dataset.outline.withheld + emptied)
        return self.in_pieces(
            answers.serialized(
                outline, dataset.listed, sums, dataset.headcount, jointly=self.jointly
            )
        )

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> SiteAnswer:
        return SiteAnswer.parsed(self.joined(replies), node.size)


@dataclass(frozen=True)
class AssociationList(AboutAssociations[bytes]):
    """Ask a sealed site for its study's list of ids, which its seal then sends."""

    list_bytes: int

    parameters_type = messages_pb2.AssociationList
    reveals = "a sealed study's list of features"
    asked_once = False  # It follows the sum.
    step = "list of features"

    @classmethod
    def read(cls, request: messages_pb2.AssociationList) -> Self:
        return cls(request.list_bytes)

    def budget(self, node: NodeFacts) -> int:
        return 8 * self.list_bytes

    def answer(self, view: View) -> Iterator[Message]:
        raise ProtocolError("only a sealed study has a list")

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> bytes:
        return self.joined(replies)
