"""One run from end to end: open, ask, store the decision, broadcast it."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, TypeVar

from starfdr_center.run import roster, stops
from starfdr_center.run.delivery import broadcast
from starfdr_center.run.network import GRACE_SECONDS, NodesLostError, RunNetwork
from starfdr_center.run.options import RunOptions
from starfdr_center.run.request import RunRequest
from starfdr_center.run.roster import Roster
from starfdr_center.run.start import open_run, request_for
from starfdr_center.run.summary import summarize
from starfdr_center.storage.history import History, RunEntry
from starfdr_center.storage.row_lists import RowLists
from starfdr_center.transport.status import chosen
from starfdr_common.base import errors, limits, loop
from starfdr_common.base.text import listing
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import Participant, Plan
from starfdr_common.options import declared
from starfdr_common.protocol.messages import run_id
from starfdr_common.results.summary import Summary
from starfdr_common.v1 import node_pb2 as pb

if TYPE_CHECKING:
    from starfdr_center.run.secure_sums import SecureSums

T = TypeVar("T")


@contextmanager
def recorded(history: History | None, request: RunRequest) -> Iterator[None]:
    """Enter a run in the history, and mark it as failed if the block raises.

    Wrap the whole run in this, so that the history lists it however early it fails.
    """
    options, name = request.options, run_id(request.run)
    if history:
        asked, analyst = (options.chosen.name, float(options.alpha)), request.analyst.name or None
        entry = RunEntry(name, request.started, *asked, "running", "", analyst, options.dataset)
        history.begin(entry, options.timeout)
    try:
        yield
    except BaseException as error:
        cause = str(error) if isinstance(error, errors.StarfdrError) else "It was interrupted."
        if history:
            history.fail(name, error.public if isinstance(error, stops.StopError) else cause)
        raise


def execute(listed: Roster, request: RunRequest, history: History | None = None) -> Summary:
    """Carry out a run, and return its summary, which says which nodes have confirmed.

    Raise only if nothing was decided. With a history, call this within `recorded`.
    """
    links, options = listed.links, request.options
    if not links:
        raise errors.OptionError(
            "There are no nodes. Give files, --node HOST:PORT, or --center HOST:PORT."
        )
    if options.sites:
        links = chosen(links, options.sites, options.timeout, request.analyst)
        others = [link.name or link.address for link in listed.links if link not in links]
        listed = replace(listed, left_out=others)
    if (options.min_nodes or 0) > len(links):
        there = "is 1 node" if len(links) == 1 else f"are {len(links)} nodes"
        raise errors.OptionError(f"--min-nodes is {options.min_nodes}, but there {there}.")
    network = RunNetwork(links, request, request.since + options.timeout, listed.sealed)
    try:
        options = open_run(network, options)
        if history and options.chosen is not request.options.chosen:
            history.name_method(run_id(request.run), options.chosen.name)
        plan, outcome, sums = _within_deadline(
            network, partial(_decide, network, listed, options, history)
        )
        stops.check(outcome.doubts, {*options.accept, *plan.settled_stops})
        summary = summarize(network, listed, options, plan, outcome, sums)
        decisions = _decisions(network, options, outcome)
        if history:
            history.decide(summary, decisions)
    except BaseException as error:
        cause = str(error) if isinstance(error, errors.RunError) else ""
        network.close(decided=False, cause=cause)
        raise
    return broadcast(network, summary, decisions, history)


def _within_deadline(network: RunNetwork, work: Callable[[Callable[[], None]], T]) -> T:
    """Return the result of `work` on another thread, or raise RunError at the run's deadline.

    `work` is given a checkpoint to call now and then, which raises once nobody waits for it.
    """
    has_ended = threading.Event()

    def checkpoint() -> None:
        if has_ended.is_set():
            raise CancelledError

    try:
        future = loop.in_background(partial(work, checkpoint))
        return future.result(network.ends_at + GRACE_SECONDS - time.monotonic())
    except TimeoutError:
        names = listing([node.name for node in network.nodes])
        raise errors.RunError(
            f"The center was still working on the answers of {names} at the deadline. "
            "Raise --timeout."
        ) from None
    finally:
        has_ended.set()


def _decide(
    network: RunNetwork,
    listed: Roster,
    options: RunOptions,
    history: History | None,
    checkpoint: Callable[[], None],
) -> tuple[Plan, Outcome, SecureSums | None]:
    """Apply the method, and return its plan, its outcome and any secure sums that it used.

    The method starts again whenever a node is lost and the quorum stands.
    """
    method, sums = options.chosen, None
    if network.is_masked:
        from starfdr_center.run.secure_sums import SecureSums

        sums = SecureSums(network, request_for(network, options))
    while True:  # Each pass loses a node, and the network raises once too few are left.
        plan = _plan(network, listed, options, history, checkpoint)
        plan.check()
        if method.by_id and (sums or not plan.kind.is_listed):
            roster.check_ids(network.nodes)
        doubts = plan.doubts([*sums.doubts] if sums else stops.reported(plan.nodes))
        stops.check(doubts, {*options.accept, *plan.settled_stops})
        with suppress(NodesLostError):
            if sums and method.from_sum:
                outcome = method.from_sum.decide(sums, plan)
                outcome = replace(outcome, notices=[*sums.warnings, *outcome.notices])
                doubts = plan.doubts(sums.doubts)
            else:
                outcome = method.decide(network, plan)
            outcome, known = plan.completed(outcome, network), {doubt.code for doubt in doubts}
            doubts += [doubt for doubt in outcome.doubts if doubt.code not in known]
            return plan, replace(outcome, doubts=doubts), sums


def _plan(
    network: RunNetwork,
    listed: Roster,
    options: RunOptions,
    history: History | None,
    checkpoint: Callable[[], None],
) -> Plan:
    """Return the method's plan for the nodes that still take part."""
    method = options.chosen
    plan_options = {name: getattr(options, name) for name in declared(method.plan)}
    plan_options["alternative"] = options.side
    return method.plan(
        method=method,
        nodes=[
            Participant(node.name, node.position, node.kind, node.info, listed.local.get(node.name))
            for node in network.nodes
        ],
        is_sealed=network.is_masked,
        is_stored=history is not None,
        hypotheses=listed.hypotheses,
        lists=history.row_lists if history else RowLists(),
        checkpoint=checkpoint,
        **plan_options,
    )


def _decisions(network: RunNetwork, options: RunOptions, outcome: Outcome) -> dict[str, bytes]:
    """Return each node's serialized DecideRequest, by name.

    A rule that several nodes share is encoded once, and identical requests are held once.
    """
    distinct = {id(rule): rule for rule in outcome.rules}
    messages = {key: rule.message() for key, rule in distinct.items()}

    @cache
    def encoded(rule: int, snapshot: int) -> bytes:
        request = pb.DecideRequest(
            protocol=limits.PROTOCOL,
            run=network.run,
            snapshot=snapshot,
            method=options.chosen.name,
            alpha=float(options.alpha),
            two_sided=options.side == "two-sided",
        )
        request.MergeFrom(messages[rule])
        if len(decision := request.SerializeToString()) > limits.DECISION_BYTES:
            raise errors.RunError(
                f"The decision would take more than the {limits.DECISION_BYTES:,} bytes that a "
                "node accepts. Drop --q-values, or lower --alpha."
            )
        return decision

    pairs = zip(network.nodes, outcome.rules, strict=True)
    return {node.name: encoded(id(rule), node.info.snapshot) for node, rule in pairs}
