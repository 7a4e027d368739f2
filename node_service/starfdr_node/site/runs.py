"""The runs at a node: opening one, its state, the version of the data it keeps, and its end."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from starfdr_common.base import errors, limits
from starfdr_common.base.text import listing
from starfdr_common.data.dataset import Dataset
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import DatasetVersion
from starfdr_common.identity.analysts import Analyst
from starfdr_common.kinds.registry import questions_about
from starfdr_common.protocol.messages import in_range
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.datasets.store import VersionStore
from starfdr_node.policy import OpenPolicy, Policy, SealedPolicy
from starfdr_node.records.book import Book, Terms
from starfdr_node.records.outbox import Outbox
from starfdr_node.site.caps import why_silent
from starfdr_node.site.run import PlainRun, Run, SealedRun, kind_for
from starfdr_node.site.states import State, check_call
from starfdr_node.studies.catalog import Catalog
from starfdr_node.studies.sealed import SealedDataset

if TYPE_CHECKING:
    from starfdr_node.site.masker import Membership


def data_changed() -> errors.RunError:
    """Return the error for a run whose version of the data is no longer to be had."""
    return errors.RunError(
        "its data has changed since the run began. Restart it with the earlier file, or start a "
        "new run."
    )


class Runs:
    """All runs of one node. states.py shows what becomes of each.

    The calls of one run come in turn. What runs share is changed under the book's lock.
    """

    def __init__(
        self,
        node: str,
        datasets: Catalog,
        book: Book,
        versions: VersionStore | None,
        key: bytes,
        outbox: Outbox | None = None,
    ) -> None:
        self.node, self.datasets, self.book = node, datasets, book
        self._versions, self._key, self._outbox = versions, key, outbox
        self._open: dict[int, Run] = {}
        self._expired: set[int] = set()
        self._memberships: dict[str, Membership] = {}

    def state(self, run: int) -> State:
        """Return a run's state, from its account in the book and its time."""
        with self.book.lock:
            if (account := self.book.runs.get(run)) is None:
                return State.UNKNOWN
            if account.ended is not None:
                return State.DECIDED if account.ended else State.CLOSED
            if found := self._open.get(run):
                return State.EXPIRED if found.expires < time.monotonic() else State.OPEN
            return State.EXPIRED if run in self._expired else State.SUSPENDED

    def dataset(self, name: str) -> ServedDataset:
        """Return the dataset of this name, or raise PolicyError with the names that there are."""
        if name not in self.datasets:
            raise errors.PolicyError(
                f"it serves named datasets: {listing(list(self.datasets))}. Choose one with "
                "--dataset."
            )
        return self.datasets[name]

    def unserved_kind(self, request: pb.OpenRequest) -> DataKind | None:
        """Return the dataset's kind if no run is to be opened, and the caller may know it.

        That is so where the run's method does not take this kind, or where the run has named no
        method and must choose another than the usual one.
        """
        served, question = self.dataset(request.dataset), request.question
        policy = served.policy
        policy.check_analyst(Analyst(request.analyst, request.analyst_key))
        if isinstance(policy, OpenPolicy) and request.without_method and not policy.allowed:
            policy.check_allowed(policy.default_question)
        if not (request.takes and policy.allowed) or request.run in self.book.runs:
            return None
        version = served.current(question)
        kind = version.dataset.kind
        if request.without_method:
            is_served = kind.name in request.takes and question in policy.allowed
        else:
            is_served = kind.name in request.takes or kind.of_values.name in request.takes
        if not is_served and (why := why_silent(self.book, policy, version.snapshot)):
            raise errors.BudgetError(why)
        return None if is_served else kind

    def open(self, request: pb.OpenRequest) -> Run:
        """Open a run, or open it again after a restart or a lost reply."""
        seconds = in_range(request.seconds, 1, 2 * limits.RUN_SECONDS, "a run's seconds")
        served = self.dataset(request.dataset)
        policy = served.policy
        policy.check_opening(request)
        self._release_expired()
        check_call(state := self.state(request.run), "Open")
        kept = None
        if state is State.UNKNOWN:
            if why := why_silent(self.book, policy, served.current(request.question).snapshot):
                raise errors.BudgetError(why)
        elif isinstance(policy, OpenPolicy):
            kept = self.version_of(request.run)  # It may load a copy, so it holds no lock.
        with self.book.lock:  # Until the run is booked, its version could be dropped as unwanted.
            run = self._enter(request, policy, self._version_for(request, served, kept), seconds)
        if isinstance(run, SealedRun):
            self._make_keys(run, request, served)
        return run

    def _enter(
        self, request: pb.OpenRequest, policy: Policy, version: DatasetVersion, seconds: int
    ) -> Run:
        """Book a run's terms, or check them against those that it was first opened with."""
        question, analyst = request.question, request.analyst or None
        account = self.book.runs.get(request.run)
        _check_fit(version.dataset, request, policy)
        budget = request.budget_bits if request.HasField("budget_bits") else None
        terms = Terms(
            request.dataset,
            analyst,
            question,
            request.by_id,
            version.snapshot,
            budget,
            policy.cohort,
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
            self._open[request.run] = self._new_run(request.run, policy, version, seconds)
        return self._open[request.run]

    def _new_run(self, run: int, policy: Policy, version: DatasetVersion, seconds: int) -> Run:
        expires = time.monotonic() + seconds
        if isinstance(policy, SealedPolicy):
            return SealedRun(run, self.book, policy, version, self.node, expires)
        assert isinstance(policy, OpenPolicy)
        return PlainRun(run, self.book, policy, version, self.node, expires)

    def _version_for(
        self, request: pb.OpenRequest, served: ServedDataset, kept: DatasetVersion | None
    ) -> DatasetVersion:
        """Return the version that a run answers from. A booked one began with `kept`."""
        account, is_reopened = self.book.runs.get(request.run), request.HasField("snapshot")
        if isinstance(served.policy, SealedPolicy):
            # Totals over one site's old data and the others' new data would single out its change.
            current = served.current()
            if account.terms.snapshot != current.snapshot if account else is_reopened:
                raise data_changed()
            return current
        version = kept if account else served.current(request.question)
        if not version or (is_reopened and request.snapshot != version.snapshot):
            raise data_changed()
        return version

    def _make_keys(self, run: SealedRun, request: pb.OpenRequest, served: ServedDataset) -> None:
        """Give a sealed run new keys for each attempt. A repeated Open keeps them."""
        if run.masker and request.attempt < run.masker.attempt:
            raise errors.PolicyError("this run already has later keys there.")
        if not run.masker or request.attempt > run.masker.attempt:
            from starfdr_node.site.masker import Membership  # It imports cryptography.

            assert isinstance(served, SealedDataset)
            if (cohort := served.policy.cohort) not in self._memberships:
                self._memberships[cohort] = Membership(served.policy, self.node, self._key)
            run.masker = self._memberships[cohort].join(request, served)

    def _release_expired(self) -> None:
        """Free the places and the data of expired runs. Their decisions may still come."""
        with self.book.lock:
            now = time.monotonic()
            if expired := [key for key, run in self._open.items() if run.expires < now]:
                self._expired = {key for key in (*self._expired, *expired) if key in self.book.runs}
            for key in expired:
                del self._open[key]

    def asking(self, run: int, question: str) -> Run:
        """Return an open run, if it was opened for the question of this name."""
        with self.book.lock:
            check_call(self.state(run), "Ask")
            found = self._open[run]
        if not self.datasets.still_serves(found.policy, found.version):
            raise errors.PolicyError(
                "its data has entered or left a sealed study since this run began."
            )
        if found.account.terms.kind != question:
            raise errors.PolicyError(
                f"this run was opened for '{found.account.terms.kind}' questions."
            )
        return found

    def version_of(self, run: int) -> DatasetVersion | None:
        """Return the version that a booked run began with, if it is still to be had."""
        if found := self._open.get(run):
            return found.version
        terms = self.book.account(run).terms
        served = self.datasets.of_run(terms.dataset, terms.cohort)
        return served.version(terms.snapshot) if served else None

    def end(self, run: int, digest: str) -> None:
        """End a run with its decision's digest, or close it with "". An unknown one is ignored."""
        with self.book.lock:
            self._open.pop(run, None)
        account = self.book.runs.get(run)
        if account and not account.ended and account.ended != digest:
            self.book.end(run, digest)
            served = self.datasets.configured.get(account.terms.dataset)
            if not served or account.terms.snapshot not in served.snapshots:
                self.drop_unwanted_versions()

    def drop_unwanted_versions(self) -> None:
        """Delete the stored versions that are neither the latest nor awaited by some run."""

        def wanted() -> set[tuple[str, int]]:
            latest = {
                (name, snapshot)
                for name, served in self.datasets.configured.items()
                for snapshot in served.snapshots
            }
            waiting = self._outbox.waiting_runs() if self._outbox else []
            unwritten = [account.terms for account in map(self.book.runs.get, waiting) if account]
            return latest | self.book.open_versions() | {(t.dataset, t.snapshot) for t in unwritten}

        if self._versions:
            self._versions.keep_only(wanted)


def _check_fit(dataset: Dataset, request: pb.OpenRequest, policy: Policy) -> None:
    """Refuse a run whose question or method does not fit the dataset."""
    kind = kind_for(dataset, request.question)
    is_taken = not request.takes or kind.name in request.takes
    if not (is_taken and request.question in questions_about(kind)):
        raise errors.PolicyError(
            f"it holds {kind.words}, which this method does not take. Use another."
        )
    dataset.check_run(kind, by_id=request.by_id, lifting=policy.lifting)
