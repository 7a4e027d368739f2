"""Asking every node: rounds, the quorum, the deadline and the budgets.

Methods are plain functions on a worker thread. Only the exchanges run on the event loop.
"""

import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from starfdr_center.run.cohorts import whole_cohort
from starfdr_center.run.request import RunRequest
from starfdr_center.transport.link import Link
from starfdr_center.transport.peer import Deadline, Peer, each
from starfdr_common.base import errors, loop
from starfdr_common.base.text import counted, listing, printable
from starfdr_common.protocol.question import Answer, Question, Summable, Total
from starfdr_common.results import ledger
from starfdr_common.results.ledger import Round
from starfdr_common.results.notices import Notice
from starfdr_common.v1 import node_pb2 as pb

T = TypeVar("T")

# How long a port may stay closed: at the start, and later, when the node may be restarting.
REFUSED_AT_START = 3.0
REFUSED_LATER = 10.0
GRACE_SECONDS = 1.0  # Past the deadline, a round needs a moment to say which nodes were silent.
_CLOSING_SECONDS = 0.3


class NodesLostError(Exception):
    """Some nodes are gone but the quorum stands, so the method starts again without them."""


def explain(failures: Sequence[tuple[Peer, errors.StarfdrError]]) -> str:
    """One line for each distinct cause, naming its nodes."""
    labels = defaultdict(list)
    for peer, error in failures:
        cause = printable(str(error))
        if not cause.endswith("."):
            cause += ". Check that node's software and its log."
        labels[cause].append(peer.link.label)
    lines = [f"{listing(nodes)}: {cause}" for cause, nodes in labels.items()]
    more = [f"{len(lines) - 10} more causes are not shown."] if len(lines) > 10 else []
    return "\n".join(line[0].upper() + line[1:] for line in lines[:10] + more)


