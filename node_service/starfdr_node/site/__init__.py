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
from starfdr_common.kinds.registry import FORMS
from starfdr_common.protocol.messages import (
    ASKING,
    NODE_SERVICE,
    STREAMED,
    check_protocol,
    parse,
    pieces_of,
    run_id,
)
from starfdr_common.protocol.question import Question
from starfdr_common.protocol.release import RELEASE, check_release, has_unknown_fields
from starfdr_common.protocol.sums import SumQuestion
from starfdr_common.results.selection import Selection, goes_by_id, rule_type
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.file_watch import FileWatch
from starfdr_node.datasets.served import ServedDataset, WatchedDataset
from starfdr_node.datasets.store import VersionStore
from starfdr_node.records.audit_log import AuditLog
from starfdr_node.records.book import NOT_OPEN, Book
from starfdr_node.records.outbox import Outbox
from starfdr_node.site import status
from starfdr_node.site.caps import BookedRefusalError
from starfdr_node.site.decisions import Conclusions
from starfdr_node.site.run import OpenRun, Price, answer_digest
from starfdr_node.site.runs import Runs, kind_for

_QUICK_SIZE = 20_000
_CAUSE_LENGTH = 2000
_BRIEF_BYTES = 1000
_DESCRIBE_SECONDS = 2.0  # A check on health waits no longer for a dataset to load.


class Answer(NamedTuple):
    """The `bits` are booked before any reply is sent. `logged` goes to the audit log."""

    replies: Iterable[Message]
    asked: dict[str, Any]
    bits: int = 0
    logged: dict[str, Any] | None = None


def malformed(error: errors.ProtocolError) -> errors.InputError:
    """What the sender of a bad message is told."""
    return errors.InputError(f"it refused a malformed request: {error}.")


def _check_caller(request: pb.DescribeRequest | pb.OpenRequest) -> None:
    """A program with bare stubs states no release, and sends only the fields of node.proto."""
    check_protocol(request.protocol)
    if request.release or has_unknown_fields(request):
        check_release(request.release, they="the center", we="this node")


def _form_of(rpc: str, request: Any) -> type[Question[Any]] | None:
    """Return the form of the question that a call asks, or None if it asks none."""
    form = FORMS.get(request.form if rpc in ASKING else rpc)
    if rpc in ASKING and not (form and form.rpc == rpc):
        raise errors.ProtocolError(f"{rpc} has no form {request.form[:40]!r}")
    return form


def _parameters_of(form: type[Question[Any]], request: Any) -> Any:
    """Return a question's parameters without its run, by whose bytes a repeat is known.

    An unknown field is refused, since it could make one form's bytes pass for another's.
    """
    data = request.parameters if form.rpc in ASKING else request.SerializeToString()
    parameters = parse(form.parameters_type, data)
    if has_unknown_fields(parameters):
        raise errors.ProtocolError(f"{form.form} has an unknown field")
    if form.rpc not in ASKING:
        parameters.run = 0
    return parameters


def _replies(
    run: OpenRun, question: Question[Any], masking: pb.Masking | None
) -> tuple[Iterable[Message], Price]:
    """With their price. A streamed answer whose cost is known is made as it is sent."""
    replies: Iterable[Message]
    if run.masker and type(question) is run.masker.own.question.list_question:
        replies, budget = question.answer(run.masker.own.view), question.budget(run.view)
    elif run.masker:
        if masking is None or not isinstance(question, SumQuestion):
            raise run.policy.only_its_sum()
        replies, budget = run.masker.answer(question, masking)
    elif run.policy.seal:  # Its opening has failed, so it has no keys.
        raise errors.UnknownRunError(NOT_OPEN)
    else:
        replies, budget = question.answer(run.view), question.budget(run.view)
    if question.rpc in STREAMED and question.cost_is_known:
        return replies, Price.of([budget], budget)
    replies = list(replies)  # Here, since the one reply is taken on the event loop.
    return replies, Price.of([part.length for part in question.payloads(replies)], budget)


def _seal_of(run: OpenRun) -> dict[str, Any]:
    """For the audit log."""
    return {"cohort": run.policy.fingerprint, "sealed": True} if run.masker else {}


