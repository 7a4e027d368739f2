"""The paper's question `p-value`: the node's own p-value, rounded up to a multiple of 1/k."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, Self

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.errors import ProtocolError
from starfdr_common.kinds.signed import ANY_KNOCKOFFS
from starfdr_common.protocol.messages import in_range, name_of, packed, unpacked
from starfdr_common.protocol.packing import Bits, bits, pack, unpack
from starfdr_common.protocol.question import NodeFacts, Question
from starfdr_common.stats.pvalues import PValue, wilcoxon_of_ranked
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1 import node_pb2 as pb

Test = Literal["sign", "wilcoxon_auto", "wilcoxon_asymptotic"]

_TESTS: dict[Test, "pb.PValueRequest.Test.ValueType"] = {
    "sign": pb.PValueRequest.TEST_SIGN,
    "wilcoxon_auto": pb.PValueRequest.TEST_WILCOXON_AUTO,
    "wilcoxon_asymptotic": pb.PValueRequest.TEST_WILCOXON_ASYMPTOTIC,
}


@dataclass(frozen=True)
class LocalPValue(Question[list[PValue]]):
    """Ask for a p-value on k `levels`, for each of the `signs`.

    One above `censor_above` is not sent, and counts as 1.
    """

    test: Test
    levels: int
    signs: Sequence[int]
    censor_above: int | None = None

    name = "p-value"
    parameters_type = pb.PValueRequest
    rpc = "PValue"
    reveals = "a rounded p-value of the whole file"
    could_give = "the sign test's and Wilcoxon's p-values of the whole file"
    tells_rows = False
    takes = ANY_KNOCKOFFS
    reach = 2
    asked_once = False
    step = "p-values"

    @property
    def audited(self) -> dict[str, Any]:
        return {"test": self.test, "levels": self.levels}

    def budget(self, node: NodeFacts) -> int:
        return len(self.signs) * bits(self.levels)

    def parameters(self) -> Message:
        fields: dict[str, Any] = vars(self) | {"test": _TESTS[self.test]}
        return pb.PValueRequest(**fields)

    @classmethod
    def read(cls, request: pb.PValueRequest) -> Self:
        levels = in_range(request.levels, 1, limits.P_LEVELS, "p-value levels")
        if list(request.signs) not in ([1], [-1], [1, -1]):
            raise ProtocolError("the directions must be 1, -1, or both in that order")
        censor_above = request.censor_above if request.HasField("censor_above") else None
        return cls(name_of(_TESTS, request.test), levels, list(request.signs), censor_above)

    def answer(self, statistics: Statistics) -> list[Message]:
        reply = pb.PValueResponse()
        for sign in self.signs:
            if self.test == "sign":
                p = statistics.signs.test(sign)
            else:
                asymptotic = self.test == "wilcoxon_asymptotic"
                p = wilcoxon_of_ranked(statistics.ranked, sign, asymptotic=asymptotic)
            level = p.level(self.levels)
            censored = self.censor_above is not None and level > self.censor_above
            codes = np.array([] if censored else [level - 1], dtype=np.int64)
            reply.payloads.append(packed(pack(codes, bits(self.levels))))
            reply.asymptotic |= p.asymptotic
        return [reply]

    def payloads(self, replies: Sequence[Any]) -> list[Bits]:
        return [unpacked(payload) for payload in replies[0].payloads]

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> list[PValue]:
        k, payloads = self.levels, self.payloads(replies)
        if len(payloads) != len(self.signs):
            raise ProtocolError("it sent the wrong number of p-values")
        levels = [
            k
            if self.censor_above is not None and payload == (b"", 0)
            else int(unpack(payload, 1, bits(k))[0]) + 1
            for payload in payloads
        ]
        if max(levels) > k:
            raise ProtocolError(f"a level is out of range: the largest allowed is {k}")
        return [PValue.exactly(Fraction(n, k), asymptotic=replies[0].asymptotic) for n in levels]
