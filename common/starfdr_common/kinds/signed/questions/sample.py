"""The paper's question `sample`: counts beyond L evenly spaced, normalized thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import Ints, blocks
from starfdr_common.base.errors import ProtocolError
from starfdr_common.kinds.signed import ANY_KNOCKOFFS
from starfdr_common.protocol.messages import QUANTIZERS, in_range, name_of
from starfdr_common.protocol.packing import Bits, bits, checked_tails, pack_counts, unpack
from starfdr_common.protocol.question import NodeFacts, Summable, counts_budget
from starfdr_common.stats.bc import Tails, facing, tail_sums
from starfdr_common.stats.levels import Quantizer, level_counts
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1 import node_pb2 as pb


@dataclass(frozen=True)
class Sample(Summable[Ints, Tails]):
    """Ask for the negatives (row 0) and the positives (row 1) beyond each of L thresholds.

    A value exceeds l / (L - 1) if its level among L - 1 exceeds l.
    """

    samples: int
    quantizer: Quantizer

    name = "sample"
    parameters_type = pb.SampleRequest
    rpc = "Sample"
    reveals = "a histogram of the values"
    could_give = "all values as shares of the largest, to several digits, without their rows"
    tells_rows = False
    takes = ANY_KNOCKOFFS
    reach = 4
    step = "sampled counts"

    def budget(self, node: NodeFacts) -> int:
        return counts_budget(node, self.samples)

    def parameters(self) -> Message:
        return pb.SampleRequest(samples=self.samples, quantizer=QUANTIZERS[self.quantizer])

    @classmethod
    def read(cls, request: pb.SampleRequest) -> Self:
        samples = in_range(request.samples, 2, limits.SAMPLES, "samples")
        return cls(samples, name_of(QUANTIZERS, request.quantizer))

    def _counts(self, statistics: Statistics) -> Ints:
        quantize = statistics.quantizing(self.samples - 1, self.quantizer)
        counts = np.zeros((2, self.samples), dtype=np.int64)
        for block in blocks(statistics.size):
            counts[:, :-1] += level_counts(quantize(statistics.values[block]), self.samples - 1)
        return tail_sums(counts)

    def answer(self, statistics: Statistics) -> list[Message]:
        return [self.reply(pack_counts(self._counts(statistics), statistics.size))]

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Ints:
        return _up_to_one(unpack_tail_counts(self.payloads(replies)[0], self.samples, node.size))

    @classmethod
    def total(cls, questions: Sequence[Self], answers: Sequence[Ints]) -> Tails:
        """Add up the counts, and leave out the thresholds that lie beyond every value."""
        pooled = np.sum(answers, axis=0)
        reached = np.flatnonzero(pooled.any(axis=0))
        return Tails(reached / (questions[0].samples - 1), *pooled[:, reached])

    def count_selected(self, answer: Ints, sign: int, cut: int) -> int:
        _, positives = facing(answer, sign)
        return int(positives[cut - 1])


def unpack_tail_counts(payload: Bits, columns: int, size: int) -> Ints:
    return checked_tails(unpack(payload, 2 * columns, bits(size + 1)).reshape(2, columns), size)


def _up_to_one(counts: Ints) -> Ints:
    """Return the counts, after checking that none lies beyond the last threshold, 1."""
    if counts[:, -1].any():
        raise ProtocolError("it counts normalized values above 1")
    return counts
