"""Conversions between NodeService's messages and the values that the rest of the code uses."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from google.protobuf.message import DecodeError, Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import blocks
from starfdr_common.base.errors import ProtocolError
from starfdr_common.protocol.packing import Bits
from starfdr_common.stats.levels import Quantizer
from starfdr_common.stats.ranked import Scale
from starfdr_common.v1 import node_pb2 as pb

K = TypeVar("K")
M = TypeVar("M", bound=Message)

HEALTH_CHECK = "/grpc.health.v1.Health/Check"
NODE_SERVICE = pb.DESCRIPTOR.services_by_name["NodeService"]
ASKING = ("Ask", "AskInChunks")  # The calls that carry any question without a call of its own.
# The calls that bring a long request in pieces, each with that request's own call and its limit.
IN_PIECES = {
    "DecideInChunks": ("Decide", limits.DECISION_BYTES),
    "SealInChunks": ("Seal", limits.LIST_BYTES),
}
STREAMED = frozenset(method.name for method in NODE_SERVICE.methods if method.server_streaming)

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
SIDES = DIRECTIONS | {0: "two-sided"}
NO_SIGN, NO_DIRECTION = 0, "none"  # Those of a discovery among p-values.


def name_of(table: Mapping[K, int], value: int) -> K:
    """Return the name of an enum value from the wire. Raise ProtocolError for an unknown one."""
    for name, known in table.items():
        if known == value:
            return name
    raise ProtocolError(f"an option has the unknown value {value}")


def in_range(count: int, least: int, most: int, what: str) -> int:
    """Return a count from the wire if it is within these bounds, or raise ProtocolError."""
    if not least <= count <= most:
        raise ProtocolError(f"{what} must be from {least} to {most:,}, not {count:,}")
    return count


def parse(kind: type[M], data: bytes) -> M:
    """Parse a protobuf message. Raise ProtocolError if the bytes are none."""
    try:
        return kind.FromString(data)
    except DecodeError:
        raise ProtocolError(f"the message is not a valid {kind.__name__}") from None


def pieces_of(data: bytes) -> Iterator[bytes]:
    """Split a serialized message into pieces that each fit one chunk of a stream."""
    return (data[block] for block in blocks(len(data), limits.CHUNK_BYTES))


def fields_of(message: Message) -> dict[str, Any]:
    """Return a message's fields by name, with None for each optional one that is unset."""
    return {
        field.name: None
        if field.has_presence and not message.HasField(field.name)
        else getattr(message, field.name)
        for field in message.DESCRIPTOR.fields
    }


def check_protocol(theirs: int) -> None:
    if theirs != limits.PROTOCOL:
        raise ProtocolError(f"its protocol version must be {limits.PROTOCOL}, not {theirs}")


def run_id(run: int) -> str:
    """Return a run's number, or a snapshot, as the 16 hexadecimal digits that users see."""
    return f"{run:016x}"


def packed(payload: Bits) -> pb.Packed:
    return pb.Packed(data=payload.data, bits=payload.length)


def unpacked(message: pb.Packed) -> Bits:
    return Bits(message.data, message.bits)
