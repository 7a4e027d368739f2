"""Delivering a decision to the nodes, retrying later, and collecting the discoveries they share."""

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
    """One attempt to deliver a decision, with the discoveries that the nodes share in return."""

    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self._counts = {node.name: node.discoveries for node in summary.nodes}
        self._shared: dict[str, bytes] = {}
        self._bits: Counter[str] = Counter()
        self._notices: list[Notice] = []

    async def send(self, peer: Peer, decision: bytes, deadline: Deadline) -> None:
        """Deliver the decision to one node, and fetch its discoveries if it shares them.

        A NetworkError is raised, so that a silent node is tried again later. A node that refuses to
        share has still confirmed, and only causes a notice.
        """
        if not await peer.decide(decision, deadline):
            return
        max_bytes = limits.SHARED_BYTES // len(self._counts)
        try:
            data = await peer.discoveries(int(self._summary.run_id, 16), max_bytes, deadline)
            self._bits[peer.name] = 8 * len(data)
            await loop.offload(partial(self._check_shared, data, self._counts[peer.name]))
        except errors.NetworkError:
            raise
        except errors.RunError as error:
            cause = printable(str(error)).removesuffix(".") + "."
            self._notices.append(Notice("not-shared", [peer.name], {"cause": cause}))
        else:
            self._shared[peer.name] = data

    def _check_shared(self, data: bytes, count: int | None) -> None:
        """Raise ProtocolError unless the shared discoveries agree with the run and with `count`."""
        shared = parse(pb.Discoveries, data)
        lengths = {
            len(shared.ids),
            len(shared.signs),
            *(len(column.cells) for column in shared.kept),
        }
        if self._summary.shared is None:
            lengths.add(len(shared.statistics))
            lengths |= {len(shared.q_values)} if self._summary.by_level else set()
        levels = [level.alpha for level in self._summary.by_level or ()]
        has_signs = self._summary.alternative != NO_DIRECTION
        is_valid = (
            (np.abs(np.array(shared.signs)) == has_signs).all()
            and not np.isnan(np.array(shared.statistics)).any()
            and np.isin(np.array(shared.q_values), levels).all()
        )
        # After a sealed sum, the center does not know a node's count.
        if len(lengths | ({count} - {None})) > 1 or not is_valid:
            raise errors.ProtocolError("what it sent does not fit its earlier answers")

    def add_to(self, summary: Summary) -> Summary:
        """Return the summary with what was shared, whose bits count as both payload and budget."""
        found = {**summary.found, **self._shared}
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
    """Send each node its decision in the run's last round, and return the updated summary.

    The network is closed afterwards, even on an error.
    """
    deadline, delivery = Deadline(network.ends_at, networks.REFUSED_LATER), Delivery(summary)
    # Only a masked run promises memory that does not grow with the nodes, so only it queues them.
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
        _with_outcome(replace(node, **peer.link.cost.layers()), failure)
        for node, peer, failure in zip(summary.nodes, network.nodes, failures, strict=True)
    ]
    summary = replace(summary, nodes=nodes, seconds=summary.seconds + network.rounds[-1].seconds)
    return _record(delivery.add_to(summary), [*summary.round_costs, network.rounds[-1]], history)


def resume(history: History, run_id: str, links: Sequence[Link], timeout: float) -> Summary:
    """Offer a stored decision to the nodes that lack it, and return the updated summary.

    Nodes are matched by name, so their addresses may have changed.
    """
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
    nodes = [_after_resume(node, offers, node.name in decisions) for node in summary.nodes]
    has_progressed = [node.delivered for node in nodes] != [
        node.delivered for node in summary.nodes
    ]
    *rounds, last = summary.round_costs
    entry = replace(network.rounds[-1], number=last.number + 1)
    if not has_progressed and last.step == entry.step:
        # A center may try for days, so fruitless attempts share one line of the ledger.
        entry = replace(entry.plus(last), number=last.number, seconds=entry.seconds + last.seconds)
    else:
        rounds.append(last)
    return _record(delivery.add_to(replace(summary, nodes=nodes)), [*rounds, entry], history)


def abandon(history: History, run_id: str) -> Summary:
    """Stop offering a stored decision, and return the run's summary, which records that."""
    summary = history.get(run_id)
    if summary.complete:
        raise errors.InputError(f"Run {run_id} is finished, so there is nothing to abandon.")
    waiting = [node.name for node in summary.nodes if not node.delivered]
    notice = Notice(ABANDONED, waiting, {"day": f"{datetime.now(UTC):%Y-%m-%d}"})
    others = [earlier for earlier in summary.notices if earlier.code != UNCONFIRMED]
    history.confirm(replace(summary, notices=[*others, notice]))
    return history.get(run_id)


def _with_outcome(node: NodeSummary, failure: errors.StarfdrError | None) -> NodeSummary:
    """Return the node's summary, marked as delivered or with the reason why it was not."""
    problem = None if failure is None else printable(str(failure))
    return replace(node, delivered=failure is None, problem=problem)


def _after_resume(
    node: NodeSummary, offers: Sequence[tuple[Peer, errors.StarfdrError | None]], is_awaited: bool
) -> NodeSummary:
    """Return a node's summary after a resumed delivery.

    `offers` holds each peer that was tried, with its error if it failed.
    """
    if node.delivered or not is_awaited:  # Another resume may have got there first.
        return _with_outcome(node, None)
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
            node = _with_outcome(
                replace(node.plus(peer.link.cost), address=peer.link.address), failure
            )
    return node


def _record(summary: Summary, rounds: list[Round], history: History | None) -> Summary:
    """Store the state of the delivery in the history, and return the summary with its rounds."""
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
