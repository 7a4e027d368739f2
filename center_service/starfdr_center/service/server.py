"""CenterService: runs on request, their history, and the health of the nodes."""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from typing import TypeVar

import grpc

from starfdr_center.results.ledger import Round
from starfdr_center.results.summary import Summary
from starfdr_center.run import delivery, runner
from starfdr_center.run.options import DEFAULT_TIMEOUT, RunOptions
from starfdr_center.run.roster import Roster
from starfdr_center.service import wire
from starfdr_center.storage.history import History
from starfdr_center.transport.directory import HEALTH_SECONDS, Directory, check_health
from starfdr_common import limits, loop
from starfdr_common.address import Address
from starfdr_common.checks import seconds
from starfdr_common.errors import PolicyError, RunError, StarfdrError
from starfdr_common.messages import run_id
from starfdr_common.serving import Context, reporting, start_server
from starfdr_common.v1 import center_pb2 as pb
from starfdr_common.v1 import center_pb2_grpc

log = logging.getLogger("starfdr")

T = TypeVar("T")

SERVICE = pb.DESCRIPTOR.services_by_name["CenterService"].full_name
_REDELIVERY_SECONDS = 10.0
_LONGEST_PAUSE = 900.0  # Each attempt adds a line to every node's audit log.


async def _off_loop(work: Callable[[], T]) -> T:
    return await asyncio.wrap_future(loop.in_background(work))


@contextmanager
def _logging_failure(work: str) -> Iterator[None]:
    """No one waits on the thread that redelivers, so it must report any failure and go on."""
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, StarfdrError) else f"unexpected {error!r}"
        log.warning("Could not %s, and will try again: %s", work, cause)


class Center(center_pb2_grpc.CenterServiceServicer):
    """Each run has its own thread, connections and ledger."""

    def __init__(self, directory: Directory, history: History) -> None:
        self._directory, self._history = directory, history
        self._busy: set[str] = set()
        self._changed = threading.Condition()
        self._wake, self._stopped = threading.Event(), threading.Event()

    async def serve(self, listen: Address) -> tuple[grpc.aio.Server, Address]:
        def register(server: grpc.aio.Server) -> None:
            center_pb2_grpc.add_CenterServiceServicer_to_server(self, server)

        started = await start_server(SERVICE, register, listen, self._directory.identity, "client")
        loop.in_background(self._redeliver)
        return started

    def stop(self) -> None:
        self._stopped.set()
        self._wake.set()

    @contextmanager
    def _working_on(self, name: str) -> Iterator[None]:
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

    def _run(self, run: int, options: RunOptions, on_round: Callable[[Round], None]) -> Summary:
        try:
            with self._working_on(run_id(run)):
                links, absent = self._directory.for_run(options.min_nodes, options.timeout)
                listed = Roster(links, absent=absent)
                summary = runner.execute(
                    listed, options, run=run, history=self._history, on_round=on_round
                )
        except StarfdrError as error:
            log.warning("Run %s (%s) failed: %s", run_id(run), options.method, error)
            raise
        log.info("Run %s (%s): %s.", summary.run_id, summary.method, summary.answer)
        if not summary.complete:
            self._wake.set()
        return summary

    def _resume(self, name: str, timeout: float) -> Summary:
        """Another attempt that is under way counts against the time."""
        deadline = time.monotonic() + timeout
        with ExitStack() as held:
            with self._changed:
                if not self._changed.wait_for(lambda: name not in self._busy, timeout):
                    return self._history.get(name)
                held.enter_context(self._working_on(name))
            links, _ = self._directory.links(timeout)
            return delivery.resume(self._history, name, links, deadline - time.monotonic())

    def _redeliver(self) -> None:
        pause = 1.0
        while not self._stopped.is_set():
            with _logging_failure("look for undelivered runs"):
                for name in self._history.unfinished():
                    if not self._stopped.is_set() and name not in self._busy:
                        self._try_again(name)
            pause = 1.0 if self._wake.wait(pause) else min(1.5 * pause, _LONGEST_PAUSE)
            self._wake.clear()

    def _try_again(self, name: str) -> None:
        with _logging_failure(f"resume the delivery of run {name}"):
            if self._resume(name, _REDELIVERY_SECONDS).complete:
                log.info("Run %s is now confirmed by every node.", name)

    async def StartRun(
        self, request: pb.StartRunRequest, context: Context
    ) -> AsyncIterator[pb.StartRunResponse]:
        async with reporting(context):
            options, run = wire.options_of(request.options), runner.new_run()
            events: asyncio.Queue[pb.Round | None] = asyncio.Queue()
            post = asyncio.get_running_loop().call_soon_threadsafe

            def on_round(entry: Round) -> None:
                post(events.put_nowait, pb.Round(**asdict(entry)))

            done = loop.in_background(
                lambda: wire.result_message(self._run(run, options, on_round))
            )
            done.add_done_callback(lambda _: post(events.put_nowait, None))
            yield pb.StartRunResponse(run_id=run_id(run))
            while (entry := await events.get()) is not None:
                yield pb.StartRunResponse(round=entry)
            yield pb.StartRunResponse(result=done.result())

    async def GetRun(self, request: pb.GetRunRequest, context: Context) -> pb.GetRunResponse:
        async with reporting(context):
            result = await _off_loop(lambda: wire.result_message(self._history.get(request.run_id)))
            return pb.GetRunResponse(result=result)

    async def ListRuns(self, request: pb.ListRunsRequest, context: Context) -> pb.ListRunsResponse:
        async with reporting(context):
            entries = await _off_loop(lambda: self._history.entries(request.limit))
            return pb.ListRunsResponse(runs=[pb.RunEntry(**asdict(entry)) for entry in entries])

    async def ResumeRun(
        self, request: pb.ResumeRunRequest, context: Context
    ) -> pb.ResumeRunResponse:
        async with reporting(context):
            timeout = seconds(request.timeout) if request.HasField("timeout") else DEFAULT_TIMEOUT
            summary = await _off_loop(lambda: self._resume(request.run_id, timeout))
            return pb.ResumeRunResponse(result=wire.result_message(summary))

    async def ListNodes(
        self, request: pb.ListNodesRequest, context: Context
    ) -> pb.ListNodesResponse:
        async with reporting(context):
            timeout = seconds(request.timeout) if request.HasField("timeout") else HEALTH_SECONDS
            links, found = await _off_loop(lambda: self._directory.links(timeout))
            statuses = await _off_loop(lambda: check_health(links, timeout))
            return pb.ListNodesResponse(
                nodes=[pb.NodeStatus(**asdict(status)) for status in statuses],
                problem=self._directory.miscount(found) or "",
            )
