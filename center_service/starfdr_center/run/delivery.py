"""Getting a decision to every node, at once or after a failure, and taking what they share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

import numpy as np

from starfdr_center.run import network as networks
from starfdr_center.run.network import RunNetwork, explain
from starfdr_center.run.options import RunOptions
from starfdr_center.run.request import RunRequest
from starfdr_center.storage.history import History
from starfdr_center.transport.link import Link
from starfdr_center.transport.peer import Deadline, Peer
from starfdr_common.base import errors, limits, loop
from starfdr_common.base.address import Route
from starfdr_common.base.text import printable
from starfdr_common.data.wording import ABANDONED, UNCONFIRMED
from starfdr_common.identity.analysts import Analyst
from starfdr_common.protocol.messages import NO_DIRECTION, parse
from starfdr_common.results.ledger import Round
from starfdr_common.results.notices import Notice
from starfdr_common.results.summary import NodeSummary, Summary, unconfirmed
from starfdr_common.v1 import node_pb2 as pb


class Delivery:
    """One attempt to deliver a decision."""

    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self._counts = {node.name: node.discoveries for node in summary.nodes}
        self._sent: dict[str, bytes] = {}
        self._bits: Counter[str] = Counter()
        self._notices: list[Notice] = []

    async def send(self, peer: Peer, decision: bytes, deadline: Deadline) -> None:
        """A node that falls silent is tried again. One that refuses to share has confirmed."""
        if not await peer.decide(decision, deadline):
            return
        room = limits.SHARED_BYTES // len(self._counts)
        try:
            data = await peer.discoveries(int(self._summary.run_id, 16), room, deadline)
            self._bits[peer.name] = 8 * len(data)
            await loop.aside(partial(self._check, data, self._counts[peer.name]))
        except errors.NetworkError:
            raise
        except errors.RunError as error:
            cause = printable(str(error)).removesuffix(".") + "."
            self._notices.append(Notice("not-shared", [peer.name], {"cause": cause}))
        else:
            self._sent[peer.name] = data

    def _check(self, data: bytes, count: int | None) -> None:
        found = parse(pb.Discoveries, data)
        lengths = {len(found.ids), len(found.signs), *(len(own.cells) for own in found.kept)}
        if self._summary.shared is None:
            lengths.add(len(found.statistics))
            lengths |= {len(found.q_values)} if self._summary.by_level else set()
        levels = [one.alpha for one in self._summary.by_level or ()]
        has_signs = self._summary.alternative != NO_DIRECTION
        is_valid = (
            (np.abs(np.array(found.signs)) == has_signs).all()
            and not np.isnan(np.array(found.statistics)).any()
            and np.isin(np.array(found.q_values), levels).all()
        )
        # After a sealed sum, the center does not know a node's count.
        if len(lengths | ({count} - {None})) > 1 or not is_valid:
            raise errors.ProtocolError("what it sent does not fit its earlier answers")

    def entered(self, summary: Summary) -> Summary:
        """With what was shared, whose bits count both as payload and as budget."""
        found = {**summary.found, **self._sent}
        nodes = [replace(n, budget_bits=n.budget_bits + self._bits[n.name]) for n in summary.nodes]
        return replace(
            summary,
            nodes=nodes,
            notices=[*summary.notices, *self._notices],
            shared_by=[node.name for node in summary.nodes if node.name in found],
            found=found,
        )


def broadcast(
    network: RunNetwork, summary: Summary, decisions: Mapping[str, bytes], history: History | None
) -> Summary:
    """The last round of a run. It closes the network."""
    deadline, delivery = Deadline(network.ends_at, networks.REFUSED_LATER), Delivery(summary)
    # Only a masked run keeps its memory from growing with the nodes, and so makes some wait.
    size = max(map(len, decisions.values())) if summary.secure_sum else 0
    try:
        failures = network.exchange(
            "decision",
            network.nodes,
            lambda peer: delivery.send(peer, decisions[peer.name], deadline),
            size,
        )
    finally:
        network.close(decided=True)
    nodes = [
        _answered(replace(node, **peer.link.cost.layers()), failure)
        for node, peer, failure in zip(summary.nodes, network.nodes, failures, strict=True)
    ]
    summary = replace(summary, nodes=nodes, seconds=summary.seconds + network.rounds[-1].seconds)
    return _record(delivery.entered(summary), [*summary.round_costs, network.rounds[-1]], history)


def resume(history: History, run_id: str, links: Sequence[Link], timeout: float) -> Summary:
    """Offer a stored decision again. Nodes are matched by name, so their addresses may change."""
    summary, decisions = history.get(run_id), history.undelivered(run_id)
    if summary.complete:
        return summary
    if summary.is_abandoned:
        raise errors.InputError(f"Run {run_id} was abandoned. Start a new run.")
    wanted = [link for link in links if link.name is None or link.name in decisions]
    analyst = Analyst(summary.analyst or "")
    request = RunRequest(RunOptions(), analyst=analyst, run=int(run_id, 16))
    network = RunNetwork(wanted, request, request.since + timeout)
    delivery = Delivery(summary)
    deadline = Deadline(network.ends_at, networks.REFUSED_AT_START)

    async def offer(peer: Peer) -> None:
        await peer.describe(deadline)
        if peer.name in decisions:
            await delivery.send(peer, decisions[peer.name], deadline)

    try:
        failures = network.exchange("decision, resumed", network.nodes, offer)
    finally:
        network.close(decided=True)
    offers = list(zip(network.nodes, failures, strict=True))
    nodes = [_after_offers(node, offers, node.name in decisions) for node in summary.nodes]
    progressed = [node.delivered for node in nodes] != [node.delivered for node in summary.nodes]
    *rounds, last = summary.round_costs
    entry = replace(network.rounds[-1], number=last.number + 1)
    if not progressed and last.step == entry.step:
        # A center may try for days, so fruitless attempts share one line of the ledger.
        entry = replace(entry.plus(last), number=last.number, seconds=entry.seconds + last.seconds)
    else:
        rounds.append(last)
    return _record(delivery.entered(replace(summary, nodes=nodes)), [*rounds, entry], history)


def abandon(history: History, run_id: str) -> Summary:
    """Stop offering a stored decision. The run stays in the history, and says what became of it."""
    summary = history.get(run_id)
    if summary.complete:
        raise errors.InputError(f"Run {run_id} is finished, so there is nothing to abandon.")
    waiting = [node.name for node in summary.nodes if not node.delivered]
    notice = Notice(ABANDONED, waiting, {"day": f"{datetime.now(UTC):%Y-%m-%d}"})
    others = [one for one in summary.notices if one.code != UNCONFIRMED]
    history.confirm(replace(summary, notices=[*others, notice]))
    return history.get(run_id)


def _answered(node: NodeSummary, failure: errors.StarfdrError | None) -> NodeSummary:
    problem = None if failure is None else printable(str(failure))
    return replace(node, delivered=failure is None, problem=problem)


def _after_offers(
    node: NodeSummary, offers: Sequence[tuple[Peer, errors.StarfdrError | None]], awaited: bool
) -> NodeSummary:
    if node.delivered or not awaited:  # Another resume may have got there first.
        return _answered(node, None)
    unnamed = [(peer, failure) for peer, failure in offers if failure and peer.link.name is None]
    unknown = "no node of this name is configured. Give its --node"
    if Route.of(node.address) is Route.DIALS_OUT:
        unknown = (
            "it dials out, and its calls are not taken here. Unless it was revoked, resume at the "
            "center that it dials"
        )
    problem = explain(unnamed) or f"{unknown}, or give up with `starfdr abandon`."
    node = replace(node, problem=problem)
    for peer, failure in offers:
        if peer.name == node.name and not node.delivered:
            node = _answered(replace(node.plus(peer.link.cost), address=peer.link.address), failure)
    return node


def _record(summary: Summary, rounds: list[Round], history: History | None) -> Summary:
    notices = [notice for notice in summary.notices if notice.code != UNCONFIRMED]
    if not summary.complete:
        notices.append(unconfirmed(summary.nodes, summary.run_id if history else None))
    summary = replace(summary, round_costs=rounds, rounds=len(rounds), notices=notices)
    if history:
        try:
            history.confirm(summary)
        except errors.RunError as error:
            return summary.noting(Notice("confirmations-not-stored", facts={"cause": str(error)}))
    return summary
