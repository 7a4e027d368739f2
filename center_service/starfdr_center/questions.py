"""The questions that a method may put to every node, each with its budget and its decoder."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from google.protobuf.message import Message

from starfdr_center.options import DEFAULT_LEVELS, Options
from starfdr_center.peer import Peer
from starfdr_common import limits, packing
from starfdr_common.arrays import Floats, Ints
from starfdr_common.errors import ProtocolError
from starfdr_common.messages import QUANTIZERS, SCALES, probe_request, unpacked
from starfdr_common.packing import Bits, bits
from starfdr_common.stats.levels import Quantizer
from starfdr_common.stats.pvalues import PValue
from starfdr_common.stats.ranked import Scale
from starfdr_common.stats.search import KeyRange
from starfdr_common.v1 import node_pb2 as pb

T = TypeVar("T")


class Question(ABC, Generic[T]):
    """`budget` is the most that the question's class allows, and its cost if `cost_is_known`."""

    rpc: ClassVar[str]
    reply: ClassVar[type[Any]]
    cost_is_known: ClassVar[bool] = True

    @property
    @abstractmethod
    def step(self) -> str:
        """A few words for the table of rounds."""

    @abstractmethod
    def request(self, run: int, node: Peer) -> Message: ...

    @abstractmethod
    def budget(self, node: Peer) -> int: ...

    def payloads(self, replies: Sequence[Any]) -> list[Bits]:
        return [unpacked(reply.payload) for reply in replies]

    @abstractmethod
    def decode(self, node: Peer, payloads: list[Bits], replies: Sequence[Any]) -> T:
        """The answer, or ProtocolError for one that cannot be true."""


def counts_budget(node: Peer, columns: int) -> int:
    return 2 * columns * bits(node.size + 1)


def _joined(chunks: list[Any], node: Peer, empty: Any) -> Any:
    whole = np.concatenate(chunks) if chunks else empty
    if len(whole) != node.size:
        raise ProtocolError(f"a payload has the wrong length: {len(whole)} of {node.size} values")
    return whole


@dataclass(frozen=True)
class Quantize(Question[Ints]):
    """A signed level for each statistic. `only_signs` asks for one level."""

    options: Options
    only_signs: bool = False
    rpc = "Quantize"
    reply = pb.QuantizeResponse
    step = "levels"

    def q(self, node: Peer) -> int:
        if self.only_signs:
            return 1
        return self.options.levels.of(node.name, node.position, DEFAULT_LEVELS)

    def request(self, run: int, node: Peer) -> Message:
        quantizer = QUANTIZERS[self.options.quantizer]
        return pb.QuantizeRequest(run=run, levels=self.q(node), quantizer=quantizer)

    def budget(self, node: Peer) -> int:
        return node.size * packing.level_width(self.q(node), node.info.has_zeros)

    def decode(self, node: Peer, payloads: list[Bits], replies: Sequence[Any]) -> Ints:
        chunks = [packing.unpack_levels(p, self.q(node), node.info.has_zeros) for p in payloads]
        levels: Ints = _joined(chunks, node, np.empty(0, dtype=np.int8))
        return levels


@dataclass(frozen=True)
class Raw(Question[Floats]):
    scale: Scale
    rpc = "Raw"
    reply = pb.RawResponse
    step = "raw values"

    def request(self, run: int, node: Peer) -> Message:
        return pb.RawRequest(run=run, scale=SCALES[self.scale])

    def budget(self, node: Peer) -> int:
        return 64 * node.size

    def decode(self, node: Peer, payloads: list[Bits], replies: Sequence[Any]) -> Floats:
        values: Floats = _joined([packing.unpack_floats(p) for p in payloads], node, np.empty(0))
        return values


@dataclass(frozen=True)
class Sample(Question[Ints]):
    """The negatives (row 0) and positives (row 1) beyond each of L even thresholds."""

    samples: int
    quantizer: Quantizer
    rpc = "Sample"
    reply = pb.SampleResponse
    step = "sampled counts"

    def request(self, run: int, node: Peer) -> Message:
        return pb.SampleRequest(run=run, samples=self.samples, quantizer=QUANTIZERS[self.quantizer])

    def budget(self, node: Peer) -> int:
        return counts_budget(node, self.samples)

    def decode(self, node: Peer, payloads: list[Bits], replies: Sequence[Any]) -> Ints:
        counts = packing.unpack_tail_counts(payloads[0], self.samples, node.size)
        if counts[:, -1].any():
            raise ProtocolError("it counts normalized values above 1")
        return counts


