"""A node without sockets: serialized requests in, serialized replies out."""

import secrets
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple

from google.protobuf.message import Message

from starfdr_common.base import errors, limits
from starfdr_common.base.run_locks import RunLocks
from starfdr_common.base.text import is_name, log, printable
from starfdr_common.identity.analysts import Analyst
from starfdr_common.protocol.messages import check_protocol, parse, pieces_of, run_id
from starfdr_common.protocol.question import Question
from starfdr_common.protocol.release import RELEASE
from starfdr_common.protocol.sums import SumQuestion
from starfdr_common.results.selection import Selection, goes_by_id, rule_type
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.file_watch import FileWatch
from starfdr_node.datasets.served import ServedDataset, WatchedDataset
from starfdr_node.datasets.store import VersionStore
from starfdr_node.policy import OpenPolicy
from starfdr_node.records.audit_log import AuditLog
from starfdr_node.records.book import Book
from starfdr_node.records.outbox import Outbox
from starfdr_node.site import status
from starfdr_node.site.caps import BookedRefusalError
from starfdr_node.site.decisions import Decisions
from starfdr_node.site.requests import (
    check_caller,
    form_of,
    malformed,
    parameters_of,
    parse_request,
)
from starfdr_node.site.run import answer_digest, kind_for
from starfdr_node.site.runs import Runs
from starfdr_node.studies.catalog import Catalog

_QUICK_SIZE = 20_000
_CAUSE_LENGTH = 2000
_BRIEF_BYTES = 1000
_DESCRIBE_SECONDS = 2.0  # A check on health waits no longer for a dataset to load.


class Answer(NamedTuple):
    """The replies to one call, with what the audit log says of it.

    The `bits` are booked before any reply is sent. `asked` and `logged` go to the audit log.
    """

    replies: Iterable[Message]
    asked: dict[str, Any]
    bits: int = 0
    logged: dict[str, Any] | None = None


