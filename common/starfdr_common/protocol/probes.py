"""What the two forms of `probe` share. Each gives counts at thresholds of the center's choice."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import ProtocolError
from starfdr_common.base.text import counted
from starfdr_common.protocol import packing
from starfdr_common.protocol.question import Summable
from starfdr_common.stats.search import IntRange
from starfdr_common.stats.statistics import Statistics

_BRIEF_PROBES = 4096


class Probing(Summable[Ints, Ints]):
    """A question whose answer has a column of counts for each threshold."""

    name = "probe"
    reveals = "counts of the values beyond thresholds"
    could_give = "all values exactly, without their rows"
    tells_rows = False
    reach = 6
    asked_once = False
    cost_is_known = False

    @property
    @abstractmethod
    def keys(self) -> Ints:
        """The thresholds, ascending, each as the bits of the least float on its upper side."""

    @abstractmethod
    def counts(self, statistics: Statistics) -> Ints:
        """Return the answer before it is packed, with a column for each threshold."""

    @classmethod
    @abstractmethod
    def count_probes(cls, request: Message) -> int:
        """Return an upper bound on a request's thresholds, without expanding its ranges."""

    @classmethod
    def is_brief(cls, request: Any) -> bool:
        return cls.count_probes(request) <= _BRIEF_PROBES

    @property
    def step(self) -> str:
        return counted(len(self.keys), "probe")

    @classmethod
    def total(cls, questions: Sequence[Self], answers: Sequence[Ints]) -> Ints:
        return np.asarray(np.sum(answers, axis=0, dtype=np.int64))

    @classmethod
    def changes(cls, rounds: Sequence[tuple[Self, Sequence[Ints]]]) -> Ints:
        """Return each node's steps between its counts at neighbouring thresholds of all rounds."""
        order = np.concatenate([question.keys for question, _ in rounds]).argsort()
        return np.diff(np.concatenate([answers for _, answers in rounds], axis=-1)[..., order])


def check_number(probes: int) -> None:
    """Refuse a request with more thresholds than one round may have."""
    if probes > limits.PROBES_PER_ROUND:
        raise ProtocolError(f"one request may hold at most {limits.PROBES_PER_ROUND:,} probes")


def gaps_and_steps(ranges: Sequence[IntRange]) -> tuple[list[int], list[int]]:
    """Encode ascending ranges as the gap before each, and the step within each."""
    ends = [0, *(first + step * (size - 1) for first, step, size in ranges)]
    gaps = [span.first - end for span, end in zip(ranges, ends, strict=False)]
    return gaps, [span.step if span.size > 1 else 0 for span in ranges]


def ranges_from(
    gaps: Sequence[int], steps: Sequence[int], sizes: Sequence[int], below: int
) -> list[IntRange]:
    """Invert `gaps_and_steps`. Raise ProtocolError unless the ranges ascend and end `below`."""
    if not (len(gaps) == len(steps) == len(sizes) > 0 and min(sizes) > 0):
        raise ProtocolError("the ranges of probes are malformed")
    end = 0
    ranges: list[IntRange] = []
    for gap, step, size in zip(gaps, steps, sizes, strict=True):
        first = end + gap
        end = first + step * (size - 1)
        if (ranges and not gap) or (size > 1 and not step) or end >= below:
            raise ProtocolError("probes must be finite and ascending")
        ranges.append(IntRange(first, step if size > 1 else 1, size))
    return ranges


def pack_steps(firsts: Ints, steps: Ints, size: int) -> packing.Bits:
    """Pack each row's first count in full, and then its steps from one count to the next.

    The steps share the narrowest width that fits them, which the reader infers from the length. As
    a search closes in they shrink to a bit or two, and they never cost more than full counts.
    """
    width = int(steps.max(initial=0)).bit_length()
    flat = np.concatenate(
        [packing.to_bits(firsts, packing.bits(size + 1)), packing.to_bits(steps.ravel(), width)]
    )
    return packing.Bits(np.packbits(flat).tobytes(), len(flat))


def unpack_steps(payload: packing.Bits, rows: int, columns: int, size: int) -> Ints:
    """Invert `pack_steps`. Return shape (rows, columns), with the first counts in column 0."""
    full, fields = packing.bits(size + 1), rows * (columns - 1)
    width = min(max(payload.length - rows * full, 0) // max(fields, 1), full)
    packing.check_length(payload, rows * full + fields * width)
    flat = np.unpackbits(np.frombuffer(payload.data, dtype=np.uint8), count=payload.length)
    found = np.empty((rows, columns), dtype=np.int64)
    found[:, 0] = packing.from_bits(flat[: rows * full], rows, full)
    found[:, 1:] = packing.from_bits(flat[rows * full :], fields, width).reshape(rows, columns - 1)
    return found
