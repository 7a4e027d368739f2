"""CenterService: runs on request, their history, and the health of the nodes."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from functools import partial
from typing import Any

from starfdr_center.run import delivery, runner
from starfdr_center.run.options import DEFAULT_TIMEOUT
from starfdr_center.run.request import RunRequest
from starfdr_center.run.roster import Roster
from starfdr_center.service import wire
from starfdr_center.service.studies import StudyCalls, analyst_of
from starfdr_center.storage.history import History
from starfdr_center.transport import status
from starfdr_center.transport.directory import Directory, NodeSources
from starfdr_common.base import limits, loop
from starfdr_common.base.address import Route
from starfdr_common.base.errors import PolicyError, RunError, StarfdrError
from starfdr_common.base.text import log
from starfdr_common.identity.analysts import Analyst
from starfdr_common.identity.tls import Identity
from starfdr_common.net.gate import certified_caller
from starfdr_common.net.rpc import Context, reporting_errors
from starfdr_common.options.checks import seconds
from starfdr_common.protocol.messages import run_id
from starfdr_common.protocol.release import RELEASE
from starfdr_common.results.ledger import Round
from starfdr_common.results.summary import Summary
from starfdr_common.v1 import center_pb2 as pb
from starfdr_common.v1 import center_pb2_grpc

_REDELIVERY_SECONDS = 10.0
_SHORTEST_PAUSE, _LONGEST_PAUSE = 1.0, 900.0  # Each attempt adds a line to every node's audit log.


@contextmanager
def _logging_failure(work: str) -> Iterator[None]:
    """Log and swallow any failure, for the redelivery thread, on which nobody waits."""
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, StarfdrError) else f"unexpected {error!r}"
        log.warning("Could not %s, and will try again: %s", work, cause)


def _timeout(request: Any, default: float) -> float:
    return seconds(request.timeout) if request.HasField("timeout") else default


class CenterService(StudyCalls, center_pb2_grpc.CenterServiceServicer):
    """What a center offers its clients. Each run has its own thread, links and ledger."""

    def __init__(self, sources: NodeSources, identity: Identity | None, history: History) -> None:
        self._wake, self._stopped = threading.Event(), threading.Event()
        self.directory, self._history = Directory(sources, identity, self._wake.set), history
        self._busy: set[str] = set()
        self._statuses = status.StatusCache()
        self._changed = threading.Condition()

    def start(self) -> None:
        """Start the thread that retries undelivered decisions."""
        loop.in_background(self._redeliver)

    def stop(self) -> None:
        self._stopped.set()
        self._wake.set()

    @contextmanager
    def _working_on(self, name: str) -> Iterator[None]:
        """Mark a run as busy for the block, or raise if it already is or the center is full."""
        with self._changed:
            if name in self._busy:
                raise RunError(f"The center is still working on run {name}. Try again shortly.")
            if len(self._busy) >= limits.CONCURRENT_RUNS:
                raise PolicyError(
                    f"The center has {limits.CONCURRENT_RUNS} runs under way. Try again shortly."
                )
            self._busy.add(name)
        try:
            yield
        finally:
            with self._changed:
                self._busy.discard(name)
                self._changed.notify_all()

    def _run(self, request: RunRequest) -> Summary:
        """Carry out a requested run, log its outcome, and return its summary."""
        options, name = request.options, run_id(request.run)
        by = f", by {request.analyst.name!r}" if request.analyst.name else ""
        try:
            with (
                runner.recorded(self._history, request),
                self._working_on(name),
                self._minding_study(options.dataset, options.timeout) as (sealed, notices),
            ):
                links, absent = self.directory.for_run(
                    options.min_nodes, options.sites or (), options.timeout
                )
                listed = Roster(links, notices=notices, absent=absent, sealed=sealed)
                summary = runner.execute(listed, request, self._history)
        except StarfdrError as error:
            method = options.method or "the default method"
            log.warning("Run %s (%s%s) failed: %s", name, method, by, error)
            raise
        finally:
            self._statuses.forget()
        log.info("Run %s (%s%s): %s.", summary.run_id, summary.method, by, summary.answer)
        if not summary.complete:
            self._wake.set()
        return summary

    def _resume(self, name: str, timeout: float) -> Summary:
        """Retry the delivery of a run's decision, and return its summary.

        Time spent waiting for another attempt on the same run counts against the timeout.
        """
        deadline = time.monotonic() + timeout
        with ExitStack() as held:
            with self._changed:
                if not self._changed.wait_for(lambda: name not in self._busy, timeout):
                    return self._history.get(name)
                held.enter_context(self._working_on(name))
            links = self.directory.links(timeout).links
            if self.directory.sources.members is None:  # It may not have dialled again yet.
                nodes = self._history.get(name).nodes
                dialling = {
                    node.name for node in nodes if Route.of(node.address) is Route.DIALS_OUT
                }
                links += self.directory.lines_to(dialling.difference(link.name for link in links))
            summary = delivery.resume(self._history, name, links, deadline - time.monotonic())
        if summary.complete:
            self._statuses.forget()
        return summary

    def _redeliver(self) -> None:
        """Retry undelivered decisions until the center stops.

        The pauses grow, and shrink again when a node arrives or a run ends unconfirmed.
        """
        pause = _SHORTEST_PAUSE
        while not self._stopped.is_set():
            with _logging_failure("look for undelivered runs"):
                for name in self._history.unfinished():
                    if not self._stopped.is_set() and name not in self._busy:
                        self._try_again(name)
            self._stopped.wait(_SHORTEST_PAUSE)
            is_woken = self._wake.wait(pause - _SHORTEST_PAUSE)
            pause = _SHORTEST_PAUSE if is_woken else min(1.5 * pause, _LONGEST_PAUSE)
            self._wake.clear()

    def _try_again(self, name: str) -> None:
        with _logging_failure(f"resume the delivery of run {name}"):
            if self._resume(name, _REDELIVERY_SECONDS).complete:
                log.info("Run %s is now confirmed by every node.", name)

    async def StartRun(
        self, request: pb.StartRunRequest, context: Context
    ) -> AsyncIterator[pb.StartRunResponse]:
        """Start a run, and stream its id, then each round as it ends, and last its result."""
        async with reporting_errors(context):
            events: asyncio.Queue[pb.Round | None] = asyncio.Queue()
            post = asyncio.get_running_loop().call_soon_threadsafe

            def on_round(entry: Round) -> None:
                if not request.quiet:
                    post(events.put_nowait, pb.Round(**asdict(entry)))

            run_request = RunRequest(
                wire.options_of(request.options), on_round, analyst_of(context)
            )

            def last_reply() -> pb.StartRunResponse:
                reply = pb.StartRunResponse()
                wire.put_result(self._run(run_request), reply.result)
                return reply

            done = loop.in_background(last_reply)
            done.add_done_callback(lambda _: post(events.put_nowait, None))
            yield pb.StartRunResponse(run_id=run_id(run_request.run))
            while (entry := await events.get()) is not None:
                yield pb.StartRunResponse(round=entry)
            yield done.result()

    async def _stored_result(
        self, name: str, context: Context, work: Callable[[], Summary]
    ) -> pb.Result:
        """Do `work` on a stored run and return its result, if the caller may read that run."""
        analyst = analyst_of(context)

        def work_if_allowed() -> pb.Result:
            self._history.check_reader(name, analyst)
            summary = work()
            self._history.check_reader(name, analyst)  # It may have been decided meanwhile.
            wire.put_result(summary, result := pb.Result())
            return result

        return await loop.offload(work_if_allowed)

    async def GetRun(self, request: pb.GetRunRequest, context: Context) -> pb.GetRunResponse:
        async with reporting_errors(context):
            get = partial(self._history.get, request.run_id)
            return pb.GetRunResponse(result=await self._stored_result(request.run_id, context, get))

    async def GetPage(self, request: pb.GetPageRequest, context: Context) -> pb.GetPageResponse:
        async with reporting_errors(context):
            analyst = analyst_of(context)

            def page_if_allowed() -> pb.GetPageResponse:
                page = self._history.page(request.run_id, request.page)
                self._history.check_reader(request.run_id, analyst)  # Its readers are known by now.
                return pb.GetPageResponse(table=page)

            return await loop.offload(page_if_allowed)

    async def ListRuns(self, request: pb.ListRunsRequest, context: Context) -> pb.ListRunsResponse:
        async with reporting_errors(context):
            analyst = analyst_of(context)
            entries = await loop.offload(lambda: self._history.entries_for(analyst, request.limit))
            return pb.ListRunsResponse(runs=[pb.RunEntry(**asdict(entry)) for entry in entries])

    async def ResumeRun(
        self, request: pb.ResumeRunRequest, context: Context
    ) -> pb.ResumeRunResponse:
        async with reporting_errors(context):
            resume = partial(self._resume, request.run_id, _timeout(request, DEFAULT_TIMEOUT))
            return pb.ResumeRunResponse(
                result=await self._stored_result(request.run_id, context, resume)
            )

    async def AbandonRun(
        self, request: pb.AbandonRunRequest, context: Context
    ) -> pb.AbandonRunResponse:
        async with reporting_errors(context):
            abandon = partial(self._abandon, request.run_id)
            result = await self._stored_result(request.run_id, context, abandon)
            return pb.AbandonRunResponse(result=result)

    def _abandon(self, name: str) -> Summary:
        summary = delivery.abandon(self._history, name)
        if summary.is_abandoned:
            log.warning("Run %s is abandoned.", name)
        return summary

    async def GetRelease(
        self, request: pb.GetReleaseRequest, context: Context
    ) -> pb.GetReleaseResponse:
        return pb.GetReleaseResponse(release=RELEASE)

    async def ListNodes(
        self, request: pb.ListNodesRequest, context: Context
    ) -> pb.ListNodesResponse:
        """Return every node's status to an analyst, and to a site only its own."""
        async with reporting_errors(context):
            timeout = _timeout(request, status.HEALTH_SECONDS)
            if (caller := certified_caller(context)) and caller.party.role == "node":
                return await loop.offload(partial(self._site_health, timeout, caller.party.name))
            return await loop.offload(
                partial(self._health, timeout, analyst_of(context), request.quiet)
            )

    def _health(self, timeout: float, analyst: Analyst, quiet: bool) -> pb.ListNodesResponse:
        """Check every node. A `quiet` request accepts cached statuses, which spares audit logs."""
        if not quiet:
            self._statuses.forget()
        deadline, found = time.monotonic() + timeout, self.directory.links(timeout)
        remaining = max(deadline - time.monotonic(), timeout / 2)
        statuses = status.check_health(found.links, remaining, analyst, self._statuses.ask)
        identity, members = self.directory.identity, self.directory.sources.members
        warnings = members.warnings() if members else status.expiring(found.links)
        return pb.ListNodesResponse(
            nodes=[pb.NodeStatus(**asdict(node)) for node in statuses],
            problem=self.directory.miscount(found) or "",
            warnings=warnings + (identity.warnings() if identity else []),
        )

    def _site_health(self, timeout: float, site: str) -> pb.ListNodesResponse:
        statuses = status.own_health(self.directory.links(timeout / 2).links, site, timeout)
        return pb.ListNodesResponse(nodes=[pb.NodeStatus(**asdict(node)) for node in statuses])
