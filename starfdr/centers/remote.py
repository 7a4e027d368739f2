"""A running center, over gRPC."""

import asyncio
import shlex
import sys
import traceback
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import grpc

from starfdr.centers.base import Center, OnRound, TlsOptions
from starfdr.membership import renewal
from starfdr_center.run.options import DEFAULT_TIMEOUT, RunOptions
from starfdr_center.service import wire
from starfdr_center.service.studies import SEALING_SECONDS
from starfdr_center.storage.history import RunEntry
from starfdr_center.studies.options import ProposalOptions
from starfdr_center.studies.status import Study
from starfdr_center.transport.status import DatasetStatus, Health, NodeStatus
from starfdr_common.base import loop
from starfdr_common.base.address import Route
from starfdr_common.base.errors import NetworkError, ProtocolError
from starfdr_common.base.forks import check_not_forked
from starfdr_common.identity.tls import Identity, load_identity
from starfdr_common.net.client import CALL_SECONDS, CenterConnection, NoReplyError
from starfdr_common.protocol.messages import fields_of, parse, pieces_of
from starfdr_common.protocol.release import check_release
from starfdr_common.results.ledger import Round
from starfdr_common.results.summary import Summary
from starfdr_common.v1 import center_pb2 as pb
from starfdr_common.v1.center_pb2_grpc import CenterServiceStub
from starfdr_common.v1.study_pb2 import StudyFile, Submission

T = TypeVar("T")

# Past a deadline, the center needs a moment to say which nodes were silent.
_GRACE_SECONDS = 4.0
_TABLE_SECONDS = 3600  # For a page of a table, which may take hundreds of megabytes.
_STUDY_LISTS = ("flags", "sites", "approved", "withdrawn")


def _node_status(node: pb.NodeStatus) -> NodeStatus:
    if not node.healthy:
        return NodeStatus(node.address, False, node.name or None, problem=node.problem)
    datasets = tuple(map(DatasetStatus.of, node.datasets))
    status = NodeStatus(**fields_of(node))
    return replace(
        status, allowed=tuple(node.allowed), problem=node.problem or None, datasets=datasets
    )


def _study(message: pb.Study) -> Study:
    lists: dict[str, Any] = {name: tuple(getattr(message, name)) for name in _STUDY_LISTS}
    return Study(**fields_of(message) | lists)


async def _check_release(channel: grpc.aio.Channel, timeout: float) -> None:
    """Refuse a center of another release.

    A server that lacks the call is a center of an earlier release, or else no center.
    """
    stub: Any = CenterServiceStub(channel)
    asking, release = stub.GetRelease(pb.GetReleaseRequest(), timeout=timeout), ""
    if await asking.code() is grpc.StatusCode.UNIMPLEMENTED:
        try:
            await stub.ListRuns(pb.ListRunsRequest(limit=1), timeout=timeout)
        except grpc.aio.AioRpcError as failure:
            if failure.code() is grpc.StatusCode.UNIMPLEMENTED:
                raise
    else:
        release = (await asking).release
    check_release(release, they="the center", we="this client")


@contextmanager
def _releasing_calls() -> Iterator[None]:
    """Release an error's gRPC call, which would keep even a closed channel connected."""
    the_callers_own = sys.exception()
    try:
        yield
    except Exception as raised:
        error: BaseException | None = raised
        while error and error is not the_callers_own:
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
        raise


