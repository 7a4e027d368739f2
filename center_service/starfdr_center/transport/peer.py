"""One node as the center sees it: calls that are retried, counted and bounded in time."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from itertools import count
from typing import Any, NamedTuple, TypeAlias, TypeVar

from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import Message

from starfdr_center.transport.link import PULSE, Link, NotListeningError
from starfdr_common.base import errors, limits
from starfdr_common.base.text import is_name
from starfdr_common.data.kind import DataKind
from starfdr_common.identity.analysts import UNNAMED, Analyst
from starfdr_common.kinds.registry import kind_named
from starfdr_common.protocol.messages import check_protocol, in_range, parse, pieces_of
from starfdr_common.protocol.packing import Bits, check_length
from starfdr_common.protocol.question import Question
from starfdr_common.protocol.release import RELEASE, check_release
from starfdr_common.v1 import node_pb2 as pb

T = TypeVar("T")
M = TypeVar("M", bound=Message)
# It is given each reply of one try, with its number.
Sink: TypeAlias = Callable[[int, bytes], None]

_LONGEST_PAUSE = 0.5
_REPLY_OVERHEAD = 1024
_LIST_BITS = 8 * limits.CHUNK_BYTES  # For a reply that lists datasets or analysts.
_WAVE = 32  # The loop passes these calls on before it makes more, so that nodes start early.
_BYTES_AT_ONCE, _FEWEST_AT_ONCE = 1 << 20, 4


class NewKeyError(errors.RunError):
    """A node has restarted in a masked run, so its neighbours' masks no longer match its own."""


class Deadline(NamedTuple):
    """Give up at the monotonic time `until`, or after `refused` seconds without a connection."""

    until: float
    refused: float


