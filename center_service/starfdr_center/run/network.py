"""The network that a method sees: rounds of questions, under a quorum, a deadline and budgets.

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

# Seconds for which a node may refuse connections. Later in a run it may be restarting.
REFUSED_AT_START = 3.0
REFUSED_LATER = 10.0
GRACE_SECONDS = 1.0  # Past the deadline, a round needs a moment to say which nodes were silent.
_CLOSING_SECONDS = 0.3


class NodesLostError(Exception):
    """Some nodes are gone but the quorum stands, so the method starts again without them."""


def explain(failures: Sequence[tuple[Peer, errors.StarfdrError]]) -> str:
    """Return a message with one line for each distinct cause, which names the nodes it hit."""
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
    """The nodes of one run, which it asks in rounds.

    `listed` holds every node in the user's order. Opening the run splits them into those
    `without_dataset`, those `outside` the seal, and those `offering` the dataset. `nodes` are the
    offering ones that still take part, and `lost` those that fell silent.
    """

    def __init__(
        self, links: Sequence[Link], request: RunRequest, ends_at: float, sealed: Sequence[str] = ()
    ) -> None:
        self.request, self.ends_at, self._sealed = request, ends_at, sealed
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
        self._cost_so_far = ledger.Cost()
        # Answers are kept only if the method may have to start again.
        self._cached_answers: dict[tuple[int, bytes], Any] = {}
        # Each node's question and its answer, for each round since the method last started.
        self._asked: list[tuple[Sequence[Question[Any]], list[Any]]] = []

    @property
    def _quorum(self) -> int:
        return self._min_nodes or len(self.offering)

    @property
    def is_masked(self) -> bool:
        """Whether the dataset is sealed, so that the nodes give only a masked sum."""
        return any(peer.is_masked for peer in self.offering)

    def open(self, request: pb.OpenRequest) -> None:
        """Open the run at every listed node, and work out which of them take part.

        A silent node might have the dataset, so it counts as needed unless it is outside the seal.
        """
        deadline = self.deadline(REFUSED_AT_START)
        outcomes = self.exchange("open", self.listed, lambda peer: peer.offers(request, deadline))
        by_peer = dict(zip(self.listed, outcomes, strict=True))
        self.without_dataset = [peer for peer in self.listed if by_peer[peer] is False]
        self.offering = [peer for peer in self.listed if by_peer[peer] is not False]
        if members := set(whole_cohort(self.offering) or self._of_a_broken_seal()):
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

    def _of_a_broken_seal(self) -> list[Peer]:
        """Return the nodes that a sealed run's error may blame, or none if that is not known."""
        if not (self._sealed and self.is_masked):
            return []
        return [p for p in self.offering if p.is_masked or p.link.name in (None, *self._sealed)]

    def ask(self, question: Question[Answer] | Sequence[Question[Answer]]) -> list[Answer]:
        """Ask every node in one round, and return the answers in the order of `nodes`.

        `question` is one for all nodes, or a list with one for each. Raise ProtocolError if a node
        contradicts its earlier answers, and NodesLostError if the method must start again.
        """
        questions = [question] * len(self.nodes) if isinstance(question, Question) else question
        answers = self._ask_each(dict(zip(self.nodes, questions, strict=True)))
        self._asked.append((questions, answers))
        rounds = [(asked[0], answered) for asked, answered in self._asked]
        if causes := type(questions[0]).check_rounds(rounds):
            inconsistent = [
                (self.nodes[index], errors.ProtocolError(cause)) for index, cause in causes.items()
            ]
            raise errors.ProtocolError(explain(inconsistent))
        return answers

    @property
    def last_answers(self) -> list[Any]:
        """The nodes' answers to the latest call of `ask`."""
        return self._asked[-1][1]

    def ask_some(self, questions: Mapping[str, Question[Answer]]) -> dict[str, Answer]:
        """Ask the named nodes in one round, and return their answers by name.

        These answers play no part in `count_selected`.
        """
        if not questions:
            return {}
        peers = {peer.name: peer for peer in self.nodes}
        answers = self._ask_each({peers[name]: question for name, question in questions.items()})
        return dict(zip(questions, answers, strict=True))

    def blame(self, node: str, error: errors.ProtocolError) -> errors.ProtocolError:
        """Return the error again, with a message that names the node at fault."""
        return errors.ProtocolError(explain([(p, error) for p in self.nodes if p.name == node]))

    def total(self, question: Summable[Answer, Total] | Sequence[Summable[Answer, Total]]) -> Total:
        """Ask as `ask` does, and return the total of the answers."""
        questions = [question] * len(self.nodes) if isinstance(question, Question) else question
        return questions[0].total(questions, self.ask(questions))

    def count_selected(self, place: int, cuts: Mapping[int, Any]) -> int | None:
        """Return how many statistics the cutoffs select at `nodes[place]`.

        `cuts` holds a cutoff for each sign. Return None if the node's answers do not show the
        count.
        """
        if not self._asked:
            return None
        selected = 0
        for sign, cut in cuts.items():
            counts = (q[place].count_selected(a[place], sign, cut) for q, a in self._asked)
            if (count := next((count for count in counts if count is not None), None)) is None:
                return None
            selected += count
        return selected

    def _ask_each(self, questions: dict[Peer, Question[Answer]]) -> list[Answer]:
        """Send each node its question, and return the decoded answers in the same order.

        A node is not asked again what it answered before the method restarted.
        """
        distinct = {id(question): question for question in questions.values()}
        encoded = {key: q.message(self.run).SerializeToString() for key, q in distinct.items()}
        requests = {peer: encoded[id(question)] for peer, question in questions.items()}
        keys = {peer: (peer.position, request) for peer, request in requests.items()}
        budgets = {
            p: questions[p].budget(p) for p in questions if keys[p] not in self._cached_answers
        }
        first = next(iter(questions.values()))
        if first.cost_is_known:
            wanted = {peer: peer.link.payload_bits + bits for peer, bits in budgets.items()}
            self.check_caps(wanted, "its answer would take")
        deadline = self.deadline(REFUSED_LATER)

        async def ask_one(peer: Peer) -> Any:
            return await peer.answer(first, requests[peer], budgets[peer], deadline)

        asked = list(budgets)
        outcomes = self.exchange(first.step, asked, ask_one) if asked else []
        answers = (
            self._cached_answers if self._quorum < len(self.nodes) else dict(self._cached_answers)
        )
        for index, (peer, replies) in enumerate(zip(asked, outcomes, strict=True)):
            if not isinstance(replies, errors.StarfdrError):
                try:
                    answers[keys[peer]] = questions[peer].decode(peer, replies)
                except errors.ProtocolError as error:
                    outcomes[index] = error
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
        """Run `work` for each peer as one round of the ledger, and return each outcome or error.

        `bytes_each` is the memory that one peer's work holds, which limits how many run at once.
        """
        started = time.monotonic()
        outcomes = loop.wait(each(peers, work, bytes_each))
        elapsed = time.monotonic() - started
        entry = Round(number=len(self.rounds) + 1, step=step, nodes=len(peers), seconds=elapsed)
        self.rounds.append(entry)
        self._update_ledger()
        if self.request.on_round:
            self.request.on_round(self.rounds[-1])
        return outcomes

    def _update_ledger(self) -> None:
        """Add the traffic since the last call to the latest round's cost."""
        spent = ledger.total(peer.link.cost for peer in self.listed)
        self.rounds[-1] = self.rounds[-1].plus(spent).plus(self._cost_so_far, -1)
        self._cost_so_far = spent

    def deadline(self, refused: float) -> Deadline:
        """Return the deadline of the next round.

        While the quorum can spare a node, a round gets a third of the remaining time, and else all.
        """
        now = time.monotonic()
        share = 1 / 3 if self._quorum < len(self.nodes) else 1
        return Deadline(now + (self.ends_at - now) * share, refused)

    def check_caps(self, total_bits: dict[Peer, int], verb: str) -> None:
        """Raise BudgetError if a node's total for the run exceeds --budget-bits or its own cap.

        `verb` begins the message, and says whether the bits were sent or would be.
        """
        failures: list[tuple[Peer, errors.StarfdrError]] = []
        for peer, bits in total_bits.items():
            node_cap = peer.info.max_bits if peer.info.HasField("max_bits") else None
            node_cap_name = "its max_bits" if peer.info.dataset else "its --max-bits"
            for name, cap in (("--budget-bits", self._budget_bits), (node_cap_name, node_cap)):
                if cap is not None and bits > cap:
                    cause = (
                        f"{verb} the run to {bits:,} bits, past {name} {cap:,}. "
                        "Raise that, or choose a cheaper method."
                    )
                    failures.append((peer, errors.BudgetError(cause)))
        if failures:
            raise errors.BudgetError(explain(failures))

    def judge(self, peers: Sequence[Peer], outcomes: Sequence[Any]) -> None:
        """Drop the nodes that were silent in a round, and raise if there was any failure.

        Raise NodesLostError if the quorum still stands, and NetworkError if not. Any other failure
        ends the run: a refusal may depend on a node's signs, so dropping that node could bias it.
        """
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
                "A sealed sum needs every site, and nothing was unmasked without one. `starfdr "
                "status` says why a node is down."
            )
        else:
            need = "Every node is required, unless --min-nodes says otherwise."
        raise errors.NetworkError(f"{explain(self.lost)}\n{need}")

    def close(self, *, decided: bool, cause: str = "") -> None:
        """Close the run at the nodes that no decision will reach, and release every link."""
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
            self._update_ledger()
