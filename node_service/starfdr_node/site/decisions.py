"""The end of a run at a node: applying its decision, and sharing the discoveries."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import NO_PLACES
from starfdr_common.base.errors import (
    PolicyError,
    ProtocolError,
    RunError,
)
from starfdr_common.base.text import is_name, log, printable
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.registry import SUM_QUESTIONS
from starfdr_common.protocol.messages import run_id
from starfdr_common.protocol.rules import Hypotheses
from starfdr_common.protocol.sums import OnTheList
from starfdr_common.results.selection import (
    Selection,
    decision_digest,
    goes_by_id,
    rule_of,
    rule_type,
)
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.policy import OpenPolicy, Policy, SealedPolicy
from starfdr_node.records.book import Terms
from starfdr_node.records.deferred_writer import DeferredWriter
from starfdr_node.records.outbox import Outbox
from starfdr_node.site import caps
from starfdr_node.site.run import answer_digest
from starfdr_node.site.runs import Runs, data_changed
from starfdr_node.site.states import NOT_SHARED, check_call
from starfdr_node.studies.sealed import SealedDataset


class SharedList(NamedTuple):
    """A run's serialized discoveries, their number, and the digest and bits in the book."""

    data: bytes
    discoveries: int
    digest: str
    bits: int


def _for_own_rows(request: pb.DecideRequest, listed: OnTheList, size: int) -> Hypotheses:
    """Return a rule on a seal's list as one on the site's `size` rows, in their own directions."""
    rule, rows, turns = rule_of(request, listed.view.size), listed.view.rows, listed.signs
    assert rows is not None and turns is not None
    places = np.concatenate([NO_PLACES, *rule.cuts.values()])
    signs = np.concatenate([NO_PLACES, *(sign * turns[at] for sign, at in rule.cuts.items())])
    return Hypotheses({sign: np.sort(rows[places[signs == sign]]) for sign in (1, -1)}, size)


