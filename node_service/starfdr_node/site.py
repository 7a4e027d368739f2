"""A node without sockets: serialized requests in, serialized replies out."""

import hashlib
import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from google.protobuf.message import Message

from starfdr_common import limits
from starfdr_common.errors import (
    InputError,
    PolicyError,
    ProtocolError,
    RunError,
    StarfdrError,
    UnknownRunError,
)
from starfdr_common.messages import (
    BETTER,
    STREAMED,
    check_protocol,
    in_range,
    name_of,
    parse,
    run_id,
)
from starfdr_common.questions import KINDS, QUESTIONS
from starfdr_common.questions.base import Question
from starfdr_common.rules import rule_of
from starfdr_common.text import is_name, printable
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.holdings import Holdings
from starfdr_node.policy import OpenRun, Policy
from starfdr_node.records import AuditLog, Outbox
from starfdr_node.selection import Selection

log = logging.getLogger("starfdr")

_ENDED_RUNS_KEPT = 100_000
_QUICK_SIZE = 20_000
_BRIEF_BYTES = 1000
_BY_RPC = {question.rpc: question for question in QUESTIONS.values()}


class Answer(NamedTuple):
    """The payload's size is known before any of it is sent. `asked` goes to the audit log."""

    bits: int
    replies: Iterable[Message]
    asked: dict[str, Any]


def malformed(error: ProtocolError) -> InputError:
    """What the sender of a bad message is told."""
    return InputError(f"it refused a malformed request: {error}.")


