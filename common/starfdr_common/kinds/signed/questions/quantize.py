"""The paper's question `quantize`: a signed level from -q to q for each statistic."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.base.errors import ProtocolError
from starfdr_common.kinds.signed import ANY_KNOCKOFFS
from starfdr_common.protocol.messages import QUANTIZERS, in_range, name_of
from starfdr_common.protocol.packing import Bits, bits, pack, unpack
from starfdr_common.protocol.question import NodeFacts, Summable, check_one_each
from starfdr_common.stats.levels import MEDIAN_LEVELS, AnyQuantizer, mean_levels
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1 import node_pb2 as pb

_NAMED: dict[AnyQuantizer, pb.Quantizer.ValueType] = {"median": pb.QUANTIZER_MEDIAN}
_NAMED.update(QUANTIZERS.items())


@dataclass(frozen=True)
class Quantize(Summable[Ints, Floats]):
    """Ask for each row on q `levels`. The total is each row's level / q, averaged over nodes."""

    levels: int
    quantizer: AnyQuantizer

    name = "quantize"
    parameters_type = pb.QuantizeRequest
    rpc = "Quantize"
    reveals = "each row's sign and level"
    could_give = "each row's sign and size"
    tells_rows = True
    takes = ANY_KNOCKOFFS
    reach = 7
    together_with: ClassVar = {
        "probe": "a row's exact value, where its level singles it out",
        "sample": "a row's size more finely than its level, where few rows share that",
        "guided": "the strata and the values of some rows",
    }
    step = "levels"
    needs_zeros = True

    @property
    def grid(self) -> int | Literal["median"]:
        return "median" if self.quantizer == "median" else self.levels

    def budget(self, node: NodeFacts) -> int:
        return node.size * level_width(self.levels, node.has_zeros)

    def parameters(self) -> Message:
        return pb.QuantizeRequest(levels=self.levels, quantizer=_NAMED[self.quantizer])

    @classmethod
    def read(cls, request: pb.QuantizeRequest) -> Self:
        levels = in_range(request.levels, 1, limits.LEVELS, "levels")
        if request.quantizer == pb.QUANTIZER_MEDIAN and levels != MEDIAN_LEVELS:
            raise ProtocolError(f"there are {MEDIAN_LEVELS} median levels, not {levels:,}")
        return cls(levels, name_of(_NAMED, request.quantizer))

    def _chunks(self, statistics: Statistics) -> Iterator[Ints]:
        quantize = statistics.quantizing(self.levels, self.quantizer)
        for block in blocks(statistics.size, limits.STATISTICS_PER_CHUNK):
            yield quantize(statistics.values[block])

    def answer(self, statistics: Statistics) -> Iterator[Message]:
        for levels in self._chunks(statistics):
            yield self.reply(pack_levels(levels, self.levels, statistics.has_zeros))

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Ints:
        chunks = [unpack_levels(p, self.levels, node.has_zeros) for p in self.payloads(replies)]
        check_one_each(sum(map(len, chunks)), node)
        return np.concatenate([np.empty(0, dtype=np.int8), *chunks])

    @classmethod
    def total(cls, questions: Sequence[Self], answers: Sequence[Ints]) -> Floats:
        return mean_levels(answers, [question.levels for question in questions])

    def count_selected(self, answer: Ints, sign: int, cut: int) -> int:
        return int(np.count_nonzero(sign * answer >= cut))


BY_MEDIAN = Quantize(MEDIAN_LEVELS, "median")


def level_width(q: int, has_zeros: bool) -> int:
    """Return the bits of one signed level."""
    return bits(2 * q + 1) if has_zeros else bits(q) + 1


def pack_levels(levels: Ints, q: int, has_zeros: bool) -> Bits:
    """Pack each level as its place in -q, ..., q. That list skips 0 at a node without zeros."""
    codes = levels + q if has_zeros else levels + q - (levels > 0)
    return pack(codes, level_width(q, has_zeros))


def unpack_levels(payload: Bits, q: int, has_zeros: bool) -> Ints:
    """Invert `pack_levels`, into the smallest type of integer that fits."""
    width = level_width(q, has_zeros)
    levels = unpack(payload, payload.length // width, width) - q
    if not has_zeros:
        levels += levels >= 0
    if levels.max(initial=0) > q:
        raise ProtocolError(f"a level is out of range: the largest allowed is {q}")
    return levels.astype(np.min_scalar_type(-q - 1))
