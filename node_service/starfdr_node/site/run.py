"""One open run at a node: its answers, plain or masked, and their charge against the caps."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.errors import PolicyError, ProtocolError, RunError, UnknownRunError
from starfdr_common.data.dataset import Dataset
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import DatasetVersion, View
from starfdr_common.kinds.registry import QUESTIONS
from starfdr_common.protocol.messages import STREAMED
from starfdr_common.protocol.question import Question
from starfdr_common.protocol.sums import SumQuestion
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.policy import OpenPolicy, Policy, SealedPolicy
from starfdr_node.records.book import NOT_OPEN, Account, Book, Terms
from starfdr_node.site import caps

if TYPE_CHECKING:
    from starfdr_node.site.masker import Masker


def answer_digest(terms: Terms, parameters: bytes) -> str:
    """Return the digest by which the book knows a repeated answer, in any run.

    It covers the question with its serialized parameters, the data's version and any cohort.
    """
    data = f"{terms.snapshot} {terms.by_id} {terms.kind} {terms.cohort}".encode()
    digest = hashlib.sha256(data)
    digest.update(parameters)
    return digest.hexdigest()[:32]


def kind_for(dataset: Dataset, question: str) -> DataKind:
    """Return what a dataset is to a question: its own kind, or else the one that it yields."""
    return dataset.kind if dataset.kind in QUESTIONS[question].takes else dataset.kind.of_values


class Price(NamedTuple):
    """The bits of an answer: what it sends, what the site books, and the most it could book.

    `bound` is the same for any values. A part that is left out because of its value still tells
    something, so it is booked as one bit.
    """

    sent: int
    booked: int
    bound: int

    @classmethod
    def of(cls, parts: Sequence[int], budget: int) -> Price:
        """Return the price of payloads of these lengths, which share one budget."""
        return cls(sum(parts), sum(max(part, 1) for part in parts), max(budget, len(parts)))


@dataclass
class Run(ABC):
    """A run that may ask questions until it `expires`, on the monotonic clock."""

    id: int
    book: Book
    policy: Policy
    version: DatasetVersion
    node: str
    expires: float
    account: Account = field(init=False)

    def __post_init__(self) -> None:
        self.account = self.book.account(self.id)

    @property
    def view(self) -> View:
        """Its data, in the order of the run. The first use of a version by id sorts it."""
        return self.version.view(self.account.terms.by_id, self.node)

    @property
    def kind(self) -> DataKind:
        """The kind of data that its question is about."""
        return kind_for(self.version.dataset, self.account.terms.kind)

    @property
    def audited(self) -> dict[str, Any]:
        """What the audit log says of its masks."""
        return {}

    def opening_reply(self) -> pb.OpenResponse:
        """Return what the node says of its data as the run opens."""
        reply = self._description()
        reply.MergeFrom(
            pb.OpenResponse(
                max_bits=self.policy.max_bits,
                data_kind=self.kind.name,
                dataset=self.account.terms.dataset,
                analysts=self.policy.analysts,
            )
        )
        # Serialized messages merge when they are joined.
        reply.facts += self.version.dataset.describe(self.kind, is_masked=reply.HasField("offer"))
        return reply

    @abstractmethod
    def _description(self) -> pb.OpenResponse:
        """Return the part of `opening_reply` that differs between a plain and a sealed run."""

    @abstractmethod
    def _replies(
        self, question: Question[Any], masking: pb.Masking | None
    ) -> tuple[Iterable[Message], int]:
        """Return the replies to an admitted question, and their budget in bits."""

    def answer(
        self, question: Question[Any], masking: pb.Masking | None, digest: str
    ) -> tuple[Iterable[Message], int]:
        """Check a question against the policy, book its answer, and return that with its bits.

        A streamed answer whose cost is known is computed only as it is sent.
        """
        self.policy.check_asked(question)
        replies, budget = self._replies(question, masking)
        if question.rpc in STREAMED and question.cost_is_known:
            price = Price.of([budget], budget)
        else:
            replies = list(replies)  # Now, since a single reply is taken on the event loop.
            price = Price.of([part.length for part in question.payloads(replies)], budget)
        self.charge(digest, question, price)
        return replies, price.booked

    def charge(self, digest: str, question: Question[Any], price: Price) -> None:
        """Book an answer, or refuse it and every new question after it. A repeat costs nothing.

        caps.py says why the checks that see no value come first.
        """
        if digest in self.account.answers:
            return
        self.account.raise_if_refused()
        with self.book.lock:
            is_news = not caps.was_already_sent(self.book, self.policy, digest)
            with self._ending_on_refusal():
                self._check_count(question)
                site_caps = caps.site_caps(self.book, self.account, self.policy, digest)
                if refusal := caps.refusal_of(site_caps, price.bound if is_news else price.booked):
                    raise refusal
            if refusal := caps.refusal_of(caps.callers_caps(self.account), price.sent):
                raised = caps.charge_refusal(self.book, self.id, refusal) if is_news else refusal
                self.book.refuse(self.id, refusal)  # Last, since its repeats are free.
                raise raised
            self.book.charge(self.id, digest, price.booked, sent_bits=price.sent)

    @contextmanager
    def _ending_on_refusal(self) -> Iterator[None]:
        """Enter any refusal in the book, so that every later question gets the same one."""
        try:
            yield
        except RunError as refusal:
            self.book.refuse(self.id, refusal)
            raise

    def _check_count(self, question: Question[Any]) -> None:
        """Refuse a question past the number of different ones that a run may ask."""
        most = 1 if question.asked_once else limits.QUESTIONS_PER_RUN
        if len(self.account.answers) >= most:
            raise PolicyError(
                f"one run may ask it at most {most:,} different '{question.name}' questions."
            )


@dataclass
class PlainRun(Run):
    """A run whose answers leave without masks."""

    policy: OpenPolicy

    def _description(self) -> pb.OpenResponse:
        version, view, terms = self.version, self.view, self.account.terms
        question = QUESTIONS[terms.kind]
        reply = pb.OpenResponse(
            size=view.size,
            snapshot=version.snapshot,
            has_zeros=question.needs_zeros and view.has_zeros,
            strata=view.tags if question.needs_strata else (),
            doubts=version.doubts(view if terms.by_id else None, by_strata=question.needs_strata),
            ids_digest=view.ids_digest if terms.by_id else version.names_digest,
            duplicate_ids=view.duplicate_ids,
            shows_own=version.dataset.kind.is_listed and self.policy.share_discoveries,
        )
        if terms.by_id:
            reply.MergeFrom(view.described_order)
        return reply

    def _replies(
        self, question: Question[Any], masking: pb.Masking | None
    ) -> tuple[Iterable[Message], int]:
        return question.answer(self.view), question.budget(self.view)


@dataclass
class SealedRun(Run):
    """A run that gives one masked sum. Its `masker` holds the keys of its latest attempt."""

    policy: SealedPolicy
    masker: Masker | None = None

    @property
    def audited(self) -> dict[str, Any]:
        return {"cohort": self.policy.fingerprint, "sealed": True}

    def _keyed_masker(self) -> Masker:
        """Return its masker. A run whose opening failed has none, and must be opened again."""
        if self.masker is None:
            raise UnknownRunError(NOT_OPEN)
        return self.masker

    def _description(self) -> pb.OpenResponse:
        """Say nothing that depends on the values or the ids."""
        masker = self._keyed_masker()
        return pb.OpenResponse(size=len(masker.sealed.listed.view.values), offer=masker.offer())

    def answer(
        self, question: Question[Any], masking: pb.Masking | None, digest: str
    ) -> tuple[Iterable[Message], int]:
        booked = super().answer(question, masking, digest)
        if isinstance(question, SumQuestion):
            self._keyed_masker().release()
        return booked

    def _replies(
        self, question: Question[Any], masking: pb.Masking | None
    ) -> tuple[Iterable[Message], int]:
        masker = self._keyed_masker()
        if type(question) is self.policy.seal.question.list_question:
            data = masker.sealed.listed.data
            if question.budget(self.view) != 8 * len(data):
                raise ProtocolError("the list has another length")
            return question.in_pieces(data), 8 * len(data)
        if masking is None or not isinstance(question, SumQuestion):
            raise self.policy.refusal()
        return masker.answer(question, masking)