class Site:
    """Checks each request against the site's rules, logs it, and only then answers."""

    def __init__(
        self,
        name: str,
        holdings: Holdings,
        policy: Policy,
        *,
        audit: AuditLog | None = None,
        outbox: Outbox | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        if not is_name(name):
            raise InputError(
                f"A node's name must be 1 to {limits.NAME_LENGTH} characters, not {name[:40]!r}."
            )
        self.name, self.holdings, self.policy = name, holdings, policy
        self.selection: Selection | None = None  # Of the latest decision.
        self._audit, self._outbox, self._clock = audit, outbox, clock
        self._instance = secrets.randbits(32)
        self._lock = threading.RLock()
        self._open: dict[int, OpenRun] = {}
        self._ended: dict[int, str] = {}  # The decision's digest, or "" for a run without one.
        self._steps: dict[str, tuple[type[Any], Callable[[Any], Answer]]] = {
            "Describe": (pb.DescribeRequest, self._describe),
            "Open": (pb.OpenRequest, self._open_run),
            "Decide": (pb.DecideRequest, self._check_decision),
            "Close": (pb.CloseRequest, self._close),
        }

    @property
    def is_quick(self) -> bool:
        """Whether answering takes less time than handing the work to a thread."""
        small = len(self.holdings.by_row.values) <= _QUICK_SIZE
        return small and self._audit is None and self._outbox is None

    @property
    def audits(self) -> bool:
        return self._audit is not None

    def handle(self, rpc: str, data: bytes, caller: str) -> Iterator[bytes]:
        """Answer one call. An error's text is safe to send: it holds no values, ids or paths."""
        entry = self._entry(rpc, caller)
        with self._lock:
            try:
                answer = self._answer(rpc, data, entry)
            except StarfdrError as error:
                with suppress(RunError):
                    self._log(entry | {"bits": 0, "refused": str(error)})
                if isinstance(error, ProtocolError):
                    raise malformed(error) from None
                raise
            self._log(entry | {"asked": answer.asked, "bits": answer.bits})
            # A decision takes effect as its reply is made, which must happen under the lock.
            replies = list(answer.replies) if rpc == "Decide" else answer.replies
        return (reply.SerializeToString() for reply in replies)

    def _is_brief(self, rpc: str, data: bytes) -> bool:
        """Whether it takes a few binary searches at most, however many statistics there are."""
        with suppress(ProtocolError):
            if rpc == "Open":
                return not parse(pb.OpenRequest, data).by_id
            if rpc == "Decide" and self._outbox is None and len(data) < _BRIEF_BYTES:
                return not parse(pb.DecideRequest, data).HasField("hypotheses")
        return rpc == "Probe"

    def handle_at_once(self, rpc: str, data: bytes, caller: str) -> Iterator[bytes] | None:
        """`handle`, or None if that would take long, or have to wait for another call."""
        if not (self._is_brief(rpc, data) and self._lock.acquire(blocking=False)):
            return None
        try:
            return self.handle(rpc, data, caller)
        finally:
            self._lock.release()

    def note_refusal(self, rpc: str, caller: str, why: str) -> None:
        """Log a call that was turned away before it got here."""
        with self._lock, suppress(RunError):
            self._log(self._entry(rpc, caller) | {"bits": 0, "refused": why})

    def _entry(self, rpc: str, caller: str) -> dict[str, Any]:
        return {"node": self.name, "caller": caller, "question": rpc, "run": None}

    def _log(self, entry: dict[str, Any]) -> None:
        if self._audit:
            self._audit.append(entry)

    def _answer(self, rpc: str, data: bytes, entry: dict[str, Any]) -> Answer:
        kind = _BY_RPC.get(rpc)
        request = parse(kind.request_type if kind else self._steps[rpc][0], data)
        if rpc != "Describe":
            entry["run"] = run_id(request.run)
            if self.policy.only_run not in (None, request.run):
                raise PolicyError("it serves one run only, and this is not that run.")
        return self._question(kind, request, data) if kind else self._steps[rpc][1](request)

    def _question(self, kind: type[Question[Any]], request: Any, data: bytes) -> Answer:
        run = self._open.get(request.run)
        if run is None or run.expires < self._clock():
            raise UnknownRunError("it has no such open run.")
        if run.kind != kind.name:
            raise PolicyError(f"this run was opened for '{run.kind}' questions.")
        question = kind.read(request)
        if question.grid:
            self.policy.check_grid(*question.grid)
        replies = question.answer(run.view)
        if kind.rpc in STREAMED:  # It is made as it is sent, and takes just its budget.
            bits = question.budget(run.view)
        else:
            replies = list(replies)
            bits = sum(payload.length for payload in question.payloads(replies))
        run.charge(data, question, bits)
        return Answer(bits, replies, question.audited)

    def _describe(self, request: pb.DescribeRequest) -> Answer:
        check_protocol(request.protocol)
        reply = pb.DescribeResponse(
            protocol=limits.PROTOCOL,
            name=self.name,
            size=len(self.holdings.by_row.values),
            allowed=[value for kind, value in KINDS.items() if kind in self.policy.kinds],
            max_bits=self.policy.max_bits,
        )
        return Answer(0, [reply], {})

    def _open_run(self, request: pb.OpenRequest) -> Answer:
        check_protocol(request.protocol)
        kind = name_of(KINDS, request.kind)
        seconds = in_range(request.seconds, 1, 2 * limits.RUN_SECONDS, "a run's seconds")
        self.policy.check_kind(kind)
        self._check_origin(request)
        if request.HasField("snapshot"):
            self._check_snapshot(request.snapshot)
        now = self._clock()
        for expired in [key for key, run in self._open.items() if run.expires < now]:
            self._end(expired, "")
        if request.run in self._ended:
            raise RunError("this run has ended there. Start a new one.")
        if request.run not in self._open and len(self._open) >= limits.OPEN_RUNS:
            raise PolicyError(f"it already has {limits.OPEN_RUNS} open runs. Try again later.")
        view = self.holdings.view(request.by_id, self.name)
        budget = request.budget_bits if request.HasField("budget_bits") else None
        run = OpenRun(self.policy, kind, view, now + seconds, budget)
        run = self._open.setdefault(request.run, run)
        if run.kind != kind or run.view is not view:
            raise PolicyError("this run is already open for other questions.")
        origin = self.holdings.dataset.origin
        reply = pb.OpenResponse(
            protocol=limits.PROTOCOL,
            name=self.name,
            instance=self._instance,
            snapshot=self.holdings.snapshot,
            size=len(view.values),
            has_zeros=QUESTIONS[kind].needs_zeros and view.has_zeros,
            max_bits=self.policy.max_bits,
            doubts=self.holdings.doubts(view if request.by_id else None),
            ids_digest=view.ids_digest if request.by_id else self.holdings.names_digest,
            duplicate_ids=view.duplicate_ids,
            knockoffs=origin.knockoffs if origin.knockoffs > 1 else 0,
            better=BETTER[origin.better],
            labelled=origin.labelled,
        )
        return Answer(0, [reply], {"kind": kind, "by_id": request.by_id})

    def _check_origin(self, request: pb.OpenRequest) -> None:
        origin = self.holdings.dataset.origin
        if origin.knockoffs > 1 and not request.heeds_knockoffs:
            raise RunError(
                "it has several knockoffs or decoys, which this center would take for one. "
                "Upgrade starfdr at the center."
            )
        if request.by_id and origin.labelled and not origin.contested:
            raise InputError(
                "each of its ids is a target or a decoy from the start, so signs cannot be "
                "combined across nodes by id. Use a method for each site's own hypotheses "
                "(Setting I), or let each hypothesis's target and decoy meet with --compete."
            )

    def _check_snapshot(self, snapshot: int) -> None:
        if snapshot != self.holdings.snapshot:
            raise RunError(
                "its data has changed since the run began. Restart it with the earlier file, or "
                "start a new run."
            )

    def _check_decision(self, request: pb.DecideRequest) -> Answer:
        check_protocol(request.protocol)
        self._check_snapshot(request.snapshot)
        if not (0 < request.alpha < 1 and is_name(request.method)):
            raise ProtocolError("the decision's method or alpha is invalid")
        digest = hashlib.sha256(request.SerializeToString(deterministic=True)).hexdigest()
        earlier = self._ended.get(request.run)
        if not earlier and self._outbox:
            earlier = self._outbox.digest_of(request.run)
        if earlier and earlier != digest:
            raise RunError("it has already applied another decision for this run.")
        view = self.holdings.view(request.HasField("hypotheses"), self.name)
        selection = Selection(view, rule_of(request, view.size))
        asked = {"method": request.method, "alpha": request.alpha}
        return Answer(0, self._apply(request, digest, selection), asked)

    def _apply(
        self, request: pb.DecideRequest, digest: str, selection: Selection
    ) -> Iterable[Message]:
        if self._outbox:
            self._outbox.write(request, digest, selection)
            log.info("Run %s (%s) is written.", run_id(request.run), printable(request.method))
        self._end(request.run, digest)
        self.selection = selection
        yield pb.DecideResponse()

    def _close(self, request: pb.CloseRequest) -> Answer:
        if request.run in self._open:
            self._end(request.run, "")
        return Answer(0, [pb.CloseResponse()], {})

    def _end(self, run: int, digest: str) -> None:
        self._open.pop(run, None)
        self._ended[run] = digest
        if len(self._ended) > _ENDED_RUNS_KEPT:
            del self._ended[next(iter(self._ended))]
