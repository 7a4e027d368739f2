"""Whether an answer may leave: the caps on its bits, and on the number of questions."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from starfdr_common.base import limits
from starfdr_common.base.errors import PolicyError, RunError
from starfdr_common.data.version import DatasetVersion, View
from starfdr_common.kinds.registry import QUESTIONS
from starfdr_common.protocol.question import Question
from starfdr_node.policy import Policy
from starfdr_node.records.book import Account, Book, Terms
from starfdr_node.site import caps

if TYPE_CHECKING:
    from starfdr_node.site.masker import Masker


def answer_digest(terms: Terms, asked: bytes) -> str:
    """The same for the same question on the same data and for the same cohort, in any run."""
    data = f"{terms.snapshot} {terms.by_id} {terms.kind} {terms.cohort}".encode()
    digest = hashlib.sha256(data)
    digest.update(asked)
    return digest.hexdigest()[:32]


class Price(NamedTuple):
    """The bits of an answer: what it sends, what the site books, and the most it could book.

    `bound` is the same for any values. A part that is left out for its value's sake still tells
    something, so it is booked as one bit.
    """

    sent: int
    booked: int
    bound: int

    @classmethod
    def of(cls, parts: Sequence[int], budget: int) -> Price:
        """From the length of each payload, and the budget for all of them."""
        return cls(sum(parts), sum(max(part, 1) for part in parts), max(budget, len(parts)))


@dataclass
class OpenRun:
    """A run that may ask. A repeated question tells nothing new and costs nothing."""

    run: int
    book: Book
    policy: Policy
    version: DatasetVersion
    node: str
    expires: float
    masker: Masker | None = None
    account: Account = field(init=False)

    def __post_init__(self) -> None:
        self.account = self.book.account(self.run)

    @property
    def view(self) -> View:
        """The first use of a version by id sorts it."""
        return self.version.view(self.account.terms.by_id, self.node)

    def doubts(self) -> list[str]:
        """Those that bear on a run without masks."""
        terms = self.account.terms
        by_id, by_strata = self.view if terms.by_id else None, QUESTIONS[terms.kind].needs_strata
        return self.version.doubts(by_id, by_strata=by_strata)

    def charge(self, answer: str, question: Question[Any], price: Price) -> None:
        """Admit an answer, or refuse it and every new question after it.

        caps.py says why the checks that see no value come first.
        """
        if answer in self.account.answers:
            return
        self.account.raise_if_refused()
        with self.book.lock:
            with self._ending_on_refusal():
                self._check_count(question)
                self._check_caps(answer, price)
            if refusal := caps.refusal_of(caps.callers_caps(self.account), price.sent):
                is_news = not caps.was_already_sent(self.book, self.policy, answer)
                raised = (
                    caps.charge_refusal(self.book, self.run, self.policy, refusal)
                    if is_news
                    else refusal
                )
                self.book.refuse(self.run, refusal)  # Last, since its repeats are free.
                raise raised
            self.book.charge(self.run, answer, price.booked, sent_bits=price.sent)

    @contextmanager
    def _ending_on_refusal(self) -> Iterator[None]:
        try:
            yield
        except RunError as refusal:
            self.book.refuse(self.run, refusal)
            raise

    def _check_caps(self, answer: str, price: Price) -> None:
        own = caps.site_caps(self.book, self.account, self.policy, answer)
        is_news = not caps.was_already_sent(self.book, self.policy, answer)
        if refusal := caps.refusal_of(own, price.bound if is_news else price.booked):
            raise refusal

    def _check_count(self, question: Question[Any]) -> None:
        most = 1 if question.asked_once else limits.QUESTIONS_PER_RUN
        if len(self.account.answers) >= most:
            raise PolicyError(
                f"one run may ask it at most {most:,} different '{question.name}' questions."
            )