class RemoteCenter(Center):
    def __init__(self, address: str, access: TlsOptions, site: Identity | None = None) -> None:
        self._address = access.address(address)
        self._identity = site or load_identity(access.certs, "client")
        self._caller = CenterConnection(self._address, self._identity)
        self._checked: grpc.aio.Channel | None = None
        self._words = ["--center", str(self._address), *access.words()]

    def close(self) -> None:
        if self._caller.has_connections:
            check_not_forked("gRPC")
            loop.wait(self._caller.aclose())

    def run(self, options: RunOptions, on_round: OnRound = None) -> Summary:
        request = pb.StartRunRequest(options=wire.options_message(options), quiet=not on_round)
        started: list[str] = []

        async def follow(stub: Any) -> pb.Result:
            # An iterator over the call would keep its connection open until a garbage collection.
            call = stub.StartRun(request, timeout=options.timeout + _GRACE_SECONDS)
            while (event := await call.read()) is not grpc.aio.EOF:
                if event.HasField("result"):
                    result: pb.Result = event.result
                    return result
                if event.HasField("run_id"):
                    started.append(event.run_id)
                elif on_round:
                    await asyncio.to_thread(on_round, Round(**fields_of(event.round)))
            raise ProtocolError("The center sent no result. Check its log.")

        return self._summary(self._call(follow, options.timeout, started))

    def _ask(self, rpc: str, request: Any, timeout: float | None = None) -> Any:
        """Make one call. Only a request with a `timeout` may take long."""
        wait = CALL_SECONDS if timeout is None else timeout + _GRACE_SECONDS
        return self._call(lambda stub: getattr(stub, rpc)(request, timeout=wait), timeout or wait)

    def abandon(self, run_id: str) -> Summary:
        request = pb.AbandonRunRequest(run_id=run_id)
        return self._summary(self._ask("AbandonRun", request).result)

    def get_run(self, run_id: str) -> Summary:
        return self._summary(self._ask("GetRun", pb.GetRunRequest(run_id=run_id)).result)

    def _entries(self, limit: int) -> list[RunEntry]:
        reply = self._ask("ListRuns", pb.ListRunsRequest(limit=limit))
        return [RunEntry(**fields_of(entry)) for entry in reply.runs]

    def resume(self, run_id: str, timeout: float) -> Summary:
        request = pb.ResumeRunRequest(run_id=run_id, timeout=timeout)
        return self._summary(self._ask("ResumeRun", request, timeout).result)

    def status(self, timeout: float, *, quiet: bool = False) -> Health:
        """Return the nodes' health.

        center.proto describes `quiet`. A wrong number of nodes is one more entry.
        """
        reply = self._ask("ListNodes", pb.ListNodesRequest(timeout=timeout, quiet=quiet), timeout)
        statuses = list(map(_node_status, reply.nodes))
        if reply.problem:
            statuses.append(NodeStatus(Route.UNDISCOVERED.value, False, problem=reply.problem))
        about_identity = self._identity.warnings() if self._identity else []
        return Health(statuses, list(dict.fromkeys([*reply.warnings, *about_identity])))

    def studies(self) -> list[Study]:
        return list(map(_study, self._ask("ListStudies", pb.ListStudiesRequest()).studies))

    def propose(self, dataset: str, options: ProposalOptions) -> Study:
        request = pb.ProposeRequest(dataset=dataset, options=options.to_json())
        return _study(self._ask("Propose", request, 2 * DEFAULT_TIMEOUT))

    def proposal(self, dataset: str, shared_key: bytes) -> tuple[StudyFile, dict[str, bytes]]:
        request = pb.GetProposalRequest(dataset=dataset, shared_key=shared_key)
        reply = self._ask("GetProposal", request, SEALING_SECONDS)
        return parse(StudyFile, reply.study), dict(reply.lists)

    def approve(self, submission: Submission) -> Study:
        pieces = [pb.ApproveRequest(piece=one) for one in pieces_of(submission.SerializeToString())]
        return _study(self._ask("Approve", iter(pieces), 2 * SEALING_SECONDS))

    def withdraw(self, dataset: str) -> Study:
        return _study(self._ask("Withdraw", pb.WithdrawRequest(dataset=dataset)))

    def _summary(self, message: pb.Result) -> Summary:
        def page(number: int) -> bytes:
            request = pb.GetPageRequest(run_id=message.run_id, page=number)
            return bytes(self._ask("GetPage", request, _TABLE_SECONDS).table)

        summary = wire.summary_of(message, page)
        command = [*summary.command[:2], *self._words, *summary.command[2:]]
        return replace(summary, command=command).reached_by(self._words)

    def _call(
        self, work: Callable[[Any], Awaitable[T]], timeout: float, started: Sequence[str] = ()
    ) -> T:
        async def call() -> T:
            if (identity := self._identity) and identity.renews:
                spare = min(timeout, _GRACE_SECONDS)
                fetch = partial(renewal.from_center, self._address, identity, spare)
                if await renewal.renew_if_due(identity, fetch):
                    await self._caller.aclose()  # A kept connection shows the old certificate.
            async with self._caller.channel(timeout) as channel:
                if channel is not self._checked:
                    await _check_release(channel, timeout + _GRACE_SECONDS)
                    self._checked = channel
                return await work(CenterServiceStub(channel))

        check_not_forked("gRPC")
        try:
            with _releasing_calls():
                return loop.wait(call())
        except NoReplyError as error:
            lookup = shlex.join(["starfdr", "runs", *started, *self._words])
            fate = f" `{lookup}` tells how the run ended." if started else ""
            raise NetworkError(f"{error}{fate}") from None
