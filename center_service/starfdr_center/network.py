"""Asking every node: rounds, the quorum, the deadline and the budgets.

Methods are plain functions on a worker thread. Only the exchanges run on the event loop.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from starfdr_center import ledger
from starfdr_center.ledger import Round
from starfdr_center.link import Link
from starfdr_center.peer import Patience, Peer
from starfdr_center.questions import Question
from starfdr_common import loop
from starfdr_common.errors import BudgetError, NetworkError, ProtocolError, StarfdrError
from starfdr_common.packing import check_length
from starfdr_common.text import counted, listing, printable
from starfdr_common.v1 import node_pb2 as pb

T = TypeVar("T")

# How long a port may stay closed: at the start, and later, when the node may be restarting.
REFUSED_AT_START = 3.0
REFUSED_LATER = 10.0
_CLOSING_SECONDS = 0.3


class NodesLostError(Exception):
    """Some nodes are gone but the quorum stands, so the method starts again without them."""


def explain(failures: Sequence[tuple[Peer, StarfdrError]]) -> str:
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


class Network:
    """`nodes` are those still taking part, in the order in which they were listed."""

    def __init__(
        self,
        links: Sequence[Link],
        run: int,
        timeout: float,
        *,
        min_nodes: int | None = None,
        budget_bits: int | None = None,
        on_round: Callable[[Round], None] | None = None,
    ) -> None:
        self.run = run
        self.listed = [Peer(link, position) for position, link in enumerate(links)]
        self.nodes = list(self.listed)
        self.lost: list[tuple[Peer, StarfdrError]] = []
        self.rounds: list[Round] = []
        self.deadline = time.monotonic() + timeout
        self._quorum = min_nodes or len(links)
        self._budget_bits = budget_bits
        self._on_round = on_round
        self._booked = ledger.Cost()
        # Answers are kept only if the method may have to start again.
        self._answers: dict[tuple[int, bytes], Any] = {}

    def open(self, request: pb.OpenRequest) -> None:
        patience = self._patience(REFUSED_AT_START)
        outcomes = self.exchange("open", self.nodes, lambda peer: peer.open(request, patience))
        with suppress(NodesLostError):
            self._judge(self.nodes, outcomes)

    def ask(self, question: Question[T]) -> list[T]:
        """Put a question to every node in one round, and return the answers in their order."""
        requests = {peer: question.request(self.run, peer) for peer in self.nodes}
        keys = {peer: (peer.position, r.SerializeToString()) for peer, r in requests.items()}
        budgets = {p: question.budget(p) for p in self.nodes if keys[p] not in self._answers}
        if question.cost_is_known:
            self._check_caps(budgets, "its answer would take")
        patience = self._patience(REFUSED_LATER)

        async def put(peer: Peer) -> Any:
            request, budget = requests[peer], budgets[peer]
            replies = await peer.call(question.rpc, request, question.reply, patience, budget)
            payloads = question.payloads(replies)
            for payload in payloads:
                check_length(payload)
            sent = sum(payload.length for payload in payloads)
            peer.link.cost.payload_bits += sent
            peer.budget_bits += budget
            if sent > budget:
                raise BudgetError(f"it sent {sent:,} bits, over its budget of {budget:,}")
            return payloads, replies

        asked = list(budgets)
        outcomes = self.exchange(question.step, asked, put) if asked else []
        answers = self._answers if self._quorum < len(self.nodes) else dict(self._answers)
        for place, (peer, outcome) in enumerate(zip(asked, outcomes, strict=True)):
            if not isinstance(outcome, StarfdrError):
                try:
                    answers[keys[peer]] = question.decode(peer, *outcome)
                except ProtocolError as error:
                    outcomes[place] = error
        self._judge(asked, outcomes)
        self._check_caps(dict.fromkeys(asked, 0), "its answer took")
        return [answers[keys[peer]] for peer in self.nodes]

    def refuse(self, nodes: Sequence[Peer], cause: str) -> ProtocolError:
        """The error for answers that cannot all be true."""
        return ProtocolError(explain([(peer, ProtocolError(cause)) for peer in nodes]))

    def exchange(
        self, step: str, peers: Sequence[Peer], work: Callable[[Peer], Awaitable[T]]
    ) -> list[T | StarfdrError]:
        """One round, entered in the ledger: each node's outcome, or its error."""
        started = time.monotonic()
        outcomes = loop.wait(each(peers, work))
        elapsed = time.monotonic() - started
        entry = Round(number=len(self.rounds) + 1, step=step, nodes=len(peers), seconds=elapsed)
        self.rounds.append(entry)
        self._book(entry)
        if self._on_round:
            self._on_round(entry)
        return outcomes

    def _book(self, entry: Round) -> None:
        spent = ledger.total(peer.link.cost for peer in self.listed)
        ledger.add(entry, spent)
        ledger.add(entry, self._booked, -1)
        self._booked = spent

    def _patience(self, refused: float) -> Patience:
        """While a node can be spared, a round takes at most a third of the time that is left."""
        now = time.monotonic()
        share = 1 / 3 if self._quorum < len(self.nodes) else 1
        return Patience(now + (self.deadline - now) * share, refused)

    def _check_caps(self, extra: dict[Peer, int], verb: str) -> None:
        failures: list[tuple[Peer, StarfdrError]] = []
        for peer, bits in extra.items():
            own = peer.info.max_bits if peer.info.HasField("max_bits") else None
            drawn = peer.link.cost.payload_bits + bits
            for name, cap in (("--budget-bits", self._budget_bits), ("its --max-bits", own)):
                if cap is not None and drawn > cap:
                    cause = (
                        f"{verb} the run to {drawn:,} bits, past {name} {cap:,}. "
                        "Raise that, or choose a cheaper method."
                    )
                    failures.append((peer, BudgetError(cause)))
        if failures:
            raise BudgetError(explain(failures))

    def _judge(self, peers: Sequence[Peer], outcomes: Sequence[Any]) -> None:
        """Only silence is spared. A refusal may depend on a node's signs, so it ends the run."""
        pairs = zip(peers, outcomes, strict=True)
        failures = [(peer, error) for peer, error in pairs if isinstance(error, StarfdrError)]
        if fatal := [error for _, error in failures if not isinstance(error, NetworkError)]:
            raise type(fatal[0])(explain(failures))
        if not failures:
            return
        self.lost += failures
        gone = {peer for peer, _ in failures}
        self.nodes = [peer for peer in self.nodes if peer not in gone]
        if len(self.nodes) >= self._quorum:
            raise NodesLostError
        if self._quorum < len(self.listed):
            need = f"{counted(len(self.nodes), 'node')} answered; --min-nodes is {self._quorum}."
        else:
            need = "Every node is required, unless --min-nodes says otherwise."
        raise NetworkError(f"{explain(self.lost)}\n{need}")

    def close(self, *, decided: bool) -> None:
        """Free the run at the nodes that no decision will reach, and hang up."""
        patience = Patience(time.monotonic() + _CLOSING_SECONDS + len(self.listed) / 500, 0)
        lost = {peer for peer, _ in self.lost}

        async def leave(peer: Peer) -> None:
            try:
                if peer.is_open and not decided and peer not in lost:
                    request = pb.CloseRequest(run=self.run)
                    await peer.call("Close", request, pb.CloseResponse, patience)
            finally:
                await peer.link.close()

        loop.wait(each(self.listed, leave))
        if self.rounds:
            self._book(self.rounds[-1])


async def each(
    peers: Sequence[Peer], work: Callable[[Peer], Awaitable[T]]
) -> list[T | StarfdrError]:
    """Do the work for all nodes at once."""

    async def one(peer: Peer) -> T | StarfdrError:
        try:
            return await work(peer)
        except StarfdrError as error:
            return error

    return await asyncio.gather(*map(one, peers))
