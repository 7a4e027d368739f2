"""A running center, over gRPC. Each operation makes its own connection."""

import asyncio
import shlex
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any, TypeVar

import grpc

from starfdr.centers.base import Access, Center, OnRound
from starfdr_center.results.ledger import Round
from starfdr_center.results.summary import Summary
from starfdr_center.run.options import RunOptions
from starfdr_center.service import wire
from starfdr_center.storage.history import RunEntry
from starfdr_center.transport.directory import NodeStatus
from starfdr_common import limits, loop, rpc
from starfdr_common.errors import IdentityError, NetworkError, ProtocolError
from starfdr_common.forking import before_using
from starfdr_common.tls import load_identity
from starfdr_common.v1 import center_pb2 as pb
from starfdr_common.v1.center_pb2_grpc import CenterServiceStub

T = TypeVar("T")

_CONNECT_SECONDS = 10.0
_CALL_SECONDS = 30.0
# Past a deadline, the center needs a moment to say which nodes were silent.
_GRACE_SECONDS = 4.0


def _fields(message: Any) -> dict[str, Any]:
    """A message's fields, with None for each optional one that is unset."""
    return {
        field.name: None
        if field.has_presence and not message.HasField(field.name)
        else getattr(message, field.name)
        for field in message.DESCRIPTOR.fields
    }


class RemoteCenter(Center):
    def __init__(self, address: str, access: Access) -> None:
        self._address = access.address(address)
        self._identity = load_identity(access.certs, "client")
        self._words = ["--center", str(self._address), *access.words()]

    def run(self, options: RunOptions, on_round: OnRound = None) -> Summary:
        request, started = pb.StartRunRequest(options=wire.options_message(options)), []

        async def follow(stub: Any) -> pb.Result:
            async for event in stub.StartRun(request, timeout=options.timeout + _GRACE_SECONDS):
                if event.HasField("result"):
                    result: pb.Result = event.result
                    return result
                if event.HasField("run_id"):
                    started.append(event.run_id)
                elif on_round:
                    await asyncio.to_thread(on_round, Round(**_fields(event.round)))
            raise ProtocolError("The center sent no result. Check its log.")

        return self._summary(self._call(follow, options.timeout, started))

    def get_run(self, run_id: str) -> Summary:
        request = pb.GetRunRequest(run_id=run_id)
        reply = self._call(lambda stub: stub.GetRun(request, timeout=_CALL_SECONDS))
        return self._summary(reply.result)

    def _entries(self, limit: int) -> list[RunEntry]:
        request = pb.ListRunsRequest(limit=limit)
        reply = self._call(lambda stub: stub.ListRuns(request, timeout=_CALL_SECONDS))
        return [RunEntry(**_fields(entry)) for entry in reply.runs]

    def resume(self, run_id: str, timeout: float) -> Summary:
        request = pb.ResumeRunRequest(run_id=run_id, timeout=timeout)
        reply = self._call(
            lambda stub: stub.ResumeRun(request, timeout=timeout + _GRACE_SECONDS), timeout
        )
        return self._summary(reply.result)

    def status(self, timeout: float) -> list[NodeStatus]:
        """A wrong number of replicas is one more entry."""
        request = pb.ListNodesRequest(timeout=timeout)
        reply = self._call(
            lambda stub: stub.ListNodes(request, timeout=timeout + _GRACE_SECONDS), timeout
        )
        statuses = [
            replace(NodeStatus(**_fields(node)), allowed=tuple(node.allowed), problem=None)
            if node.healthy
            else NodeStatus(node.address, False, node.name or None, problem=node.problem)
            for node in reply.nodes
        ]
        miscount = [NodeStatus("discovery", False, problem=reply.problem)] if reply.problem else []
        return statuses + miscount

    def _summary(self, message: pb.Result) -> Summary:
        summary = wire.summary_of(message)
        command = [*summary.command[:2], *self._words, *summary.command[2:]]
        return replace(summary, command=command).reached_by(self._words)

    def _call(
        self,
        work: Callable[[Any], Awaitable[T]],
        timeout: float = _CALL_SECONDS,
        started: list[str] | None = None,
    ) -> T:
        async def call() -> T:
            channel = await self._open(min(timeout, _CONNECT_SECONDS))
            try:
                return await work(CenterServiceStub(channel))
            except grpc.aio.AioRpcError as failure:
                error = rpc.error_of(failure, "center")
                if rpc.is_reported(failure):
                    raise error from None
                if not isinstance(error, NetworkError):
                    raise type(error)(f"The center at {self._address}: {error}") from None
                lookup = shlex.join(["starfdr", "runs", *(started or ()), *self._words])
                fate = f" `{lookup}` tells how the run ended." if started else ""
                raise NetworkError(
                    f"The center at {self._address} stopped answering. Check that it is up.{fate}"
                ) from None
            finally:
                await channel.close()

        before_using("gRPC")
        return loop.wait(call())

    async def _open(self, timeout: float) -> grpc.aio.Channel:
        cause: OSError | None = None
        try:
            async with asyncio.timeout(timeout):
                # Either first step tells why a connection fails, which gRPC would not.
                peer = None
                if self._identity:
                    peer = await self._identity.meet(self._address, "center")
                else:
                    (await asyncio.open_connection(*self._address))[1].close()
                channel = rpc.open_channel(self._address, self._identity, peer, limits.RESULT_BYTES)
                if await rpc.is_ready(channel):
                    return channel
                await channel.close()
        except IdentityError as error:
            raise IdentityError(f"The center at {self._address}: {error}") from None
        except OSError as error:
            cause = error
        why = rpc.why_unreachable(cause, tls=self._identity is not None)
        raise NetworkError(f"The center at {self._address}: {why}")
