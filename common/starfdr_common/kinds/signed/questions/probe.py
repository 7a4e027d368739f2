"""The form of `probe` for signed statistics: counts at thresholds of the center's choice."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any, Self

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import ProtocolError
from starfdr_common.base.lazy import cached_property
from starfdr_common.kinds.signed import ANY_KNOCKOFFS, messages_pb2
from starfdr_common.protocol import packing, probes
from starfdr_common.protocol.messages import SCALES, name_of
from starfdr_common.protocol.probes import Probing
from starfdr_common.protocol.question import NodeFacts, counts_budget
from starfdr_common.stats.bc import facing
from starfdr_common.stats.ranked import SMALLEST, Scale
from starfdr_common.stats.search import INFINITY_KEY, IntRange, keys_of
from starfdr_common.stats.statistics import Statistics


@dataclass(frozen=True)
class Probe(Probing):
    """Ask for the negatives (row 0) and the positives (row 1) at or beyond each threshold."""

    ranges: Sequence[IntRange]
    scale: Scale

    parameters_type = messages_pb2.Probe
    takes = ANY_KNOCKOFFS

    @cached_property
    def keys(self) -> Ints:
        return keys_of(self.ranges)

    @property
    def audited(self) -> dict[str, Any]:
        return {"probes": len(self.keys), "scale": self.scale}

    def budget(self, node: NodeFacts) -> int:
        return counts_budget(node, len(self.keys))

    def parameters(self) -> messages_pb2.Probe:
        gaps, steps = probes.gaps_and_steps(self.ranges)
        used = reduce(or_, gaps + steps)
        shift = max((used & -used).bit_length() - 1, 0)
        return messages_pb2.Probe(
            scale=SCALES[self.scale],
            shift=shift,
            gaps=[gap >> shift for gap in gaps],
            steps=[step >> shift for step in steps],
            sizes=[span.size for span in self.ranges],
        )

    @classmethod
    def read(cls, request: messages_pb2.Probe) -> Self:
        if request.shift >= 64:
            raise ProtocolError("the ranges of probes are malformed")
        probes.check_number(cls.count_probes(request))
        gaps, steps = (
            [n << request.shift for n in field] for field in (request.gaps, request.steps)
        )
        ranges = probes.ranges_from(gaps, steps, request.sizes, INFINITY_KEY)
        return cls(ranges, name_of(SCALES, request.scale))

    @classmethod
    def count_probes(cls, request: Any) -> int:
        return sum(request.sizes)

    def counts(self, statistics: Statistics) -> Ints:
        return statistics.ranked.counts_from(
            statistics.ranked.cuts(self.keys.view(np.float64), self.scale)
        )

    def answer(self, statistics: Statistics) -> list[Message]:
        return [self.reply(pack_falling_counts(self.counts(statistics), statistics.size))]

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Ints:
        counts = unpack_falling_counts(self.payloads(replies)[0], len(self.keys), node.size)
        return counts.astype(np.int32)

    @classmethod
    def check_rounds(cls, rounds: Sequence[tuple[Self, Sequence[Ints]]]) -> dict[int, str]:
        rising = np.flatnonzero((cls.changes(rounds) > 0).any(axis=(1, 2)))
        return dict.fromkeys(rising.tolist(), "counts rise with the threshold")

    @cached_property
    def _places(self) -> dict[float, int]:
        """The column of each threshold. Zeros are never counted, so 0 means the least float."""
        thresholds = np.maximum(self.keys.view(np.float64), SMALLEST)
        return {threshold: place for place, threshold in enumerate(thresholds.tolist())}

    def count_selected(self, answer: Ints, sign: int, cut: float) -> int | None:
        _, positives = facing(answer, sign)
        return int(positives[self._places[cut]]) if cut in self._places else None


def pack_falling_counts(counts: Ints, size: int) -> packing.Bits:
    """Pack counts of shape (2, thresholds), which fall along each row, as their steps."""
    return probes.pack_steps(counts[:, 0], -np.diff(counts), size)


def unpack_falling_counts(payload: packing.Bits, columns: int, size: int) -> Ints:
    """Invert `pack_falling_counts`, and check that the counts fit the node's size."""
    counts = probes.unpack_steps(payload, 2, columns, size)
    counts[:, 1:] *= -1
    packing.check_total(int(counts[0, 0] + counts[1, 0]), size)
    counts = counts.cumsum(axis=1)
    if min(counts[0, -1], counts[1, -1]) < 0:
        raise ProtocolError("counts fall below zero")
    return counts
