"""Getting a decision to every node, at once or after a failure."""

import shlex
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from starfdr_center import ledger
from starfdr_center.history import History
from starfdr_center.link import Link
from starfdr_center.network import REFUSED_AT_START, REFUSED_LATER, Network, explain
from starfdr_center.peer import Patience, Peer
from starfdr_center.summary import Summary
from starfdr_common.errors import RunError, StarfdrError
from starfdr_common.text import listing, printable

_UNCONFIRMED = "The decision is not confirmed by "


def broadcast(
    network: Network, summary: Summary, decisions: Mapping[str, bytes], history: History | None
) -> None:
    """The last round of a run. It updates the summary, and closes the network."""
    patience = Patience(network.deadline, REFUSED_LATER)
    try:
        outcomes = network.exchange(
            "decision", network.nodes, lambda peer: peer.decide(decisions[peer.name], patience)
        )
    finally:
        network.close(decided=True)
    for node, peer, outcome in zip(summary.nodes, network.nodes, outcomes, strict=True):
        for layer in ledger.LAYERS:
            setattr(node, layer, getattr(peer.link.cost, layer))
        node.delivered = outcome is None
        node.problem = None if outcome is None else printable(str(outcome))
    summary.seconds += network.rounds[-1].seconds
    _record(summary, network.rounds[-1], history)


def resume(history: History, run_id: str, links: Sequence[Link], timeout: float) -> Summary:
    """Offer a stored decision again. Nodes are matched by name, so their addresses may change."""
    summary, decisions = history.get(run_id), history.undelivered(run_id)
    if summary.complete:
        return summary
    wanted = [link for link in links if link.name is None or link.name in decisions]
    network = Network(wanted, int(run_id, 16), timeout)
    patience = Patience(time.monotonic() + timeout, REFUSED_AT_START)

    async def offer(peer: Peer) -> None:
        await peer.describe(patience)
        if peer.name in decisions:
            await peer.decide(decisions[peer.name], patience)

    try:
        outcomes = network.exchange("decision, resumed", network.nodes, offer)
    finally:
        network.close(decided=True)
    offers = list(zip(network.nodes, outcomes, strict=True))
    unnamed = [(p, e) for p, e in offers if isinstance(e, StarfdrError) and p.link.name is None]
    progressed = False
    for node in (node for node in summary.nodes if not node.delivered):
        node.problem = explain(unnamed) or "no node of this name is configured. Give its --node."
        node.delivered = node.name not in decisions  # Another resume got there first.
        for peer, outcome in offers:
            if peer.name == node.name and not node.delivered:
                ledger.add(node, peer.link.cost)
                node.delivered, node.address = outcome is None, peer.link.address
                node.problem = printable(str(outcome))
        if node.delivered:
            node.problem, progressed = None, True
    entry = replace(network.rounds[-1], number=summary.rounds + 1)
    if not progressed and summary.round_costs[-1].step == entry.step:
        # A center may try for days, so fruitless attempts share one line of the ledger.
        earlier = summary.round_costs.pop()
        ledger.add(entry, earlier)
        entry.number, entry.seconds = earlier.number, entry.seconds + earlier.seconds
    _record(summary, entry, history)
    return summary


def add_resume_flags(summary: Summary, flags: Sequence[str]) -> None:
    """Make the advice to resume lead to the history that holds this run."""
    bare = f"`starfdr resume {summary.run_id}"
    full = " ".join([bare, *map(shlex.quote, flags)])
    summary.warnings = [text.replace(f"{bare}`", f"{full}`") for text in summary.warnings]


def _record(summary: Summary, entry: ledger.Round, history: History | None) -> None:
    summary.round_costs.append(entry)
    summary.rounds = len(summary.round_costs)
    summary.warnings = [text for text in summary.warnings if not text.startswith(_UNCONFIRMED)]
    if waiting := [node for node in summary.nodes if not node.delivered]:
        fix = f"Run `starfdr resume {summary.run_id}`." if history else "Run it again."
        summary.warnings.append(
            f"{_UNCONFIRMED}{listing([repr(node.name) for node in waiting])}. The guarantee holds "
            f"over the whole network, so the run is not finished. {fix} "
            f"At {waiting[0].name!r}: {waiting[0].problem}"
        )
    if history:
        try:
            history.confirm(summary)
        except RunError as error:
            summary.warnings.append(f"The confirmations were not stored. {error}")
