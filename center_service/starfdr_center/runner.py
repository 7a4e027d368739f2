"""One run from end to end: open, ask, store the decision, broadcast it."""

import math
import secrets
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from fractions import Fraction
from typing import Any

from starfdr_center import roster, scoring
from starfdr_center.delivery import broadcast
from starfdr_center.history import History
from starfdr_center.ledger import Round
from starfdr_center.link import Link
from starfdr_center.methods import METHODS, Method, method_for
from starfdr_center.methods.outcome import Outcome
from starfdr_center.network import Network, NodesLostError, explain
from starfdr_center.options import Options, flag
from starfdr_center.peer import Peer
from starfdr_center.summary import NodeSummary, Summary
from starfdr_common import limits, loop
from starfdr_common.errors import InputError, RunError, StarfdrError
from starfdr_common.messages import KINDS, run_id
from starfdr_common.text import listing
from starfdr_common.v1 import node_pb2 as pb

# Past the deadline, a round needs a moment to say which nodes were silent.
_GRACE_SECONDS = 1.0
_TUNABLE = {name for method in METHODS.values() for name in method.parameters}


def new_run() -> int:
    return secrets.randbits(64)


def execute(
    links: Sequence[Link],
    options: Options,
    *,
    run: int,
    history: History | None = None,
    on_round: Callable[[Round], None] | None = None,
    source: Sequence[str] = (),
    warnings: Sequence[str] = (),
    absent: Sequence[str] = (),
    repeated_ids: Mapping[str, str | None] | None = None,
) -> Summary:
    """Raises if nothing was decided. Otherwise the summary says which nodes have confirmed.

    `source` holds the words of `starfdr run` that name the nodes. `absent` names nodes that were
    expected but have no link. `repeated_ids` holds an example from each node in this process.
    """
    method = method_for(options)
    if not links:
        raise InputError("There are no nodes. Give files, --node HOST:PORT, or --center HOST:PORT.")
    if (options.min_nodes or 0) > len(links):
        raise InputError(f"--min-nodes is {options.min_nodes}, but there are {len(links)} nodes.")
    started, clock = datetime.now(UTC).isoformat(timespec="seconds"), time.monotonic()
    if history:
        history.begin(run_id(run), started, options)
    network = Network(
        links,
        run,
        options.timeout,
        min_nodes=options.min_nodes,
        budget_bits=options.budget_bits,
        on_round=on_round,
    )
    try:
        outcome = _within_deadline(network, lambda: _decide(network, method, options))
        summary = _summarize(network, method, options, outcome, started, absent)
        summary.seconds = time.monotonic() - clock
        doubts = roster.doubts(network.nodes, repeated_ids or {})
        summary.doubts = list(dict.fromkeys(code for code, _ in doubts))
        summary.warnings[:0] = [*warnings, *(text for _, text in doubts)]
        summary.command = ["starfdr", "run", *source, *options.words()]
        pairs = zip(network.nodes, outcome.rules, strict=True)
        decisions = {node.name: _decision(run, node, options, rule) for node, rule in pairs}
        if history:
            history.decide(summary, decisions)
    except BaseException as error:
        network.close(decided=False)
        if history:
            with suppress(RunError):
                why = str(error) if isinstance(error, StarfdrError) else "It was interrupted."
                history.fail(run_id(run), why)
        raise
    broadcast(network, summary, decisions, history)
    return summary


def _within_deadline(network: Network, work: Callable[[], Outcome]) -> Outcome:
    try:
        return loop.in_background(work).result(network.deadline + _GRACE_SECONDS - time.monotonic())
    except TimeoutError:
        names = listing([node.name for node in network.nodes])
        raise RunError(
            f"The center was still working on the answers of {names} at the deadline. "
            "Raise --timeout."
        ) from None


