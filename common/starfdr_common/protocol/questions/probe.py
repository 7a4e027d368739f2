"""The negatives (row 0) and positives (row 1) from each of the center's thresholds up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any, Self

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import ProtocolError
from starfdr_common.base.lazy import cached_property
from starfdr_common.protocol import packing
from starfdr_common.protocol.messages import SCALES, name_of
from starfdr_common.protocol.questions.base import NodeFacts, Summable, counts_budget
from starfdr_common.stats.bc import facing
from starfdr_common.stats.ranked import SMALLEST, Scale
from starfdr_common.stats.search import INFINITY_KEY, KeyRange, keys_of
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1 import node_pb2 as pb


@dataclass(frozen=True)
class Probe(Summable[Ints, Ints]):
    ranges: Sequence[KeyRange]
    scale: Scale

    code = pb.KIND_PROBE
    request_type = pb.ProbeRequest
    reveals = "counts of the values beyond thresholds"
    could_give = "all values exactly, without their rows"
    tells_rows = False
    weakens_masks = None
    asked_once = False
    cost_is_known = False

    @cached_property
    def keys(self) -> Ints:
        return keys_of(self.ranges)

    @property
    def step(self) -> str:
        return f"{len(self.keys):,} probes"

    @property
    def audited(self) -> dict[str, Any]:
        return {"probes": len(self.keys), "scale": self.scale}

    def budget(self, node: NodeFacts) -> int:
        return counts_budget(node, len(self.keys))

    def message(self, run: int) -> pb.ProbeRequest:
        ends = [0, *(first + step * (size - 1) for first, step, size in self.ranges)]
        gaps = [span.first - end for span, end in zip(self.ranges, ends, strict=False)]
        steps = [span.step if span.size > 1 else 0 for span in self.ranges]
        used = reduce(or_, gaps + steps)
        shift = max((used & -used).bit_length() - 1, 0)
        return pb.ProbeRequest(
            run=run,
            scale=SCALES[self.scale],
            shift=shift,
            gaps=[gap >> shift for gap in gaps],
            steps=[step >> shift for step in steps],
            sizes=[span.size for span in self.ranges],
        )

    @classmethod
    def read(cls, request: pb.ProbeRequest) -> Self:
        gaps, steps, sizes = list(request.gaps), list(request.steps), list(request.sizes)
        end, shift = 0, request.shift
        if not (len(gaps) == len(steps) == len(sizes) > 0 and min(sizes) > 0 and shift < 64):
            raise ProtocolError("the ranges of probes are malformed")
        if sum(sizes) > limits.PROBES_A_ROUND:
            raise ProtocolError(f"one request may hold at most {limits.PROBES_A_ROUND:,} probes")
        ranges: list[KeyRange] = []
        for gap, step, size in zip(gaps, steps, sizes, strict=True):
            first = end + (gap << shift)
            end = first + (step << shift) * (size - 1)
            if (ranges and not gap) or (size > 1 and not step) or end >= INFINITY_KEY:
                raise ProtocolError("probes must be finite and ascending")
            ranges.append(KeyRange(first, step << shift if size > 1 else 1, size))
        return cls(ranges, name_of(SCALES, request.scale))

    def _counts(self, statistics: Statistics) -> Ints:
        return statistics.ranked.counts_from(
            statistics.ranked.cuts(self.keys.view(np.float64), self.scale)
        )

    def answer(self, statistics: Statistics) -> list[Message]:
        return [self.reply(pack_falling_counts(self._counts(statistics), statistics.size))]

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Ints:
        counts = unpack_falling_counts(self.payloads(replies)[0], len(self.keys), node.size)
        return counts.astype(np.int32)

    @classmethod
    def total(cls, questions: Sequence[Self], answers: Sequence[Ints]) -> Ints:
        return np.asarray(np.sum(answers, axis=0, dtype=np.int64))

    def summands(self, statistics: Statistics) -> Iterator[Ints]:
        yield self._counts(statistics).ravel()

    def extent(self, size: int, nodes: int, statistics: int) -> tuple[int, int]:
        return 2 * len(self.keys), statistics

    def pooled(self, sums: Ints, nodes: int, statistics: int) -> Ints:
        return packing.checked_tails(sums.reshape(2, -1), statistics)

    @property
    def shows_owners(self) -> str | None:
        """A rank k / n gives away n. A value beside its rescaled self gives away the scale."""
        return None if self.scale == "none" else f"--scale {self.scale}"

    @classmethod
    def check_rounds(cls, rounds: Sequence[tuple[Self, Sequence[Ints]]]) -> dict[int, str]:
        order = np.concatenate([question.keys for question, _ in rounds]).argsort()
        counts = np.concatenate([answers for _, answers in rounds], axis=2)[..., order]
        rising = np.flatnonzero((counts[..., 1:] > counts[..., :-1]).any(axis=(1, 2)))
        return dict.fromkeys(rising.tolist(), "counts rise with the threshold")

    @cached_property
    def _places(self) -> dict[float, int]:
        """Each threshold's column. Zeros are never counted, so 0 stands for the smallest float."""
        thresholds = np.maximum(self.keys.view(np.float64), SMALLEST)
        return {threshold: place for place, threshold in enumerate(thresholds.tolist())}

    def count_selected(self, answer: Ints, sign: int, cut: float) -> int | None:
        _, positives = facing(answer, sign)
        return int(positives[self._places[cut]]) if cut in self._places else None


def pack_falling_counts(counts: Ints, size: int) -> packing.Bits:
    """Counts at ascending thresholds: the first two in full, then each drop from the last.

    The drops share the narrowest width that fits them, which the reader infers from the length.
    As a search closes in they shrink to a bit or two, and they never cost more than full counts.
    """
    full = packing.bits(size + 1)
    drops = counts[:, :-1] - counts[:, 1:]
    width = int(drops.max(initial=0)).bit_length()
    flat = np.concatenate(
        [packing.to_bits(counts[:, 0], full), packing.to_bits(drops.ravel(), width)]
    )
    return packing.Bits(np.packbits(flat).tobytes(), len(flat))


def unpack_falling_counts(payload: packing.Bits, columns: int, size: int) -> Ints:
    full, fields = packing.bits(size + 1), 2 * (columns - 1)
    width = min(max(payload.length - 2 * full, 0) // max(fields, 1), full)
    packing.check_length(payload, 2 * full + fields * width)
    flat = np.unpackbits(np.frombuffer(payload.data, dtype=np.uint8), count=payload.length)
    counts = np.empty((2, columns), dtype=np.int64)
    counts[:, 0] = packing.from_bits(flat[: 2 * full], 2, full)
    counts[:, 1:] = -packing.from_bits(flat[2 * full :], fields, width).reshape(2, columns - 1)
    packing.check_total(int(counts[0, 0] + counts[1, 0]), size)
    counts = counts.cumsum(axis=1)
    if min(counts[0, -1], counts[1, -1]) < 0:
        raise ProtocolError("counts fall below zero")
    return counts
