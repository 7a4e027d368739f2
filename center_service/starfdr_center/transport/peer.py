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
# Takes each serialized reply, with its number. The numbers start at 0 again on a retry.
Sink: TypeAlias = Callable[[int, bytes], None]

_LONGEST_PAUSE = 0.5
_REPLY_OVERHEAD = 1024
_LIST_BITS = 8 * limits.CHUNK_BYTES  # For a reply that lists datasets or analysts.
_BATCH_SIZE = 32  # Calls to start before yielding to the loop, so that the first nodes begin early.
_BYTES_AT_ONCE, _FEWEST_AT_ONCE = 1 << 20, 4


class NewKeyError(errors.RunError):
    """A node has restarted in a masked run, so its neighbours' masks no longer match its own."""


class Deadline(NamedTuple):
    """Give up at the monotonic time `until`, or after `refused` seconds without a connection."""

    until: float
    refused: float


class Peer:
    """One node in a run, at its `position` in the user's list.

    `analyst` is who asks, `info` the node's reply to Open, and `budget_bits` the sum of the budgets
    of its answers so far.
    """

    def __init__(self, link: Link, position: int = 0, analyst: Analyst = UNNAMED) -> None:
        self.link, self.position, self.analyst = link, position, analyst
        self.info = pb.OpenResponse()
        self.kind: DataKind  # Known once it has answered Open.
        self.budget_bits = 0
        self._open_request: pb.OpenRequest | None = None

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
        """The tag of each of the node's strata."""
        return self.info.strata

    @property
    def is_open(self) -> bool:
        """Whether the node has accepted the run, and so holds state for it."""
        return self._open_request is not None

    @property
    def is_masked(self) -> bool:
        """Whether the node's dataset is sealed."""
        return self.info.HasField("offer")

    async def describe(self, deadline: Deadline, sealing: str = "") -> pb.DescribeResponse:
        """Return the node's description. `sealing` names a dataset whose offer is wanted."""
        name, key = self.analyst
        request = pb.DescribeRequest(
            protocol=limits.PROTOCOL,
            release=RELEASE,
            analyst=name,
            analyst_key=key,
            sealing=sealing,
        )
        (reply,) = await self.call(
            "Describe", request.SerializeToString(), pb.DescribeResponse, deadline, _LIST_BITS
        )
        self._check_identity(reply)
        return reply

    async def pulse(self, deadline: Deadline) -> None:
        """Check that the node is alive, without a line in its audit log."""
        await self._retrying(PULSE, [b""], Empty, deadline)

    async def open(self, request: pb.OpenRequest, deadline: Deadline) -> None:
        """Open the run at the node, and keep its reply as `info`.

        Raise RunError if the run was open before, and the node's data or cohort has changed since.
        """
        (reply,) = await self.call(
            "Open", request.SerializeToString(), pb.OpenResponse, deadline, _LIST_BITS
        )
        self._check_identity(reply)
        in_range(len(reply.strata), 0, limits.STRATA, "its number of strata")
        state = reply.snapshot, reply.dataset, reply.offer.cohort
        if self.is_open and state != (self.info.snapshot, request.dataset, self.info.offer.cohort):
            raise errors.RunError("its data has changed since the run began. Start a new run.")
        self.info = reply
        if reply.dataset != request.dataset:
            return
        self.kind = kind_named(reply.data_kind)
        is_allowed = request.question in reply.allowed or not request.without_method
        if (reply.data_kind in request.takes and is_allowed) or self.is_masked:
            self._open_request = pb.OpenRequest(snapshot=reply.snapshot)
            self._open_request.MergeFrom(request)

    async def open_anew(self, attempt: int, deadline: Deadline) -> None:
        """Open the run again as a new attempt, for which a sealed node makes a new key."""
        assert self._open_request
        self._open_request.attempt = attempt
        await self.open(self._open_request, deadline)

    async def offers(self, request: pb.OpenRequest, deadline: Deadline) -> bool:
        """Open the run, and return whether the node has its dataset."""
        try:
            await self.open(request, deadline)
        except errors.NetworkError:
            raise
        except errors.RunError:
            await self.describe(deadline)  # This raises if the real cause is another release.
            raise
        return self.info.dataset == request.dataset

    async def leave(self, run: int, deadline: Deadline, cause: str = "") -> None:
        """Close the run at the node without a decision.

        Only a sealed site is told the `cause` of a failure, since that may be the study's end.
        """
        request = pb.CloseRequest(run=run, cause=cause if self.info.offer.seal else "")
        await self.call("Close", request.SerializeToString(), pb.CloseResponse, deadline)

    def _check_identity(self, reply: pb.OpenResponse | pb.DescribeResponse) -> None:
        """Check the protocol, name, size and release in a reply, and give the link that name."""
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
        """Ask a question and return the replies. Raise BudgetError if they exceed `budget` bits."""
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
        """Ask as `answer` does, but pass on each payload and keep none. Return the bits sent.

        `add(payload, bits_before)` returns the bits after that payload. A retry repeats the same
        replies, so those already added are skipped.
        """
        added, sent = 0, 0

        def take(number: int, data: bytes) -> None:
            nonlocal added, sent
            if number == added:
                (payload,) = question.payloads([parse(question.reply_type, data)])
                check_length(payload)
                self.link.payload_bits += payload.length
                if (total := sent + payload.length) > budget:
                    raise errors.BudgetError(
                        f"it sent {total:,} bits, over its budget of {budget:,}"
                    )
                added, sent = added + 1, add(payload, sent)

        await self.call(question.rpc, request, question.reply_type, deadline, budget, take)
        self.budget_bits += budget
        return sent

    async def decide(self, decision: bytes, deadline: Deadline) -> bool:
        """Deliver a serialized decision, and return whether the node shares its discoveries."""
        if len(decision) <= limits.CHUNK_BYTES:
            (reply,) = await self._retrying("Decide", [decision], pb.DecideResponse, deadline)
            return reply.shares
        requests = _in_pieces(pb.DecideInChunksRequest, decision)
        (last,) = await self._retrying(
            "DecideInChunks", requests, pb.DecideInChunksResponse, deadline
        )
        return last.shares

    async def seal(self, request: bytes, deadline: Deadline) -> str:
        """Deliver a serialized SealRequest, and return the fingerprint of the node's seal."""
        await self.describe(deadline)  # The first call on a kept connection must be a quick one.
        requests = _in_pieces(pb.SealInChunksRequest, request)
        (reply,) = await self._retrying("SealInChunks", requests, pb.SealResponse, deadline)
        return reply.fingerprint

    async def discoveries(self, run: int, most_bytes: int, deadline: Deadline) -> bytes:
        """Fetch the node's serialized Discoveries message, which counts as payload."""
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
        """Make a call and return its parsed replies, reopening the run if the node has restarted.

        `most_bits` is the budget, and a stream far beyond it is cut off. With a `sink`, the replies
        go there, and the list is empty.
        """
        for _ in range(limits.REOPENINGS):
            try:
                return await self._retrying(rpc, [request], reply, deadline, most_bits, sink)
            except errors.UnknownRunError:
                if self._open_request is None or rpc == "Open":
                    raise
            await self.open(self._open_request, deadline)  # It restarted. The snapshot must match.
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
        """Make a call, retrying network errors with exponential backoff until the deadline."""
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
                        remaining = max(deadline.until - time.monotonic(), 0.001)
                        receive = self._receiver(replies, most_bits, sink)
                        await self.link.call(rpc, requests, remaining, receive)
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

    def _receiver(
        self, replies: list[bytes], most_bits: int, sink: Sink | None
    ) -> Callable[[bytes], None]:
        """Return the callback for one attempt, which counts each reply and stores or sinks it."""
        remaining_bytes, numbers = most_bits // 4 + _REPLY_OVERHEAD, count()

        def receive(data: bytes) -> None:
            nonlocal remaining_bytes
            self.link.message_bytes_up += len(data)
            remaining_bytes -= len(data) + 1
            if remaining_bytes < 0:
                raise errors.BudgetError(f"it sent far more than its budget of {most_bits:,} bits.")
            if sink:
                sink(next(numbers), data)
            else:
                replies.append(data)

        return receive


