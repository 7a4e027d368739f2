"""A link to a node that dials out, on one of the lines that it holds open."""

from collections.abc import Callable
from functools import partial

import grpc

from starfdr_center.transport.link import PULSE, Link, node_error
from starfdr_center.transport.listener import with_framing
from starfdr_center.transport.switchboard import LineFromNode, Switchboard
from starfdr_common.base import limits
from starfdr_common.base.address import Route
from starfdr_common.base.errors import ProtocolError
from starfdr_common.net.relay import ByteCount
from starfdr_common.net.rpc import error_for
from starfdr_common.protocol.messages import STREAMED, parse
from starfdr_common.v1 import hub_pb2 as pb

_CODES = {code.value[0]: code for code in grpc.StatusCode}


class LineLink(Link):
    """A link that borrows one line for a run, and gives it back unless a call was cut short."""

    def __init__(self, switchboard: Switchboard, name: str) -> None:
        super().__init__(Route.DIALS_OUT, name)
        self._switchboard, self._name = switchboard, name
        self._line: LineFromNode | None = None
        self._tally = ByteCount()

    @property
    def wire_bytes(self) -> tuple[int, int]:
        return self._tally.up, self._tally.down

    async def connect(self) -> None:
        if self._line and self._line.ended.is_set():
            await self.close()
        if self.credential and not self._line:  # It may be gone because it was revoked.
            self._switchboard.admit(self.credential)
        if self._line is None:
            self._line = await self._switchboard.take(self._name)
            self._line.connection.begin_run()
            self.credential, self.since = self._line.node.credential, self._line.node.since
        if self.credential:
            self._switchboard.admit(self.credential)

    async def call(
        self, rpc: str, requests: list[bytes], timeout: float, receive: Callable[[bytes], None]
    ) -> None:
        line, call_bytes = self._line, ByteCount()
        assert line
        framed = partial(with_framing, is_encrypted=self.credential is not None)
        line.connection.calls += 1
        try:
            for number, request in enumerate(requests, 1):
                outgoing = pb.AttendResponse(rpc=rpc, request=request, more=number < len(requests))
                await line.send(data := outgoing.SerializeToString())
                call_bytes.down += framed(len(data))
            while True:
                call_bytes.up += framed(len(data := await line.receive()))
                message = _parse_answer(data, rpc)
                if message.HasField("reply"):
                    receive(message.reply)
                if not message.more:
                    break
        except BaseException:
            line.end()  # What is left of this call must never be taken for the next one's.
            raise
        finally:
            line.connection.calls -= 1
            line.connection.claim(self._tally, call_bytes)
        if message.HasField("failure"):
            code = _CODES.get(message.failure.code, grpc.StatusCode.UNKNOWN)
            raise node_error(
                error_for(code, message.failure.details, message.failure.reason, "node")
            )

    async def close(self) -> None:
        line, self._line = self._line, None
        if line:
            line.connection.claim(self._tally, ByteCount())
            line.connection.runs -= 1
            self._switchboard.put_back(line)


def _parse_answer(data: bytes, rpc: str) -> pb.AttendRequest:
    """Parse a node's message, and raise ProtocolError unless it can be an answer to `rpc`."""
    if len(data) > limits.MESSAGE_BYTES:
        raise ProtocolError(f"it sent a message larger than max, {limits.MESSAGE_BYTES:,} bytes")
    message = parse(pb.AttendRequest, data)
    content = message.WhichOneof("content")
    if rpc == PULSE and not data:
        return message
    allowed = ("reply",) if message.more else ("reply", "failure", None)
    if content not in allowed or (rpc not in STREAMED and (message.more or content is None)):
        raise ProtocolError(f"it sent something other than an answer to {rpc}")
    return message
