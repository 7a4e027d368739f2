"""The question `raw`: the statistics themselves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats, blocks
from starfdr_common.kinds.signed import ANY_KNOCKOFFS, messages_pb2
from starfdr_common.protocol.messages import SCALES, name_of
from starfdr_common.protocol.packing import pack_floats, unpack_floats
from starfdr_common.protocol.question import NodeFacts, Question, check_one_each
from starfdr_common.stats.ranked import Scale
from starfdr_common.stats.statistics import Statistics


@dataclass(frozen=True)
class Raw(Question[Floats]):
    """Ask for every statistic, with its magnitude rescaled as `scale` says."""

    scale: Scale

    name = "raw"
    parameters_type = messages_pb2.Raw
    rpc = "AskInChunks"
    reveals = "every row's value"
    could_give = "every value, row by row"
    tells_rows = True
    takes = ANY_KNOCKOFFS
    reach = 10
    together_with: ClassVar = {"guided": "the strata of some rows"}
    step = "raw values"

    def budget(self, node: NodeFacts) -> int:
        return 64 * node.size

    def parameters(self) -> Message:
        return messages_pb2.Raw(scale=SCALES[self.scale])

    @classmethod
    def read(cls, request: messages_pb2.Raw) -> Self:
        return cls(name_of(SCALES, request.scale))

    def answer(self, statistics: Statistics) -> Iterator[Message]:
        for block in blocks(statistics.size, limits.STATISTICS_PER_CHUNK):
            values = statistics.values[block]
            if self.scale != "none":
                values = np.copysign(statistics.ranked.rescale(np.abs(values), self.scale), values)
            yield self.reply(pack_floats(values))

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Floats:
        chunks = [unpack_floats(payload) for payload in self.payloads(replies)]
        check_one_each(sum(map(len, chunks)), node)
        return np.concatenate([np.empty(0), *chunks])

    def count_selected(self, answer: Floats, sign: int, cut: float) -> int:
        return int(np.count_nonzero(sign * answer >= cut))