class Peer:
    """One node in a run, at its `position` in the user's list. `analyst` is who asks."""

    def __init__(self, link: Link, position: int = 0, analyst: Analyst = UNNAMED) -> None:
        self.link, self.position, self.analyst = link, position, analyst
        self.info = pb.OpenResponse()
        self.kind: DataKind  # Known once it has answered Open.
        self.budget_bits = 0
        self._opening: pb.OpenRequest | None = None

    @property
    def name(self) -> str:
        return self.link.name or self.link.address

    @property
    def size(self) -> int:
        return self.info.size

    @property
    def has_zeros(self) -> bool:
        return self.info.has_zeros

    @property
    def tags(self) -> Sequence[int]:
        return self.info.strata

    @property
    def is_open(self) -> bool:
        return self._opening is not None

    @property
    def is_masked(self) -> bool:
        return self.info.HasField("offer")

    async def describe(self, deadline: Deadline, sealing: str = "") -> pb.DescribeResponse:
        name, key = self.analyst
        asked = pb.DescribeRequest(
            protocol=limits.PROTOCOL,
            release=RELEASE,
            analyst=name,
            analyst_key=key,
            sealing=sealing,
        )
        (reply,) = await self.call(
            "Describe", asked.SerializeToString(), pb.DescribeResponse, deadline, _LIST_BITS
        )
        self._identify(reply)
        return reply

    async def pulse(self, deadline: Deadline) -> None:
        await self._retrying(PULSE, [b""], Empty, deadline)

    async def open(self, request: pb.OpenRequest, deadline: Deadline) -> None:
        (reply,) = await self.call(
            "Open", request.SerializeToString(), pb.OpenResponse, deadline, _LIST_BITS
        )
        self._identify(reply)
        in_range(len(reply.strata), 0, limits.STRATA, "its number of strata")
        now = reply.snapshot, reply.dataset, reply.offer.cohort
        if self.is_open and now != (self.info.snapshot, request.dataset, self.info.offer.cohort):
            raise errors.RunError("its data has changed since the run began. Start a new run.")
        self.info = reply
        if reply.dataset != request.dataset:
            return
        self.kind = kind_named(reply.data_kind)
        is_allowed = request.question in reply.allowed or not request.without_method
        if (reply.data_kind in request.takes and is_allowed) or self.is_masked:
            self._opening = pb.OpenRequest(snapshot=reply.snapshot)
            self._opening.MergeFrom(request)

    async def open_anew(self, attempt: int, deadline: Deadline) -> None:
        """Have a sealed node make a new key."""
        assert self._opening
        self._opening.attempt = attempt
        await self.open(self._opening, deadline)

    async def offers(self, request: pb.OpenRequest, deadline: Deadline) -> bool:
        """Open the run, and return whether the node has its dataset."""
        try:
            await self.open(request, deadline)
        except errors.NetworkError:
            raise
        except errors.RunError:
            await self.describe(deadline)  # Another release would be the real cause.
            raise
        return self.info.dataset == request.dataset

    async def leave(self, run: int, deadline: Deadline, cause: str = "") -> None:
        """A sealed site is told the `cause` of a failure, since it may be the study's end."""
        request = pb.CloseRequest(run=run, cause=cause if self.info.offer.seal else "")
        await self.call("Close", request.SerializeToString(), pb.CloseResponse, deadline)

    def _identify(self, reply: pb.OpenResponse | pb.DescribeResponse) -> None:
        check_protocol(reply.protocol)
        if not is_name(reply.name) or reply.size > limits.STATISTICS:
            raise errors.ProtocolError("its name or its size is out of range")
        if self.link.name not in (None, reply.name):
            raise errors.RunError(f"wrong name: it calls itself {reply.name!r}. Check the address.")
        self.link.name = reply.name
        check_release(reply.release, they="this node", we="the center")

    async def answer(
        self, question: Question[Any], request: bytes, budget: int, deadline: Deadline
    ) -> list[Any]:
        """The replies to a question, with their payload counted against its budget."""
        replies = await self.call(question.rpc, request, question.reply_type, deadline, budget)
        sent = 0
        for payload in question.payloads(replies):
            check_length(payload)
            sent += payload.length
        self.link.payload_bits += sent
        self.budget_bits += budget
        if sent > budget:
            raise errors.BudgetError(f"it sent {sent:,} bits, over its budget of {budget:,}")
        return replies

    async def stream(
        self,
        question: Question[Any],
        request: bytes,
        budget: int,
        deadline: Deadline,
        add: Callable[[Bits, int], int],
    ) -> int:
        """As `answer`, but no reply is kept. Gives the bits that were sent.

        `add` takes each payload and the bits before it, and gives those after it. A retry repeats
        the same replies, so those that were added are passed over.
        """
        added, sent = 0, 0

        def take(number: int, data: bytes) -> None:
            nonlocal added, sent
            if number == added:
                (payload,) = question.payloads([parse(question.reply_type, data)])
                check_length(payload)
                self.link.payload_bits += payload.length
                if (more := sent + payload.length) > budget:
                    raise errors.BudgetError(
                        f"it sent {more:,} bits, over its budget of {budget:,}"
                    )
                added, sent = added + 1, add(payload, sent)

        await self.call(question.rpc, request, question.reply_type, deadline, budget, take)
        self.budget_bits += budget
        return sent

    async def decide(self, decision: bytes, deadline: Deadline) -> bool:
        """Whether the node, which has now confirmed, shares its discoveries."""
        if len(decision) <= limits.CHUNK_BYTES:
            (reply,) = await self._retrying("Decide", [decision], pb.DecideResponse, deadline)
            return reply.shares
        pieces = [pb.DecideInChunksRequest(piece=piece) for piece in pieces_of(decision)]
        requests = [piece.SerializeToString() for piece in pieces]
        (last,) = await self._retrying(
            "DecideInChunks", requests, pb.DecideInChunksResponse, deadline
        )
        return last.shares

    async def discoveries(self, run: int, most_bytes: int, deadline: Deadline) -> bytes:
        """A serialized Discoveries, which counts as payload."""
        request = pb.ShareRequest(run=run, most_bytes=most_bytes).SerializeToString()
        replies = await self._retrying(
            "Share", [request], pb.ShareResponse, deadline, 8 * most_bytes
        )
        data = b"".join(reply.piece for reply in replies)
        self.link.payload_bits += 8 * len(data)
        return data

    async def call(
        self,
        rpc: str,
        request: bytes,
        reply: type[M],
        deadline: Deadline,
        most_bits: int = 0,
        sink: Sink | None = None,
    ) -> list[M]:
        """`most_bits` cuts off a stream that is far too long. A `sink` takes all replies."""
        for _ in range(limits.REOPENINGS):
            try:
                return await self._retrying(rpc, [request], reply, deadline, most_bits, sink)
            except errors.UnknownRunError:
                if self._opening is None or rpc == "Open":
                    raise
            await self.open(self._opening, deadline)  # It restarted. The snapshot must match.
            if self.is_masked:
                raise NewKeyError("it has restarted.")
        raise errors.RunError(
            "it keeps forgetting the run. Check that only one node has this address."
        )

    async def _retrying(
        self,
        rpc: str,
        requests: list[bytes],
        reply: type[M],
        deadline: Deadline,
        most_bits: int = 0,
        sink: Sink | None = None,
    ) -> list[M]:
        cause: errors.NetworkError | None = None
        refused_since, pause = None, 0.0
        try:
            if deadline.until <= time.monotonic():
                raise TimeoutError  # A run that has ended must take no further connection.
            async with asyncio.timeout(deadline.until - time.monotonic()):
                while True:
                    try:
                        await self.link.connect()
                        cause = refused_since = None
                        replies: list[bytes] = []
                        self.link.message_bytes_down += sum(map(len, requests))
                        left = max(deadline.until - time.monotonic(), 0.001)
                        take = self._taker(replies, most_bits, sink)
                        await self.link.call(rpc, requests, left, take)
                        return [parse(reply, data) for data in replies]
                    except errors.NetworkError as error:
                        cause = error
                        if isinstance(error, NotListeningError):
                            refused_since = refused_since or time.monotonic()
                            if time.monotonic() - refused_since >= deadline.refused:
                                raise
                    await asyncio.sleep(pause)
                    pause = min(2 * pause + 0.01, _LONGEST_PAUSE)
        except TimeoutError:
            raise cause or errors.NetworkError(
                "it did not answer in time. Check the node and the network, or raise --timeout."
            ) from None

    def _taker(
        self, replies: list[bytes], most_bits: int, sink: Sink | None
    ) -> Callable[[bytes], None]:
        room, numbers = most_bits // 4 + _REPLY_OVERHEAD, count()

        def take(data: bytes) -> None:
            nonlocal room
            self.link.message_bytes_up += len(data)
            room -= len(data) + 1
            if room < 0:
                raise errors.BudgetError(f"it sent far more than its budget of {most_bits:,} bits.")
            if sink:
                sink(next(numbers), data)
            else:
                replies.append(data)

        return take


async def each(
    peers: Sequence[Peer], work: Callable[[Peer], Awaitable[T]], bytes_each: int = 0
) -> list[T | errors.StarfdrError]:
    """Do the work for all nodes at once, or if it holds `bytes_each`, for as many as fit."""
    room = asyncio.Semaphore(max(_BYTES_AT_ONCE // max(bytes_each, 1), _FEWEST_AT_ONCE))

    async def one(peer: Peer) -> T | errors.StarfdrError:
        try:
            async with room:
                return await work(peer)
        except errors.StarfdrError as error:
            return error

    tasks: list[asyncio.Task[T | errors.StarfdrError]] = []
    try:
        for first in range(0, len(peers), _WAVE):
            if first:
                await asyncio.sleep(0)
            tasks += [asyncio.create_task(one(peer)) for peer in peers[first : first + _WAVE]]
        return await asyncio.gather(*tasks)
    except BaseException:
        for task in tasks:
            task.cancel()
        raise
