"""Between NodeService messages and the values that the rest of the code uses."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_
from typing import TypeVar

from google.protobuf.message import DecodeError, Message

from starfdr_common import limits
from starfdr_common.errors import ProtocolError
from starfdr_common.packing import Bits
from starfdr_common.stats.levels import Quantizer
from starfdr_common.stats.ranked import Scale
from starfdr_common.stats.search import INFINITY_KEY, KeyRange
from starfdr_common.v1 import node_pb2 as pb

K = TypeVar("K")
M = TypeVar("M", bound=Message)

NODE_SERVICE = pb.DESCRIPTOR.services_by_name["NodeService"]
STREAMED = frozenset(method.name for method in NODE_SERVICE.methods if method.server_streaming)

KINDS = {
    "quantize": pb.KIND_QUANTIZE,
    "sample": pb.KIND_SAMPLE,
    "probe": pb.KIND_PROBE,
    "bin": pb.KIND_BIN,
    "signs": pb.KIND_SIGNS,
    "p-value": pb.KIND_P_VALUE,
    "raw": pb.KIND_RAW,
}
QUANTIZERS: dict[Quantizer, pb.Quantizer.ValueType] = {
    "uniform": pb.QUANTIZER_UNIFORM,
    "rank": pb.QUANTIZER_RANK,
}
SCALES: dict[Scale, pb.Scale.ValueType] = {
    "none": pb.SCALE_NONE,
    "max": pb.SCALE_MAX,
    "rank": pb.SCALE_RANK,
}
DIRECTIONS = {1: "greater", -1: "less"}
BETTER = {None: pb.BETTER_UNSPECIFIED, "higher": pb.BETTER_HIGHER, "lower": pb.BETTER_LOWER}


def name_of(table: Mapping[K, int], value: int) -> K:
    """The name of an enum value from the wire."""
    for name, known in table.items():
        if known == value:
            return name
    raise ProtocolError(f"an option has the unknown value {value}")


def parse(kind: type[M], data: bytes) -> M:
    try:
        return kind.FromString(data)
    except DecodeError:
        raise ProtocolError(f"the message is not a valid {kind.__name__}") from None


def check_protocol(theirs: int) -> None:
    if theirs != limits.PROTOCOL:
        raise ProtocolError(
            f"protocol version {theirs} met version {limits.PROTOCOL}. "
            "Install matching releases of starfdr"
        )


def run_id(run: int) -> str:
    return f"{run:016x}"


def packed(payload: Bits) -> pb.Packed:
    return pb.Packed(data=payload.data, bits=payload.length)


def unpacked(message: pb.Packed) -> Bits:
    return Bits(message.data, message.bits)


def probe_request(run: int, scale: Scale, ranges: Sequence[KeyRange]) -> pb.ProbeRequest:
    ends = [0, *(first + step * (size - 1) for first, step, size in ranges)]
    gaps = [span.first - end for span, end in zip(ranges, ends, strict=False)]
    steps = [span.step if span.size > 1 else 0 for span in ranges]
    used = reduce(or_, gaps + steps)
    shift = max((used & -used).bit_length() - 1, 0)
    return pb.ProbeRequest(
        run=run,
        scale=SCALES[scale],
        shift=shift,
        gaps=[gap >> shift for gap in gaps],
        steps=[step >> shift for step in steps],
        sizes=[span.size for span in ranges],
    )


def probe_ranges(request: pb.ProbeRequest) -> list[KeyRange]:
    """The inverse of `probe_request`."""
    gaps, steps, sizes = list(request.gaps), list(request.steps), list(request.sizes)
    if not (len(gaps) == len(steps) == len(sizes) > 0 and min(sizes) > 0 and request.shift < 64):
        raise ProtocolError("the ranges of probes are malformed")
    if sum(sizes) > limits.PROBES_A_ROUND:
        raise ProtocolError(f"one request may hold at most {limits.PROBES_A_ROUND:,} probes")
    ranges: list[KeyRange] = []
    end, shift = 0, request.shift
    for gap, step, size in zip(gaps, steps, sizes, strict=True):
        first = end + (gap << shift)
        end = first + (step << shift) * (size - 1)
        if (ranges and not gap) or (size > 1 and not step) or end >= INFINITY_KEY:
            raise ProtocolError("probes must be finite and ascending")
        ranges.append(KeyRange(first, step << shift if size > 1 else 1, size))
    return ranges
