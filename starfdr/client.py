"""A client of a running center."""

import asyncio
import os
import shlex
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any, Self, TypeVar

import grpc

from starfdr.outputs import Outputs, shared_ids
from starfdr.result import Result
from starfdr_center import delivery, wire
from starfdr_center.directory import NodeStatus
from starfdr_center.history import RunEntry
from starfdr_center.ledger import Round
from starfdr_center.methods import method_for
from starfdr_center.options import DEFAULT_TIMEOUT, Options, seconds, whole_number
from starfdr_center.summary import Summary
from starfdr_common import limits, loop, rpc
from starfdr_common.address import Address
from starfdr_common.errors import IdentityError, NetworkError, ProtocolError
from starfdr_common.tls import load_identity
from starfdr_common.v1 import center_pb2 as pb
from starfdr_common.v1.center_pb2_grpc import CenterServiceStub
from starfdr_node.reading import ReadOptions, read_hypotheses

T = TypeVar("T")

_CONNECT_SECONDS = 10.0
_CALL_SECONDS = 30.0
# Past a deadline, the center needs a moment to say which nodes were silent.
_GRACE_SECONDS = 4.0


def connect(
    address: str, *, certs: str | os.PathLike[str] | None = None, insecure: bool = False
) -> "Client":
    """A client of the center at HOST:PORT. Each call makes its own connection."""
    return Client(address, certs=certs, insecure=insecure)


def access_flags(certs: str | os.PathLike[str] | None, insecure: bool) -> list[str]:
    return ["--certs", os.fspath(certs)] if certs else ["--insecure"] * insecure


def _fields(message: Any) -> dict[str, Any]:
    """A message's fields, with None for each optional one that is unset."""
    return {
        field.name: None
        if field.has_presence and not message.HasField(field.name)
        else getattr(message, field.name)
        for field in message.DESCRIPTOR.fields
    }


class Client:
    def __init__(
        self, address: str, *, certs: str | os.PathLike[str] | None = None, insecure: bool = False
    ) -> None:
        self._address = Address.parse(address)
        self._address.require_protection(tls=certs is not None, insecure=insecure)
        self._identity = load_identity(certs, "client")
        self._words = ["--center", str(self._address), *access_flags(certs, insecure)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """No connection outlives a call."""

    def run(
        self,
        *,
        output: Any = None,
        report: Any = None,
        hypotheses: Any = None,
        on_round: Callable[[Round], None] | None = None,
        **options: Any,
    ) -> Result:
        """Run a method on the center's nodes. The keywords are those of `starfdr.run`."""
        certs = self._identity and self._identity.folder
        outputs = Outputs.checked(output, report, [hypotheses, certs])
        agreed = read_hypotheses(hypotheses, ReadOptions())
        summary = self.summary_of(Options.parse(**options), on_round)
        return outputs.hand_over(Result.of(summary, ids=shared_ids(summary, agreed)))

    def summary_of(self, options: Options, on_round: Callable[[Round], None] | None) -> Summary:
        """`run`, for options that are already parsed."""
        method_for(options)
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

    def get_run(self, run_id: str, *, hypotheses: Any = None) -> Result:
        """A past run. `hypotheses` names the discoveries of Setting III."""
        agreed, request = (
            read_hypotheses(hypotheses, ReadOptions()),
            pb.GetRunRequest(run_id=run_id),
        )
        reply = self._call(lambda stub: stub.GetRun(request, timeout=_CALL_SECONDS))
        summary = self._summary(reply.result)
        return Result.of(summary, ids=shared_ids(summary, agreed))

    def runs(self, *, limit: int = 0) -> list[RunEntry]:
        """Past runs, newest first."""
        request = pb.ListRunsRequest(limit=whole_number(limit, "limit", 0, 2**31))
        reply = self._call(lambda stub: stub.ListRuns(request, timeout=_CALL_SECONDS))
        return [RunEntry(**_fields(entry)) for entry in reply.runs]

    def resume(self, run_id: str, *, timeout: float = DEFAULT_TIMEOUT) -> Result:
        """Deliver a stored decision to the nodes that have not confirmed it."""
        request = pb.ResumeRunRequest(run_id=run_id, timeout=seconds(timeout))
        reply = self._call(
            lambda stub: stub.ResumeRun(request, timeout=timeout + _GRACE_SECONDS), timeout
        )
        summary = self._summary(reply.result)
        return Result.of(summary, ids=shared_ids(summary, None))

    def status(self, *, timeout: float = 5.0) -> list[NodeStatus]:
        """The center's nodes with their health. A wrong number of replicas is one more entry."""
        request = pb.ListNodesRequest(timeout=seconds(timeout))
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
        summary.command[2:2] = self._words
        delivery.add_resume_flags(summary, self._words)
        return summary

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
