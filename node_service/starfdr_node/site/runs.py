"""The runs at a node: opening one, the version of the data that it keeps, and its end."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING

from starfdr_common.base import errors, limits
from starfdr_common.base.text import listing
from starfdr_common.data.dataset import Dataset
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import DatasetVersion
from starfdr_common.identity.analysts import Analyst
from starfdr_common.kinds.registry import QUESTIONS, questions_about
from starfdr_common.protocol.messages import in_range
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.datasets.store import VersionStore
from starfdr_node.policy import Policy
from starfdr_node.records.book import NOT_OPEN, Book, Terms
from starfdr_node.records.outbox import Outbox
from starfdr_node.site.caps import why_silent
from starfdr_node.site.contribution import contribution_of
from starfdr_node.site.run import OpenRun

if TYPE_CHECKING:
    from starfdr_node.site.masker import Membership


def data_changed() -> errors.RunError:
    return errors.RunError(
        "its data has changed since the run began. Restart it with the earlier file, or start a "
        "new run."
    )


class Runs:
    """The book remembers a run over a restart, after which it must be opened again to ask.

    The calls of one run come in turn. What runs share is changed under the book's lock.
    """

    def __init__(
        self,
        node: str,
        offers: Mapping[str, ServedDataset],
        book: Book,
        versions: VersionStore | None,
        key: bytes,
        outbox: Outbox | None = None,
    ) -> None:
        self.node, self.offers, self.book = node, offers, book
        self._versions, self._outbox = versions, outbox
        self._open: dict[int, OpenRun] = {}
        self._memberships: dict[str, Membership] = {}
        for dataset, offer in offers.items():
            if offer.policy.seal:
                from starfdr_node.site.masker import Membership

                self._memberships[dataset] = Membership(offer.policy, node, key)

    def as_served(self, request: pb.OpenRequest) -> pb.OpenRequest:
        """Return the request as it is served: a seal opens every run for its own question."""
        if (seal := self._offer(request.dataset).policy.seal) is None:
            if request.question not in QUESTIONS:
                raise errors.ProtocolError(f"its question is none of {', '.join(QUESTIONS)}")
            return request
        served = pb.OpenRequest()
        served.CopyFrom(request)
        served.question, served.by_id = seal.question.name, seal.question.tells_rows
        served.takes[:] = [kind.name for kind in seal.question.takes]
        served.median_levels = served.without_method = False
        return served

    def unserved_kind(self, request: pb.OpenRequest) -> DataKind | None:
        """Return the dataset's kind if no run is to be opened, and the caller may know it.

        That is so where the run's method does not take this kind, or where the run has named no
        method and must choose another than the usual one.
        """
        offer, asked = self._offer(request.dataset), request.question
        policy = offer.policy
        policy.check_analyst(Analyst(request.analyst, request.analyst_key))
        if request.without_method and not policy.allowed:
            policy.check_allowed(policy.default_question)
        if not (request.takes and policy.allowed) or request.run in self.book.runs:
            return None
        data = offer.current(asked)
        kind = data.dataset.kind
        if request.without_method:
            is_served = kind.name in request.takes and asked in policy.allowed
        else:
            is_served = kind.name in request.takes or kind.of_values.name in request.takes
        if not is_served and (why := why_silent(self.book, policy, data.snapshot)):
            raise errors.BudgetError(why)
        return None if is_served else kind

    def open(self, request: pb.OpenRequest) -> OpenRun:
        asked = request.question
        seconds = in_range(request.seconds, 1, 2 * limits.RUN_SECONDS, "a run's seconds")
        offer = self._offer(request.dataset)
        policy = offer.policy
        policy.check_analyst(Analyst(request.analyst, request.analyst_key))
        policy.check_allowed(asked)
        if request.median_levels:
            policy.check_grid("median")
        self._expire()
        account = self.book.runs.get(request.run)
        if account and (account.ended is not None or account.has_expired):
            raise errors.RunError("this run has ended there. Start a new one.")
        if not account and (why := why_silent(self.book, policy, offer.current(asked).snapshot)):
            raise errors.BudgetError(why)
        kept = self.version_of(request.run) if account and not policy.seal else None  # It may load.
        with self.book.lock:  # Until the run is booked, its version could be dropped as unwanted.
            run = self._enter(request, offer, self._data_for(request, offer, kept), seconds)
        if policy.seal:
            self._make_key(run, request, offer)
        return run

    def _enter(
        self, request: pb.OpenRequest, offer: ServedDataset, version: DatasetVersion, seconds: int
    ) -> OpenRun:
        asked, analyst = request.question, request.analyst or None
        account, cohort = self.book.runs.get(request.run), offer.policy.fingerprint
        _check_fit(version.dataset, asked, request, offer.policy)
        budget = request.budget_bits if request.HasField("budget_bits") else None
        terms = Terms(
            request.dataset, analyst, asked, request.by_id, version.snapshot, budget, cohort
        )
        if account and account.analyst_key not in ("", request.analyst_key):
            raise errors.PolicyError("this run is already open for another analyst.")
        if account and account.terms != terms._replace(budget_bits=account.terms.budget_bits):
            # A run that named no method may take another question, until it has asked one.
            is_unused = not (account.answers or account.refusal)
            if not (is_unused and account.terms == terms._replace(kind=account.terms.kind)):
                raise errors.PolicyError("this run is already open for other questions.")
            self._open.pop(request.run, None)
            account = None
        if request.run not in self._open:
            if len(self._open) >= limits.OPEN_RUNS:
                raise errors.PolicyError(
                    f"it already has {limits.OPEN_RUNS} open runs. Try again later."
                )
            if account is None:
                self.book.open(request.run, terms, request.analyst_key)
            self._open[request.run] = OpenRun(
                request.run, self.book, offer.policy, version, self.node, time.monotonic() + seconds
            )
        return self._open[request.run]

    def _data_for(
        self, request: pb.OpenRequest, offer: ServedDataset, kept: DatasetVersion | None
    ) -> DatasetVersion:
        """`kept` is the version that a run in the book began with."""
        account, is_again = self.book.runs.get(request.run), request.HasField("snapshot")
        if offer.policy.seal:
            # Totals over one site's old data and the others' new data would single out its change.
            current = offer.current()
            if account.terms.snapshot != current.snapshot if account else is_again:
                raise data_changed()
            return current
        version = kept if account else offer.current(request.question)
        if not version or (is_again and request.snapshot != version.snapshot):
            raise data_changed()
        return version

    def _make_key(self, run: OpenRun, request: pb.OpenRequest, offer: ServedDataset) -> None:
        """One for each attempt. A repeated Open gets the same."""
        if run.masker and request.attempt < run.masker.attempt:
            raise errors.PolicyError("this run already has later keys there.")
        if not run.masker or request.attempt > run.masker.attempt:
            own = contribution_of(offer, run.version, self.node)
            run.masker = self._memberships[request.dataset].join(request, own)

    def _offer(self, dataset: str) -> ServedDataset:
        if dataset not in self.offers:
            raise errors.PolicyError(
                f"it serves named datasets: {listing(list(self.offers))}. Choose one with "
                "--dataset."
            )
        return self.offers[dataset]

    def _expire(self) -> None:
        """Such a run asks no more, but its decision may still come."""
        with self.book.lock:
            now = time.monotonic()
            for expired in [key for key, run in self._open.items() if run.expires < now]:
                self._open.pop(expired).account.has_expired = True

    def asking(self, run: int, asked: str) -> OpenRun:
        found = self._open.get(run)
        if found is None or found.expires < time.monotonic() or run not in self.book.runs:
            raise errors.UnknownRunError(NOT_OPEN)
        if found.account.terms.kind != asked:
            raise errors.PolicyError(
                f"this run was opened for '{found.account.terms.kind}' questions."
            )
        return found

    def version_of(self, run: int) -> DatasetVersion | None:
        """The data that a run in the book began with."""
        if found := self._open.get(run):
            return found.version
        terms = self.book.account(run).terms
        offer = self.offers.get(terms.dataset)
        return offer.version(terms.snapshot) if offer else None

    def end(self, run: int, digest: str) -> None:
        """`digest` is its decision's, or empty. A run without an account leaves no trace."""
        with self.book.lock:
            self._open.pop(run, None)
        account = self.book.runs.get(run)
        if account and not account.ended and account.ended != digest:
            self.book.end(run, digest)
            offer = self.offers.get(account.terms.dataset)
            if not offer or account.terms.snapshot not in offer.snapshots:
                self.drop_unwanted_versions()

    def drop_unwanted_versions(self) -> None:
        def wanted() -> set[tuple[str, int]]:
            latest = {(name, own) for name, offer in self.offers.items() for own in offer.snapshots}
            waiting = self._outbox.waiting_runs() if self._outbox else []
            unwritten = [own.terms for own in map(self.book.runs.get, waiting) if own]
            return latest | self.book.open_versions() | {(t.dataset, t.snapshot) for t in unwritten}

        if self._versions:
            self._versions.keep_only(wanted)


def kind_for(dataset: Dataset, asked: str) -> DataKind:
    """Return what a dataset is to a question: its own kind, or else the one that it yields."""
    return dataset.kind if dataset.kind in QUESTIONS[asked].takes else dataset.kind.of_values


def _check_fit(dataset: Dataset, asked: str, request: pb.OpenRequest, policy: Policy) -> None:
    kind = kind_for(dataset, asked)
    if asked not in questions_about(kind) or (request.takes and kind.name not in request.takes):
        raise errors.PolicyError(
            f"it holds {kind.words}, which this method does not take. Use another."
        )
    dataset.check_run(kind, by_id=request.by_id, lifting=policy.lifting)
