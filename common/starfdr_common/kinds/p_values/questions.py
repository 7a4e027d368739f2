"""The form of `probe` for p-values: how many lie at or below each of the center's thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import ProtocolError
from starfdr_common.base.lazy import cached_property
from starfdr_common.kinds.p_values import P_VALUES, messages_pb2
from starfdr_common.kinds.p_values.rules import AtMost
from starfdr_common.kinds.p_values.stats.bh import Line
from starfdr_common.protocol import probes
from starfdr_common.protocol.packing import bits, check_total
from starfdr_common.protocol.probes import Probing
from starfdr_common.protocol.question import NodeFacts
from starfdr_common.stats.statistics import Statistics

_FALLING = "counts fall as the threshold rises"
_RANKS_BELOW = 1 << 62


@dataclass(frozen=True)
class ProbeLines(Probing):
    """Ask how many p-values lie at or below some points on Benjamini-Hochberg lines."""

    lines: Sequence[Line]

    parameters_type = messages_pb2.ProbeLines
    takes = (P_VALUES,)

    @cached_property
    def thresholds(self) -> Floats:
        return np.unique(np.concatenate([line.thresholds() for line in self.lines]))

    @cached_property
    def keys(self) -> Ints:
        # `Ranked.cuts` counts strictly below a key, so the next float above t gives p ≤ t.
        return self.thresholds.view(np.int64) + 1

    @property
    def audited(self) -> dict[str, Any]:
        return {"probes": len(self.keys)}

    def budget(self, node: NodeFacts) -> int:
        return len(self.keys) * bits(node.size + 1)

    def parameters(self) -> messages_pb2.ProbeLines:
        return messages_pb2.ProbeLines(lines=map(_message_of, self.lines))

    @classmethod
    def read(cls, request: messages_pb2.ProbeLines) -> Self:
        if not request.lines:
            raise ProtocolError("it has no line to probe")
        probes.check_number(cls.count_probes(request))
        return cls([_line_of(message) for message in request.lines])

    @classmethod
    def count_probes(cls, request: Any) -> int:
        return sum(sum(line.sizes) for line in request.lines)

    def counts(self, statistics: Statistics) -> Ints:
        return statistics.ranked.zeros + statistics.ranked.cuts(self.keys.view(np.float64))

    def answer(self, statistics: Statistics) -> list[Message]:
        counts = self.counts(statistics)
        return [self.reply(probes.pack_steps(counts[:1], np.diff(counts), statistics.size))]

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Ints:
        steps = probes.unpack_steps(self.payloads(replies)[0], 1, len(self.keys), node.size)
        check_total(int(steps.sum()), node.size)
        return steps.cumsum().astype(np.int32)

    @classmethod
    def check_rounds(cls, rounds: Sequence[tuple[Self, Sequence[Ints]]]) -> dict[int, str]:
        falling = np.flatnonzero((cls.changes(rounds) < 0).any(axis=1))
        return dict.fromkeys(falling.tolist(), _FALLING)

    def counts_on(self, line: Line, answer: Ints) -> Ints:
        """Return the part of an answer that is for one of the lines."""
        return answer[self.thresholds.searchsorted(line.thresholds())]

    def count_selected(self, answer: Ints, sign: int, cut: float) -> int | None:
        found = answer[self.thresholds == cut]
        return int(found[0]) if len(found) else None


def _message_of(line: Line) -> messages_pb2.ProbeLines.Line:
    """Encode a line, with its slope as an exact fraction."""
    top, bottom = (n.to_bytes(-(-n.bit_length() // 8)) for n in line.slope.as_integer_ratio())
    gaps, steps = probes.gaps_and_steps(line.ranks)
    sizes = [span.size for span in line.ranks]
    return messages_pb2.ProbeLines.Line(
        numerator=top, denominator=bottom, gaps=gaps, steps=steps, sizes=sizes
    )


def _line_of(message: messages_pb2.ProbeLines.Line) -> Line:
    """Invert `_message_of`. Raise ProtocolError for a line that leaves [0, 1]."""
    parts = message.numerator, message.denominator
    if not all(len(part) <= limits.SLOPE_BYTES and any(part) for part in parts):
        raise ProtocolError("a line's slope is malformed")
    slope = Fraction(*map(int.from_bytes, parts))
    past_one = min(1 // slope + 1, _RANKS_BELOW)
    return Line(slope, probes.ranges_from(message.gaps, message.steps, message.sizes, past_one))


QUESTIONS = (ProbeLines,)
RULES = (AtMost,)