def _in_pieces(piece_type: Callable[..., Message], request: bytes) -> list[bytes]:
    return [piece_type(piece=piece).SerializeToString() for piece in pieces_of(request)]


async def each(
    peers: Sequence[Peer], work: Callable[[Peer], Awaitable[T]], bytes_each: int = 0
) -> list[T | errors.StarfdrError]:
    """Run `work` for all peers concurrently, and return each one's outcome or StarfdrError.

    If one peer's work holds `bytes_each` of memory, only as many run at once as fit in a megabyte,
    but at least four.
    """
    slots = asyncio.Semaphore(max(_BYTES_AT_ONCE // max(bytes_each, 1), _FEWEST_AT_ONCE))

    async def run_one(peer: Peer) -> T | errors.StarfdrError:
        try:
            async with slots:
                return await work(peer)
        except errors.StarfdrError as error:
            return error

    tasks: list[asyncio.Task[T | errors.StarfdrError]] = []
    try:
        for first in range(0, len(peers), _BATCH_SIZE):
            if first:
                await asyncio.sleep(0)
            tasks += [
                asyncio.create_task(run_one(peer)) for peer in peers[first : first + _BATCH_SIZE]
            ]
        return await asyncio.gather(*tasks)
    except BaseException:
        for task in tasks:
            task.cancel()
        raise
