"""The question `guided`: a histogram of each stratum, with each bin's magnitude."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base.errors import ProtocolError
from starfdr_common.kinds.signed import ANY_KNOCKOFFS, messages_pb2
from starfdr_common.protocol.packing import pack, pack_counts, unpack, unpack_counts
from starfdr_common.protocol.question import NodeFacts, Question, counts_budget
from starfdr_common.stats.bc import facing
from starfdr_common.stats.statistics import Statistics
from starfdr_common.stats.units import CODE_BITS, LARGEST_CODE, Binned, binned, bins_of


def _shape(node: NodeFacts) -> tuple[int, int]:
    """Return a node's number of strata, which is at least 1, and the bins of each."""
    return max(len(node.tags), 1), bins_of(len(node.tags))


@dataclass(frozen=True)
class Guided(Question[Binned]):
    """Ask, for each bin of each stratum, for its negatives, positives and middle magnitude."""

    name = "guided"
    parameters_type = messages_pb2.Guided
    rpc = "AskInChunks"
    reveals = "a histogram of each stratum, with its largest values one by one"
    could_give = reveals
    tells_rows = False
    takes = ANY_KNOCKOFFS
    reach = 5
    step = "bins and magnitudes"
    needs_strata = True

    def budget(self, node: NodeFacts) -> int:
        units, bins = _shape(node)
        return counts_budget(node, units * bins) + CODE_BITS * units * bins

    def answer(self, statistics: Statistics) -> list[Message]:
        counts, codes = binned(statistics.units, _shape(statistics)[1])
        fields = pack_counts(counts.swapaxes(0, 1), statistics.size), pack(codes, CODE_BITS)
        return list(map(self.reply, fields))

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Binned:
        (units, bins), fields = _shape(node), self.payloads(replies)
        if len(fields) != 2:
            raise ProtocolError("it must send the counts and the magnitudes, as two chunks")
        counts = unpack_counts(fields[0], units * bins, node.size).reshape(2, units, bins)
        codes = unpack(fields[1], units * bins, CODE_BITS).reshape(units, bins)
        highest = np.maximum.accumulate(codes, axis=1)
        if codes.max() > LARGEST_CODE or (codes != highest * counts.any(axis=0)).any():
            raise ProtocolError("the bins' magnitudes are out of range, or out of order")
        return Binned(counts.swapaxes(0, 1), codes)

    def count_selected(self, answer: Binned, sign: int, cut: Sequence[int]) -> int:
        _, positives = facing(answer.counts, sign)
        return sum(int(counts[first:].sum()) for counts, first in zip(positives, cut, strict=True))