@dataclass(frozen=True)
class Probe(Question[Ints]):
    """The negatives (row 0) and positives (row 1) from each of these thresholds up."""

    ranges: Sequence[KeyRange]
    scale: Scale
    rpc = "Probe"
    reply = pb.ProbeResponse
    cost_is_known = False

    @cached_property
    def count(self) -> int:
        return sum(span.size for span in self.ranges)

    @cached_property
    def _request(self) -> pb.ProbeRequest:
        return probe_request(0, self.scale, self.ranges)

    @property
    def step(self) -> str:
        return f"{self.count:,} probes"

    def request(self, run: int, node: Peer) -> Message:
        self._request.run = run
        return self._request

    def budget(self, node: Peer) -> int:
        return counts_budget(node, self.count)

    def decode(self, node: Peer, payloads: list[Bits], replies: Sequence[Any]) -> Ints:
        return packing.unpack_falling_counts(payloads[0], self.count, node.size)


@dataclass(frozen=True)
class Bin(Question[Ints]):
    """The negatives (row 0) and positives (row 1) in each bin of ranks."""

    bins: int
    rpc = "Bin"
    reply = pb.BinResponse
    step = "binned counts"

    def request(self, run: int, node: Peer) -> Message:
        return pb.BinRequest(run=run, bins=self.bins)

    def budget(self, node: Peer) -> int:
        return counts_budget(node, self.bins)

    def decode(self, node: Peer, payloads: list[Bits], replies: Sequence[Any]) -> Ints:
        return packing.unpack_counts(payloads[0], self.bins, node.size)


class CountSigns(Question[Ints]):
    """The negatives and the positives."""

    rpc = "CountSigns"
    reply = pb.CountSignsResponse
    step = "counts of signs"

    def request(self, run: int, node: Peer) -> Message:
        return pb.CountSignsRequest(run=run)

    def budget(self, node: Peer) -> int:
        return counts_budget(node, 1)

    def decode(self, node: Peer, payloads: list[Bits], replies: Sequence[Any]) -> Ints:
        return packing.unpack_counts(payloads[0], 1, node.size)[:, 0]


@dataclass(frozen=True)
class LocalPValue(Question[list[PValue]]):
    """The node's own p-value in each direction, rounded up to a grid. A censored one is 1."""

    options: Options
    test: "pb.PValueRequest.Test.ValueType"
    nodes: int
    rpc = "PValue"
    reply = pb.PValueResponse
    step = "p-values"

    def k(self, node: Peer) -> int:
        """By default every critical value of Simes' rule lies on the grid."""
        default = min(self.nodes * self.options.sides[0][1].denominator, limits.P_LEVELS)
        return self.options.p_levels.of(node.name, node.position, default)

    def request(self, run: int, node: Peer) -> Message:
        k, sides = self.k(node), self.options.sides
        return pb.PValueRequest(
            run=run,
            test=self.test,
            levels=k,
            signs=[sign for sign, _ in sides],
            censor_above=int(k * sides[0][1]) if self.options.censor else None,
        )

    def budget(self, node: Peer) -> int:
        return len(self.options.sides) * bits(self.k(node))

    def payloads(self, replies: Sequence[Any]) -> list[Bits]:
        return [unpacked(payload) for payload in replies[0].payloads]

    def decode(self, node: Peer, payloads: list[Bits], replies: Sequence[Any]) -> list[PValue]:
        k = self.k(node)
        if len(payloads) != len(self.options.sides):
            raise ProtocolError("it sent the wrong number of p-values")
        levels = [
            k
            if self.options.censor and payload == (b"", 0)
            else int(packing.unpack(payload, 1, bits(k))[0]) + 1
            for payload in payloads
        ]
        if max(levels) > k:
            raise ProtocolError(f"a level is out of range: the largest allowed is {k}")
        return [PValue.exactly(Fraction(n, k), asymptotic=replies[0].asymptotic) for n in levels]
