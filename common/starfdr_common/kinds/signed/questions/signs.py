"""The question `signs`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from google.protobuf.message import Message

from starfdr_common.kinds.signed import ANY_KNOCKOFFS, messages_pb2
from starfdr_common.protocol.packing import pack_counts, unpack_counts
from starfdr_common.protocol.question import NodeFacts, Summable, counts_budget
from starfdr_common.stats.pvalues import Signs
from starfdr_common.stats.statistics import Statistics


@dataclass(frozen=True)
class CountSigns(Summable[Signs, Signs]):
    """Ask for the numbers of negative and of positive statistics."""

    name = "signs"
    parameters_type = messages_pb2.CountSigns
    reveals = "the numbers of negative and positive values"
    could_give = reveals
    tells_rows = False
    takes = ANY_KNOCKOFFS
    reach = 1
    step = "counts of signs"

    def budget(self, node: NodeFacts) -> int:
        return counts_budget(node, 1)

    def answer(self, statistics: Statistics) -> list[Message]:
        return [self.reply(pack_counts(np.array(statistics.signs), statistics.size))]

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Signs:
        return Signs(*unpack_counts(self.payloads(replies)[0], 1, node.size).ravel().tolist())

    @classmethod
    def total(cls, questions: Sequence[Self], answers: Sequence[Signs]) -> Signs:
        return Signs(*np.sum(answers, axis=0).tolist())