class Decisions:
    """Apply each run's decision at a node, and hand out its discoveries where that is allowed."""

    def __init__(self, runs: Runs, outbox: Outbox | None) -> None:
        self._runs, self._book, self._outbox = runs, runs.book, outbox
        self.selection: Selection | None = None
        self._later = DeferredWriter(outbox) if outbox else None
        for request in outbox.waiting() if outbox else ():
            self._take_up(request)

    def close(self) -> None:
        if self._later:
            self._later.close()

    def retry(self) -> None:
        """Try at once to write the discoveries that wait."""
        if self._later:
            self._later.wake()

    def _take_up(self, request: pb.DecideRequest) -> None:
        """Resume a decision that was confirmed, but not yet written, when the node stopped."""
        account, version = self._book.runs.get(request.run), self._data_of(request)
        try:
            if not (account and version and self._later):
                raise data_changed()
            selection = self._selection(request, version, account.terms)
            self._later.add(request, selection, account.terms)
        except RunError as error:
            name = run_id(request.run)
            log.error("The discoveries of run %s cannot be written, since %s", name, error)

    def check(self, request: pb.DecideRequest) -> Iterator[pb.DecideResponse]:
        """Check a decision, and return a lazy reply that applies it when it is taken."""
        if not (0 < request.alpha < 1 and is_name(request.method)):
            raise ProtocolError("the decision's method or alpha is invalid")
        digest = decision_digest(request)
        account = self._book.runs.get(request.run)
        earlier = account and account.ended
        if not earlier and self._outbox:
            earlier = self._outbox.digest_of(request.run)
        version = self._data_of(request)
        if version is None:
            # Only the confirmation was lost, if the book has this very decision as applied.
            if not (account and account.ended == digest):
                raise data_changed()
            return iter([self._confirmation(request.run)])
        if earlier and earlier != digest:
            raise RunError("it has already applied another decision for this run.")
        needed = rule_type(request).needs_question
        if account and needed and account.terms.kind not in ("", needed):
            raise PolicyError(f"this run was opened for '{account.terms.kind}' questions.")
        selection = self._selection(request, version, account.terms if account else None)
        if account is None:
            self._book.open(request.run, Terms("", None, "", False, request.snapshot, None))
        return self._apply(request, digest, selection)

    def _selection(
        self, request: pb.DecideRequest, version: DatasetVersion, terms: Terms | None
    ) -> Selection:
        """Return what a decision selects in this version of the data."""
        # A kind that yields another has a list for its own method, whatever ids were agreed.
        kind = version.dataset.kind
        by_id = goes_by_id(request) and not (kind.yields and request.method == kind.default_method)
        if terms and not terms.cohort and isinstance(self._policy(terms), SealedPolicy):
            raise PolicyError("its dataset was sealed after this run began. Start a new one.")
        if terms and (sealed := self._sealed(terms)):
            if goes_by_id(request) != sealed.policy.seal.question.has_list:
                raise ProtocolError("the decision's rule is not one for the sealed question")
            by_id = terms.by_id
        view = version.view(by_id, self._runs.node)
        if terms and version.agreed is not None and kind.is_listed and goes_by_id(request):
            form = SUM_QUESTIONS[terms.kind]
            listed = sealed.listed if sealed else form.align(version, self._runs.node)
            return Selection(view, _for_own_rows(request, listed, view.size))
        return Selection(view, rule_of(request, view.size))

    def _sealed(self, terms: Terms) -> SealedDataset | None:
        """Return the study under which a run began, even if it has ended since."""
        served = self._runs.datasets.of_run(terms.dataset, terms.cohort)
        return served if isinstance(served, SealedDataset) else None

    def _data_of(self, request: pb.DecideRequest) -> DatasetVersion | None:
        """Return the version of the data that a decision is for, if it is still to be had.

        A run that the book does not know can only be for data as it now is. Success would confirm a
        guess at the data's digest, so only datasets that tell their digest anyway are tried.
        """
        account = self._book.runs.get(request.run)
        if account and account.terms.kind:
            is_same = account.terms.public_snapshot == request.snapshot
            return self._runs.version_of(request.run) if is_same else None
        fitting = [
            served
            for served in self._runs.datasets.values()
            if request.snapshot in served.snapshots and self._could_open(served.policy, request)
        ]
        return fitting[0].version(request.snapshot) if len(fitting) == 1 else None

    def _could_open(self, policy: Policy, request: pb.DecideRequest) -> bool:
        """Test whether opening a run would tell as much as checking this decision does."""
        if isinstance(policy, SealedPolicy) or caps.why_silent(
            self._book, policy, request.snapshot
        ):
            return False
        needed = rule_type(request).needs_question
        return needed in policy.allowed if needed else bool(policy.allowed)

    def _apply(
        self, request: pb.DecideRequest, digest: str, selection: Selection
    ) -> Iterator[pb.DecideResponse]:
        """Store a decision, end its run, and yield the confirmation.

        A sealed site writes its discoveries afterwards, since the time that takes depends on them.
        """
        terms = self._book.account(request.run).terms
        if self._outbox and self._later and self._sealed(terms):
            self._outbox.keep_waiting(request)
            self._later.add(request, selection, terms)
        elif self._outbox:
            self._outbox.write(request, digest, selection, terms, shares=self._shares(terms))
            log.info("Run %s (%s) is written.", run_id(request.run), printable(request.method))
        else:
            self.selection = selection
        confirmation = self._confirmation(request.run)
        self._runs.end(request.run, digest)
        yield confirmation

    def _confirmation(self, run: int) -> pb.DecideResponse:
        """Return the reply to a decision, which says whether the discoveries may be fetched."""
        may_share = self._shares(self._book.account(run).terms)
        return pb.DecideResponse(
            shares=bool(may_share and self._outbox and self._outbox.has_shared(run))
        )

    def _policy(self, terms: Terms) -> Policy:
        """Return the policy of a run's dataset. One that is no longer served allows nothing."""
        served = self._runs.datasets.get(terms.dataset)
        return served.policy if served else OpenPolicy()

    def _shares(self, terms: Terms) -> bool:
        policy = self._policy(terms)
        is_open = isinstance(policy, OpenPolicy) and policy.share_discoveries
        return is_open and not self._sealed(terms)

    def share(self, request: pb.ShareRequest) -> SharedList:
        """Book a decided run's discoveries against the caps, and return them.

        A useful bound on a list's length would depend on the values, so any refusal is booked too.
        """
        check_call(self._runs.state(request.run), "Share")
        account = self._book.account(request.run)
        if not (self._outbox and self._shares(account.terms)):
            raise PolicyError(NOT_SHARED)
        policy = self._policy(account.terms)
        policy.check_analyst(account.analyst)
        data, count, rule = self._outbox.shared(request.run)
        # Only the same rule makes a repeat. That two rules select the same list would be news.
        digest = answer_digest(account.terms._replace(kind=f"discoveries {rule}"), data)
        sent, bits = 8 * len(data), max(8 * len(data), 1)
        in_result = caps.Cap(
            8 * request.most_bytes,
            f"its discoveries take more than the {request.most_bytes:,} bytes that a result has "
            "room for. Ask its operator for the file.",
        )
        with self._book.lock:
            is_repeat = digest in account.answers
            is_news = not (is_repeat or caps.was_already_sent(self._book, policy, digest))
            limiting = [in_result]
            if not is_repeat:
                site_caps = caps.site_caps(self._book, account, policy, digest)
                if refusal := caps.refusal_of(site_caps, caps.BookedRefusalError.BITS):
                    raise refusal
                limiting += site_caps + caps.callers_caps(account)
            if refusal := caps.refusal_of(limiting, sent):
                raise (
                    caps.charge_refusal(self._book, request.run, refusal) if is_news else refusal
                )
            if not is_repeat:
                self._book.charge(request.run, digest, bits, sent_bits=sent)
        return SharedList(data, count, digest, bits)
