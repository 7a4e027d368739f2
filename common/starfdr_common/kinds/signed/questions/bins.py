"""The question `bin`: counts of signs in bins of ranks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import Ints
from starfdr_common.kinds.signed import ANY_KNOCKOFFS, messages_pb2
from starfdr_common.kinds.signed.stats.adaptive import bin_counts
from starfdr_common.protocol.messages import in_range
from starfdr_common.protocol.packing import pack_counts, unpack_counts
from starfdr_common.protocol.question import NodeFacts, Question, counts_budget
from starfdr_common.stats.bc import facing
from starfdr_common.stats.statistics import Statistics


@dataclass(frozen=True)
class Bin(Question[Ints]):
    """Ask for the negatives (row 0) and the positives (row 1) in each of so many `bins`."""

    bins: int

    name = "bin"
    parameters_type = messages_pb2.Bin
    reveals = "counts of signs in bins of ranks"
    could_give = "the signs of the values in the order of their sizes"
    tells_rows = False
    takes = ANY_KNOCKOFFS
    reach = 3
    step = "binned counts"

    def budget(self, node: NodeFacts) -> int:
        return counts_budget(node, self.bins)

    @classmethod
    def read(cls, request: messages_pb2.Bin) -> Self:
        return cls(in_range(request.bins, 2, limits.BINS, "bins"))

    def answer(self, statistics: Statistics) -> list[Message]:
        return [self.reply(pack_counts(bin_counts(statistics.ranked, self.bins), statistics.size))]

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Ints:
        return unpack_counts(self.payloads(replies)[0], self.bins, node.size)

    def count_selected(self, answer: Ints, sign: int, cut: int) -> int:
        _, positives = facing(answer, sign)
        return int(positives[cut:].sum())