class RunNetwork:
    """The nodes of one run. It asks them in rounds.

    `nodes` still take part, in the order in which they were listed. `without_dataset` never did,
    nor did those `outside` a seal, and `offering` are the others.
    """

    def __init__(self, links: Sequence[Link], request: RunRequest, ends_at: float) -> None:
        self.request, self.ends_at = request, ends_at
        self.run, self.analyst, options = request.run, request.analyst, request.options
        self.listed = [Peer(link, position, self.analyst) for position, link in enumerate(links)]
        self.nodes, self.offering = list(self.listed), list(self.listed)
        self.without_dataset: list[Peer] = []
        self.outside: list[Peer] = []
        self.lost: list[tuple[Peer, errors.StarfdrError]] = []
        self.rounds: list[Round] = []
        self.notices: list[Notice] = []
        self._min_nodes, self._budget_bits = options.min_nodes, options.budget_bits
        self._has_chosen_sites = bool(options.sites)
        self._booked = ledger.Cost()
        # Answers are kept only if the method may have to start again.
        self._answers: dict[tuple[int, bytes], Any] = {}
        # Each node's question and its answer, for each round since the method last started.
        self._asked: list[tuple[Sequence[Question[Any]], list[Any]]] = []

    @property
    def _quorum(self) -> int:
        return self._min_nodes or len(self.offering)

    @property
    def is_masked(self) -> bool:
        return any(peer.is_masked for peer in self.offering)

    def open(self, request: pb.OpenRequest) -> None:
        """A silent node may have the dataset, so it is needed, unless it is outside the seal."""
        deadline = self.deadline(REFUSED_AT_START)
        outcomes = self.exchange("open", self.listed, lambda peer: peer.offers(request, deadline))
        by_peer = dict(zip(self.listed, outcomes, strict=True))
        self.without_dataset = [peer for peer in self.listed if by_peer[peer] is False]
        self.offering = [peer for peer in self.listed if by_peer[peer] is not False]
        if members := set(whole_cohort(self.offering) or ()):
            self.outside = [peer for peer in self.offering if peer not in members]
            self.offering = [peer for peer in self.offering if peer in members]
        if self.is_masked and (self._has_chosen_sites or self._min_nodes):
            raise errors.PolicyError(
                f"The dataset {request.dataset!r} is sealed, and its sum takes every site: a sum "
                "without one would give that site away. Drop --sites and --min-nodes."
            )
        self.nodes, self.lost = list(self.offering), []
        for position, peer in enumerate(self.offering):
            peer.position = position
        if len(self.offering) < max(self._quorum, 1):
            few = f"{counted(len(self.offering), 'node')}, but --min-nodes is {self._quorum}"
            where = few if self.offering else "no node"
            raise errors.InputError(
                f"The dataset {request.dataset!r} is offered by {where}. `starfdr status` lists "
                "each site's datasets."
            )
        with suppress(NodesLostError):
            self.judge(self.nodes, [by_peer[peer] for peer in self.nodes])

    def ask(self, question: Question[Answer] | Sequence[Question[Answer]]) -> list[Answer]:
        """One round: one question for all nodes or a list with one for each, and their answers."""
        questions = [question] * len(self.nodes) if isinstance(question, Question) else question
        answers = self._put(dict(zip(self.nodes, questions, strict=True)))
        self._asked.append((questions, answers))
        rounds = [(each[0], answered) for each, answered in self._asked]
        if causes := type(questions[0]).check_rounds(rounds):
            liars = [
                (self.nodes[place], errors.ProtocolError(cause)) for place, cause in causes.items()
            ]
            raise errors.ProtocolError(explain(liars))
        return answers

    @property
    def last_answers(self) -> list[Any]:
        return self._asked[-1][1]

    def ask_some(self, questions: Mapping[str, Question[Answer]]) -> dict[str, Answer]:
        """One round for some of the nodes, whose answers count nothing that is selected."""
        if not questions:
            return {}
        peers = {peer.name: peer for peer in self.nodes}
        answers = self._put({peers[name]: question for name, question in questions.items()})
        return dict(zip(questions, answers, strict=True))

    def blame(self, node: str, error: errors.ProtocolError) -> errors.ProtocolError:
        return errors.ProtocolError(explain([(p, error) for p in self.nodes if p.name == node]))

    def total(self, question: Summable[Answer, Total] | Sequence[Summable[Answer, Total]]) -> Total:
        """`ask`, with the answers added up."""
        questions = [question] * len(self.nodes) if isinstance(question, Question) else question
        return questions[0].total(questions, self.ask(questions))

    def count_selected(self, place: int, cuts: Mapping[int, Any]) -> int | None:
        """How many statistics a rule's cuts select at one node, if that node's answers show it."""
        if not self._asked:
            return None
        found = 0
        for sign, cut in cuts.items():
            counts = (q[place].count_selected(a[place], sign, cut) for q, a in self._asked)
            if (count := next((count for count in counts if count is not None), None)) is None:
                return None
            found += count
        return found

    def _put(self, questions: dict[Peer, Question[Answer]]) -> list[Answer]:
        distinct = {id(question): question for question in questions.values()}
        encoded = {key: q.message(self.run).SerializeToString() for key, q in distinct.items()}
        requests = {peer: encoded[id(question)] for peer, question in questions.items()}
        keys = {peer: (peer.position, request) for peer, request in requests.items()}
        budgets = {p: questions[p].budget(p) for p in questions if keys[p] not in self._answers}
        kind = next(iter(questions.values()))
        if kind.cost_is_known:
            wanted = {peer: peer.link.payload_bits + bits for peer, bits in budgets.items()}
            self.check_caps(wanted, "its answer would take")
        deadline = self.deadline(REFUSED_LATER)

        async def put(peer: Peer) -> Any:
            return await peer.answer(kind, requests[peer], budgets[peer], deadline)

        asked = list(budgets)
        outcomes = self.exchange(kind.step, asked, put) if asked else []
        answers = self._answers if self._quorum < len(self.nodes) else dict(self._answers)
        for place, (peer, replies) in enumerate(zip(asked, outcomes, strict=True)):
            if not isinstance(replies, errors.StarfdrError):
                try:
                    answers[keys[peer]] = questions[peer].decode(peer, replies)
                except errors.ProtocolError as error:
                    outcomes[place] = error
        self.judge(asked, outcomes)
        self.check_caps({peer: peer.link.payload_bits for peer in asked}, "its answer took")
        return [answers[keys[peer]] for peer in questions]

    def exchange(
        self,
        step: str,
        peers: Sequence[Peer],
        work: Callable[[Peer], Awaitable[T]],
        bytes_each: int = 0,
    ) -> list[T | errors.StarfdrError]:
        """One round, entered in the ledger: each node's outcome, or its error."""
        started = time.monotonic()
        outcomes = loop.wait(each(peers, work, bytes_each))
        elapsed = time.monotonic() - started
        entry = Round(number=len(self.rounds) + 1, step=step, nodes=len(peers), seconds=elapsed)
        self.rounds.append(entry)
        self._book()
        if self.request.on_round:
            self.request.on_round(self.rounds[-1])
        return outcomes

    def _book(self) -> None:
        """Add what was sent since the last booking to the latest round."""
        spent = ledger.total(peer.link.cost for peer in self.listed)
        self.rounds[-1] = self.rounds[-1].plus(spent).plus(self._booked, -1)
        self._booked = spent

    def deadline(self, refused: float) -> Deadline:
        """While a node can be spared, a round takes at most a third of the time that is left."""
        now = time.monotonic()
        share = 1 / 3 if self._quorum < len(self.nodes) else 1
        return Deadline(now + (self.ends_at - now) * share, refused)

    def check_caps(self, in_all: dict[Peer, int], verb: str) -> None:
        failures: list[tuple[Peer, errors.StarfdrError]] = []
        for peer, drawn in in_all.items():
            own = peer.info.max_bits if peer.info.HasField("max_bits") else None
            its = "its max_bits" if peer.info.dataset else "its --max-bits"
            for name, cap in (("--budget-bits", self._budget_bits), (its, own)):
                if cap is not None and drawn > cap:
                    cause = (
                        f"{verb} the run to {drawn:,} bits, past {name} {cap:,}. "
                        "Raise that, or choose a cheaper method."
                    )
                    failures.append((peer, errors.BudgetError(cause)))
        if failures:
            raise errors.BudgetError(explain(failures))

    def judge(self, peers: Sequence[Peer], outcomes: Sequence[Any]) -> None:
        """Only silence is spared. A refusal may depend on a node's signs, so it ends the run."""
        pairs = zip(peers, outcomes, strict=True)
        failures = [
            (peer, error) for peer, error in pairs if isinstance(error, errors.StarfdrError)
        ]
        if fatal := [error for _, error in failures if not isinstance(error, errors.NetworkError)]:
            raise type(fatal[0])(explain(failures), code=fatal[0].reason)
        if not failures:
            return
        self.lost += failures
        gone = {peer for peer, _ in failures}
        self.nodes = [peer for peer in self.nodes if peer not in gone]
        if len(self.nodes) >= self._quorum:
            self._asked.clear()
            raise NodesLostError
        if self._quorum < len(self.offering):
            need = f"{counted(len(self.nodes), 'node')} answered; --min-nodes is {self._quorum}."
        elif self.is_masked:
            need = (
                "A sealed sum needs every site, and nothing was unmasked without one. A node whose "
                "seal no longer fits may not start, and its log says why."
            )
        else:
            need = "Every node is required, unless --min-nodes says otherwise."
        raise errors.NetworkError(f"{explain(self.lost)}\n{need}")

    def close(self, *, decided: bool, cause: str = "") -> None:
        """Free the run at the nodes that no decision will reach, and hang up."""
        deadline = Deadline(time.monotonic() + _CLOSING_SECONDS + len(self.listed) / 500, 0)
        gone, outside = {*self.without_dataset, *(peer for peer, _ in self.lost)}, set(self.outside)

        async def leave(peer: Peer) -> None:
            try:
                if peer.is_open and peer not in gone and (peer in outside or not decided):
                    await peer.leave(self.run, deadline, cause)
            finally:
                await peer.link.close()

        loop.wait(each(self.listed, leave))
        if self.rounds:
            self._book()