def _decide(network: Network, method: Method, options: Options) -> Outcome:
    network.open(
        pb.OpenRequest(
            protocol=limits.PROTOCOL,
            run=network.run,
            kind=KINDS[method.kind],
            seconds=math.ceil(options.timeout + _GRACE_SECONDS),
            by_id=method.setting == "III",
            budget_bits=options.budget_bits,
            heeds_knockoffs=True,
        )
    )
    roster.check_names(network.nodes)
    names = [node.name for node in network.nodes]
    options.levels.check("levels", names, len(network.listed))
    options.p_levels.check("p_levels", names, len(network.listed))
    scoring.check(network.nodes, method, options)
    if method.setting == "III":
        roster.check_ids(network.nodes)
    while True:  # Each pass loses a node, and the network raises once too few are left.
        with suppress(NodesLostError):
            own = replace(options, knockoffs=scoring.knockoffs(network.nodes))
            return scoring.finished(method.decide(network, own), network.nodes)


def _decision(run: int, node: Peer, options: Options, rule: dict[str, Any]) -> bytes:
    return pb.DecideRequest(
        protocol=limits.PROTOCOL,
        run=run,
        snapshot=node.info.snapshot,
        method=options.method,
        alpha=float(options.alpha),
        two_sided=options.alternative == "two-sided",
        **rule,
    ).SerializeToString()


def _parameters(
    nodes: Sequence[Peer], method: Method, options: Options, outcome: Outcome
) -> dict[str, Any]:
    parameters = {}
    for name in method.parameters:
        value = getattr(options, name)
        if each := outcome.per_node.get(name):
            by_name = {node.name: own for node, own in zip(nodes, each, strict=True)}
            value = each[0] if len(set(each)) == 1 else by_name
        parameters[name] = float(value) if isinstance(value, Fraction) else value
    return parameters


def _warnings(
    network: Network, method: Method, options: Options, outcome: Outcome, missing: list[str]
) -> list[str]:
    unused = sorted(_TUNABLE.intersection(options.changed()) - set(method.parameters))
    warnings = [f"{flag(name)} has no effect on {method.name}." for name in unused]
    warnings += outcome.warnings
    if method.setting == "I" and not any(node.info.knockoffs for node in network.nodes):
        warnings += roster.shared_ids_hint(network.nodes)
    if missing:
        warnings.append(
            f"The run went on without {listing(missing)}. Leaving a node out keeps the guarantee "
            f"only if its absence has nothing to do with its signs. {explain(network.lost)}".strip()
        )
    if outcome.p and outcome.p.asymptotic:
        warnings.append(
            "The guarantee is only asymptotic: Wilcoxon's p-value is a normal approximation here."
        )
    return warnings


def _summarize(
    network: Network,
    method: Method,
    options: Options,
    outcome: Outcome,
    started: str,
    absent: Sequence[str],
) -> Summary:
    nodes = [
        NodeSummary(
            name=node.name,
            address=node.link.address,
            size=node.size,
            budget_bits=node.budget_bits,
            discoveries=outcome.node_discoveries[at] if outcome.node_discoveries else None,
            threshold=outcome.node_thresholds[at] if outcome.node_thresholds else None,
            p_value=outcome.node_p_values[at] if outcome.node_p_values else None,
            **asdict(node.link.cost),
        )
        for at, node in enumerate(network.nodes)
    ]
    missing = [node.name for node, _ in network.lost] + list(absent)
    return Summary(
        run_id=run_id(network.run),
        method=method.name,
        alpha=float(options.alpha),
        alternative=options.alternative,
        setting=method.setting,
        parameters=_parameters(network.nodes, method, options, outcome),
        guarantee="asymptotic" if outcome.p and outcome.p.asymptotic else "finite-sample",
        discoveries=outcome.discoveries,
        threshold=(outcome.thresholds or {}).get(options.alternative),
        thresholds=outcome.thresholds,
        reject=outcome.reject,
        p_value=float(outcome.p.value) if outcome.p else None,
        log10_p=outcome.p.log10 if outcome.p else None,
        explanation=outcome.explanation,
        rounds=len(network.rounds),
        seconds=0.0,
        started=started,
        missing_nodes=missing,
        warnings=_warnings(network, method, options, outcome, missing),
        nodes=nodes,
        round_costs=list(network.rounds),
        curves=outcome.curves,
        ids_digest=network.nodes[0].info.ids_digest.hex() if method.setting == "III" else None,
        command=[],
        knockoffs=scoring.knockoffs(network.nodes),
        scores=scoring.scores_of(network.nodes),
        shared=outcome.shared,
    )