class Site:
    """Checks each request against the site's rules, books and logs it, and only then answers.

    `key` is its certificate's, in PEM, which a sealed dataset needs. `watch` is on its config.
    """

    def __init__(
        self,
        name: str,
        *offers: ServedDataset,
        audit: AuditLog | None = None,
        outbox: Outbox | None = None,
        book: Book | None = None,
        versions: VersionStore | None = None,
        watch: FileWatch | None = None,
        key: bytes = b"",
    ) -> None:
        if not is_name(name):
            raise errors.InputError(
                f"A node's name must be 1 to {limits.NAME_LENGTH} characters, not {name[:40]!r}."
            )
        self.name, self.offers = name, {offer.policy.dataset: offer for offer in offers}
        self._audit, self._outbox, self._watch = audit, outbox, watch
        self._runs = Runs(name, self.offers, book or Book(), versions, key, outbox)
        self._conclusions = Conclusions(self._runs, outbox)
        self._instance = secrets.randbits(32)
        self._run_locks, self._versions = RunLocks(), versions
        self._only_run = offers[0].policy.only_run
        # Whether answering takes less time than handing the work to a thread.
        is_held = not (audit or outbox or isinstance(offers[0], WatchedDataset))
        self.is_quick = is_held and offers[0].current().size <= _QUICK_SIZE
        self._steps: dict[str, Callable[[Any], Answer]] = {
            "Describe": self._describe,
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
        """Of the latest decision, at a node that writes none."""
        return self._conclusions.selection

    def close(self) -> None:
        """Once this returns, the site writes nothing more."""
        self._run_locks.close()
        self._conclusions.close()
        if self._versions:
            self._versions.close()

    def refresh(self) -> None:
        """Look at all files now, and try again what did not load or was not written."""
        self._conclusions.retry()
        self._loadings(self.offers.values(), retry=True)
        self._look_at_the_config()

    def _look_at_the_config(self) -> None:
        if self._watch:
            self._watch.warn_of_a_change()

    def preparations(self, rpc: str, data: bytes) -> tuple[list[Future[None]], float]:
        """The loading of changed files that a call should wait for, and for how many seconds."""
        if rpc == "Describe":
            return self._loadings(self.offers.values()), _DESCRIBE_SECONDS
        with suppress(errors.ProtocolError):
            request = parse(pb.OpenRequest, data) if rpc == "Open" else None
            if request and request.dataset in self.offers and not request.HasField("snapshot"):
                return self._loadings([self.offers[request.dataset]]), 0.7 * request.seconds
        return [], 0

    def _loadings(
        self, offers: Iterable[ServedDataset], *, retry: bool = False
    ) -> list[Future[None]]:
        tidy = self._runs.drop_unwanted_versions
        return [loading for offer in offers if (loading := offer.refresh(tidy, retry=retry))]

    def handle(self, rpc: str, data: bytes, caller: str) -> Iterator[bytes]:
        """Answer one call. An error's text is safe to send: it holds no values, ids or paths."""
        run = None
        with suppress(errors.ProtocolError):
            run = getattr(self._request(rpc, data), "run", None)
        with self._run_locks.hold(run):
            return self._handle(rpc, data, caller)

    def handle_at_once(self, rpc: str, data: bytes, caller: str) -> Iterator[bytes] | None:
        """`handle`, or None if that might take long, or have to wait for another call."""
        try:
            request = self._request(rpc, data) if len(data) < _BRIEF_BYTES else None
        except errors.ProtocolError:
            return None
        if request is None or not self._is_brief(rpc, request):
            return None
        with self._run_locks.hold_if_idle(request.run) as is_taken:
            return self._handle(rpc, data, caller) if is_taken else None

    def _is_brief(self, rpc: str, request: Any) -> bool:
        """Whether it takes a few binary searches at most, however many statistics there are."""
        if rpc == "Open":  # A run that is known may have to load an earlier version.
            return not (request.by_id or request.run in self._runs.book.runs)
        if rpc == "Decide":
            return not (self._outbox or goes_by_id(request) or rule_type(request).needs_question)
        with suppress(errors.ProtocolError):
            if form := _form_of(rpc, request):
                return form.is_brief(_parameters_of(form, request))
        return False

    def _handle(self, rpc: str, data: bytes, caller: str) -> Iterator[bytes]:
        entry = self._entry(rpc, caller)
        try:
            answer = self._answer(rpc, data, entry)
        except BookedRefusalError as told:
            as_answer = {"asked": {}, "bits": told.BITS, "answer": told.digest}
            self._log(entry | as_answer | {"refused": str(told.refusal)})
            raise told.refusal from None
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

    def _request(self, rpc: str, data: bytes) -> Any:
        return parse(getattr(pb, NODE_SERVICE.methods_by_name[rpc].input_type.name), data)

    def _entry(self, rpc: str, caller: str) -> dict[str, Any]:
        unknown = dict.fromkeys(["analyst", "analyst_key", "dataset", "run"])
        return {"node": self.name, "caller": caller, "question": rpc, **unknown}

    def _log(self, entry: dict[str, Any]) -> None:
        if self._audit:
            self._audit.append(entry)

    def _answer(self, rpc: str, data: bytes, entry: dict[str, Any]) -> Answer:
        request = self._request(rpc, data)
        if form := _form_of(rpc, request):
            entry["question"] = form.form
        told = {key: getattr(request, key, "") for key in ("analyst", "analyst_key", "dataset")}
        if rpc != "Describe":
            entry["run"] = run_id(request.run)
            if self._only_run not in (None, request.run):
                raise errors.PolicyError("it serves one run only, and this is not that run.")
            if rpc != "Open" and (account := self._runs.book.runs.get(request.run)):
                told["analyst"], told["analyst_key"] = account.analyst
                told["dataset"] = account.terms.dataset
        for key, name in told.items():
            if name and not is_name(name):
                raise errors.ProtocolError(f"the {key}'s name is too long")
            entry[key] = name or None
        return self._question(form, request) if form else self._steps[rpc](request)

    def _question(self, form: type[Question[Any]], request: Any) -> Answer:
        run = self._runs.asking(request.run, form.name)
        if (held := kind_for(run.version.dataset, form.name)) not in form.takes:
            raise errors.ProtocolError(f"{form.form} is not for {held.words}")
        parameters = _parameters_of(form, request)
        question = form.read(parameters)
        run.policy.check_asked(question)
        is_masked = isinstance(question, SumQuestion) and request.HasField("masking")
        replies, price = _replies(run, question, request.masking if is_masked else None)
        digest = answer_digest(run.account.terms, parameters.SerializeToString())
        run.charge(digest, question, price)
        logged = {"answer": digest} | _seal_of(run)
        return Answer(replies, question.audited, price.booked, logged)

    def _describe(self, request: pb.DescribeRequest) -> Answer:
        _check_caller(request)
        self._look_at_the_config()
        analyst = Analyst(request.analyst, request.analyst_key)
        reply = status.described(self.offers, self._runs.book, analyst)
        reply.protocol, reply.release, reply.name = limits.PROTOCOL, RELEASE, self.name
        if offer := status.seal_offer(self.offers.get(request.sealing)):
            reply.seal_offer.CopyFrom(offer)
        return Answer([reply], {"sealing": request.sealing} if offer else {})

    def _open(self, request: pb.OpenRequest) -> Answer:
        _check_caller(request)
        reply = pb.OpenResponse(
            protocol=limits.PROTOCOL, release=RELEASE, name=self.name, instance=self._instance
        )
        if request.dataset and request.dataset not in self.offers:
            return Answer([reply], {}, logged={"offered": False})
        self._look_at_the_config()
        served = self._runs.as_served(request)
        policy = self.offers[request.dataset].policy
        if request.without_method and policy.is_open:
            reply.allowed.extend(policy.allowed)
            reply.levels = policy.levels or 0
        kind = self._runs.unserved_kind(served)
        if request.without_method and policy.is_open:
            reply.has_second_kind = self.offers[request.dataset].current().dataset.has_second_kind
        if kind:
            reply.dataset, reply.data_kind = request.dataset, kind.name
            return Answer([reply], {}, logged={"offered": False})
        run = self._runs.open(served)
        reply.MergeFrom(status.opened(run))
        asked = {"kind": run.account.terms.kind, "by_id": served.by_id}
        logged: dict[str, Any] = {
            "version": run_id(run.version.snapshot),
            "size": run.version.size,
            "lifetime_bits": run.policy.lifetime_bits,
        }
        if run.version.dataset.raw_bits != 64 * run.version.rows:
            logged["raw_bits"] = run.version.dataset.raw_bits
        return Answer([reply], asked, logged=logged | _seal_of(run))

    def _decide(self, request: pb.DecideRequest) -> Answer:
        check_protocol(request.protocol)
        applying = self._conclusions.check(request)
        return Answer(applying, {"method": request.method, "alpha": request.alpha})

    def _share(self, request: pb.ShareRequest) -> Answer:
        data, count, digest, bits = self._conclusions.share(request)
        pieces = (pb.ShareResponse(piece=piece) for piece in pieces_of(data))
        return Answer(pieces, {"discoveries": count}, bits, {"answer": digest})

    def _close(self, request: pb.CloseRequest) -> Answer:
        account = self._runs.book.runs.get(request.run)
        if request.cause and account and account.terms.cohort and account.ended is None:
            said = printable(request.cause[:_CAUSE_LENGTH].replace("\n", " "))
            log.warning("Run %s has failed. The center says: %s", run_id(request.run), said)
        self._runs.end(request.run, "")
        return Answer([pb.CloseResponse()], {})