class Site:
    """Check each request against the site's rules, book and log it, and only then answer.

    `key` is its certificate's private key in PEM, which a sealed dataset needs. `watch` is on its
    config. `only_run` admits one run id, which keeps other users of a machine off a temporary node.
    """

    def __init__(
        self,
        name: str,
        datasets: Catalog | ServedDataset,
        *,
        audit: AuditLog | None = None,
        outbox: Outbox | None = None,
        book: Book | None = None,
        versions: VersionStore | None = None,
        watch: FileWatch | None = None,
        key: bytes = b"",
        only_run: int | None = None,
    ) -> None:
        if not is_name(name):
            raise errors.InputError(
                f"A node's name must be 1 to {limits.NAME_LENGTH} characters, not {name[:40]!r}."
            )
        if isinstance(datasets, ServedDataset):
            datasets = Catalog(name, {datasets.policy.dataset: datasets})
        self.name, self.datasets, self._key = name, datasets, key
        self._audit, self._outbox, self._watch = audit, outbox, watch
        self._runs = Runs(name, self.datasets, book or Book(), versions, key, outbox)
        self._decisions = Decisions(self._runs, outbox)
        self._instance = secrets.randbits(32)
        self._run_locks, self._versions = RunLocks(), versions
        self._only_run = only_run
        # Whether answering takes less time than handing the work to a thread.
        first = next(iter(datasets.configured.values()))
        is_held = not (audit or outbox or isinstance(first, WatchedDataset))
        self.is_quick = is_held and first.current().size <= _QUICK_SIZE
        self._steps: dict[str, Callable[[Any], Answer]] = {
            "Describe": self._describe,
            "Seal": self._seal,
            "Open": self._open,
            "Decide": self._decide,
            "Share": self._share,
            "Close": self._close,
        }
        self._runs.drop_unwanted_versions()

    @property
    def audits(self) -> bool:
        return self._audit is not None

    @property
    def selection(self) -> Selection | None:
        """What the latest decision selected, at a node that writes no files."""
        return self._decisions.selection

    def close(self) -> None:
        """Stop all work. Once this returns, the site writes nothing more."""
        self._run_locks.close()
        self._decisions.close()
        if self._versions:
            self._versions.close()

    def refresh(self) -> None:
        """Look at all files now, and try again what did not load or was not written."""
        self._decisions.retry()
        self.datasets.forget_faults()
        self._loadings(self.datasets, retry=True)
        self._look_at_the_config()

    def _look_at_the_config(self) -> None:
        if self._watch:
            self._watch.warn_of_a_change()

    def preparations(self, rpc: str, data: bytes) -> tuple[list[Future[None]], float]:
        """Return the loads of changed files that a call waits for, and for how many seconds."""
        if rpc == "Describe":
            return self._loadings(self.datasets), _DESCRIBE_SECONDS
        with suppress(errors.ProtocolError):
            request = parse(pb.OpenRequest, data) if rpc == "Open" else None
            if request and request.dataset in self.datasets and not request.HasField("snapshot"):
                return self._loadings([request.dataset]), 0.7 * request.seconds
        return [], 0

    def _loadings(self, names: Iterable[str], *, retry: bool = False) -> list[Future[None]]:
        datasets = [self.datasets.configured[name] for name in names]
        tidy = self._runs.drop_unwanted_versions
        return [loading for served in datasets if (loading := served.refresh(tidy, retry=retry))]

    def handle(self, rpc: str, data: bytes, caller: str) -> Iterator[bytes]:
        """Answer one call. An error's text is safe to send: it holds no values, ids or paths."""
        run = None
        with suppress(errors.ProtocolError):
            run = getattr(parse_request(rpc, data), "run", None)
        with self._run_locks.hold(run):
            return self._handle(rpc, data, caller)

    def handle_at_once(self, rpc: str, data: bytes, caller: str) -> Iterator[bytes] | None:
        """Answer as `handle` does, or return None if that might be slow or have to wait."""
        try:
            request = parse_request(rpc, data) if len(data) < _BRIEF_BYTES else None
        except errors.ProtocolError:
            return None
        if request is None or not self._is_brief(rpc, request):
            return None
        with self._run_locks.hold_if_idle(request.run) as is_taken:
            return self._handle(rpc, data, caller) if is_taken else None

    def _is_brief(self, rpc: str, request: Any) -> bool:
        """Test whether a call takes a few binary searches at most, however large the data."""
        if rpc == "Open":  # A run that is known may have to load an earlier version.
            return not (request.by_id or request.run in self._runs.book.runs)
        if rpc == "Decide":
            return not (self._outbox or goes_by_id(request) or rule_type(request).needs_question)
        with suppress(errors.ProtocolError):
            if form := form_of(rpc, request):
                return form.is_brief(parameters_of(form, request))
        return False

    def _handle(self, rpc: str, data: bytes, caller: str) -> Iterator[bytes]:
        """Answer one call in its run's turn, and log the answer or the refusal."""
        entry = self._entry(rpc, caller)
        try:
            answer = self._answer(rpc, data, entry)
        except BookedRefusalError as booked:
            as_answer = {"asked": {}, "bits": booked.BITS, "answer": booked.digest}
            self._log(entry | as_answer | {"refused": str(booked.refusal)})
            raise booked.refusal from None
        except errors.StarfdrError as error:
            with suppress(errors.RunError):
                self._log(entry | {"bits": 0, "refused": str(error), "reason": error.reason})
            if isinstance(error, errors.ProtocolError):
                raise malformed(error) from None
            raise
        self._log(entry | {"asked": answer.asked, "bits": answer.bits} | (answer.logged or {}))
        # A decision takes effect as its reply is made, which must happen within its turn.
        replies = list(answer.replies) if rpc == "Decide" else answer.replies
        return (reply.SerializeToString() for reply in replies)

    def note_refusal(self, rpc: str, caller: str, why: str) -> None:
        """Log a call that was turned away before it got here."""
        with suppress(errors.RunError), self._run_locks.hold(None):
            self._log(self._entry(rpc, caller) | {"bits": 0, "refused": why})

    def _entry(self, rpc: str, caller: str) -> dict[str, Any]:
        """Return the start of a call's line in the audit log."""
        unknown = dict.fromkeys(["analyst", "analyst_key", "dataset", "run"])
        return {"node": self.name, "caller": caller, "question": rpc, **unknown}

    def _log(self, entry: dict[str, Any]) -> None:
        if self._audit:
            self._audit.append(entry)

    def _answer(self, rpc: str, data: bytes, entry: dict[str, Any]) -> Answer:
        """Parse a call, note in its audit `entry` who asks what, and pass it to its handler."""
        request = parse_request(rpc, data)
        if form := form_of(rpc, request):
            entry["question"] = form.form
        named = {key: getattr(request, key, "") for key in ("analyst", "analyst_key", "dataset")}
        if rpc not in ("Describe", "Seal"):
            entry["run"] = run_id(request.run)
            if self._only_run not in (None, request.run):
                raise errors.PolicyError("it serves one run only, and this is not that run.")
            if rpc != "Open" and (account := self._runs.book.runs.get(request.run)):
                named["analyst"], named["analyst_key"] = account.analyst
                named["dataset"] = account.terms.dataset
        for key, name in named.items():
            if name and not is_name(name):
                raise errors.ProtocolError(f"the {key}'s name is too long")
            entry[key] = name or None
        return self._question(form, request) if form else self._steps[rpc](request)

    def _question(self, form: type[Question[Any]], request: Any) -> Answer:
        """Answer a question of any form, whichever call carried it."""
        run = self._runs.asking(request.run, form.name)
        if (held := kind_for(run.version.dataset, form.name)) not in form.takes:
            raise errors.ProtocolError(f"{form.form} is not for {held.words}")
        parameters = parameters_of(form, request)
        question = form.read(parameters)
        is_masked = isinstance(question, SumQuestion) and request.HasField("masking")
        digest = answer_digest(run.account.terms, parameters.SerializeToString())
        replies, bits = run.answer(question, request.masking if is_masked else None, digest)
        return Answer(replies, question.audited, bits, {"answer": digest} | run.audited)

    def _describe(self, request: pb.DescribeRequest) -> Answer:
        check_caller(request)
        self._look_at_the_config()
        analyst = Analyst(request.analyst, request.analyst_key)
        reply = status.describe(self.datasets, self._runs.book, analyst)
        reply.protocol, reply.release, reply.name = limits.PROTOCOL, RELEASE, self.name
        if not (request.sealing and request.sealing in self.datasets and self._key):
            return Answer([reply], {})
        self.datasets.configured[request.sealing].policy.check_analyst(analyst)
        reply.offer = self.datasets.offer(request.sealing, self._key).SerializeToString()
        return Answer([reply], {"sealing": request.sealing})

    def _seal(self, request: pb.SealRequest) -> Answer:
        from starfdr_node.studies.sealing import seal_study  # It imports cryptography.

        if self.datasets.store is None:
            raise errors.PolicyError("it keeps no sealed studies, since it has no --out.")
        study = seal_study(self.datasets.store, self.name, request.agreement)
        self.datasets.get(study.dataset)  # The first run should not wait for it to load.
        logged = {"dataset": study.dataset, "offered": False}
        reply = pb.SealResponse(fingerprint=study.fingerprint)
        return Answer([reply], {"fingerprint": study.fingerprint}, logged=logged)

    def _open(self, request: pb.OpenRequest) -> Answer:
        """Open a run, or tell the center what it needs to choose another method."""
        check_caller(request)
        reply = pb.OpenResponse(
            protocol=limits.PROTOCOL, release=RELEASE, name=self.name, instance=self._instance
        )
        if request.dataset and request.dataset not in self.datasets:
            return Answer([reply], {}, logged={"offered": False})
        self._look_at_the_config()
        served = self._runs.dataset(request.dataset)
        policy = served.policy
        request = policy.as_served(request)
        kind = self._runs.unserved_kind(request)
        if isinstance(policy, OpenPolicy) and request.without_method:
            reply.allowed.extend(policy.allowed)
            reply.levels = policy.levels or 0
            reply.has_second_kind = served.current().dataset.has_second_kind
        if kind:
            reply.dataset, reply.data_kind = request.dataset, kind.name
            return Answer([reply], {}, logged={"offered": False})
        run = self._runs.open(request)
        reply.MergeFrom(run.opening_reply())
        asked = {"kind": run.account.terms.kind, "by_id": request.by_id}
        logged: dict[str, Any] = {
            "version": run_id(run.version.snapshot),
            "size": run.version.size,
            "lifetime_bits": run.policy.lifetime_bits,
        }
        if run.version.dataset.raw_bits != 64 * run.version.rows:
            logged["raw_bits"] = run.version.dataset.raw_bits
        return Answer([reply], asked, logged=logged | run.audited)

    def _decide(self, request: pb.DecideRequest) -> Answer:
        check_protocol(request.protocol)
        applying = self._decisions.check(request)
        return Answer(applying, {"method": request.method, "alpha": request.alpha})

    def _share(self, request: pb.ShareRequest) -> Answer:
        data, count, digest, bits = self._decisions.share(request)
        pieces = (pb.ShareResponse(piece=piece) for piece in pieces_of(data))
        return Answer(pieces, {"discoveries": count}, bits, {"answer": digest})

    def _close(self, request: pb.CloseRequest) -> Answer:
        """End a run without a decision. A sealed site's operator is told the center's cause."""
        account = self._runs.book.runs.get(request.run)
        if request.cause and account and account.terms.cohort and account.ended is None:
            said = printable(request.cause[:_CAUSE_LENGTH].replace("\n", " "))
            log.warning("Run %s has failed. The center says: %s", run_id(request.run), said)
        self._runs.end(request.run, "")
        return Answer([pb.CloseResponse()], {})
