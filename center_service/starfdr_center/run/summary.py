"""The summary of a run that has just been decided."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from starfdr_center.methods import METHODS
from starfdr_center.run import roster
from starfdr_center.run.network import RunNetwork, explain
from starfdr_center.run.options import RunOptions
from starfdr_center.run.roster import Roster
from starfdr_common import __version__
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import Plan
from starfdr_common.options import flag
from starfdr_common.protocol.messages import NO_DIRECTION, run_id
from starfdr_common.protocol.rules import Hypotheses
from starfdr_common.results.details import details_type
from starfdr_common.results.notices import Notice
from starfdr_common.results.summary import Findings, NodeSummary, Summary, arguments_of

if TYPE_CHECKING:
    from starfdr_center.run.secure_sums import SecureSums

_TUNABLE = {name for method in METHODS.values() for name in method.parameters}


def summarize(
    network: RunNetwork,
    listed: Roster,
    options: RunOptions,
    plan: Plan,
    outcome: Outcome,
    sums: SecureSums | None,
) -> Summary:
    """Return the summary as it stands before any node has heard of the decision."""
    method = options.chosen
    missing = [node.name for node, _ in network.lost] + list(listed.absent)
    doubts = outcome.doubts
    ids_digest = sums.ids_digest if sums else network.nodes[0].info.ids_digest
    alternative = options.side if plan.kind.has_directions else NO_DIRECTION
    columns = {node.local.dataset.column if node.local else None for node in plan.nodes}
    notices = [*listed.notices, *doubts, *_notices(network, options, plan, outcome, missing)]
    summary = Summary(
        **arguments_of(outcome, Findings, notices=notices, thresholds=outcome.thresholds or None),
        run_id=run_id(network.run),
        method=method.name,
        alpha=float(options.alpha),
        alternative=alternative,
        setting=method.setting,
        parameters=plan.parameters() if outcome.parameters is None else outcome.parameters,
        threshold=(outcome.thresholds or {}).get(alternative),
        rounds=len(network.rounds),
        seconds=time.monotonic() - network.request.since,
        started=network.request.started,
        missing_nodes=missing,
        nodes=list(_nodes(network, outcome, bool(sums and sums.seal.held_by))),
        round_costs=list(network.rounds),
        ids_digest=ids_digest.hex() if method.by_id and not plan.kind.is_listed else None,
        command=["starfdr", "run", *listed.words, *options.words("method", "alpha")],
        doubts=list(dict.fromkeys(doubt.code for doubt in doubts)),
        dataset=options.dataset,
        analyst=network.analyst.name or None,
        readers=roster.readers(network.nodes),
        without_dataset=[node.name for node in network.without_dataset],
        left_out=list(listed.left_out),
        column=columns.pop() if len(columns) == 1 else None,
        secure_sum=sums is not None,
        cohort=sums.cohort.fingerprint if sums else None,
        weak_masks_at=[] if sums else None,
        seal=sums.seal.keys if sums else None,
        version=__version__,
        data_kind=plan.kind.stated_name,
        details=outcome.details or details_type(plan.kind)(),
    )
    return replace(summary, guarantee="none") if summary.in_doubt else summary


def _nodes(network: RunNetwork, outcome: Outcome, is_partly_held: bool) -> Iterator[NodeSummary]:
    """Yield each node's summary. A list that `is_partly_held` has discoveries that a site lacks."""
    for at, (node, rule) in enumerate(zip(network.nodes, outcome.rules, strict=True)):
        found = outcome.discoveries
        if isinstance(rule, Hypotheses):
            found = None if is_partly_held else sum(map(len, rule.cuts.values()))
        elif found is not None:
            cuts = rule.cuts if outcome.counted_at is None else outcome.counted_at
            found = network.count_selected(at, cuts)
        yield NodeSummary(
            name=node.name,
            address=node.link.address,
            size=node.size,
            budget_bits=node.budget_bits,
            discoveries=found,
            threshold=outcome.node_thresholds[at] if outcome.node_thresholds else None,
            p_value=outcome.node_p_values[at] if outcome.node_p_values else None,
            **node.link.cost.layers(),
        )


def _notices(
    network: RunNetwork, options: RunOptions, plan: Plan, outcome: Outcome, missing: Sequence[str]
) -> Iterator[Notice]:
    method = options.chosen
    for name in sorted(_TUNABLE.intersection(options.changed()) - set(method.parameters)):
        yield Notice.no_effect(flag(name), method.name)
    yield from (*network.notices, *outcome.notices)
    if missing:
        evidence = {} if plan.kind.has_signs else {"evidence": plan.kind.words}
        yield Notice("missing-nodes", list(missing), {"causes": explain(network.lost)} | evidence)
    if lacking := [node.name for node in network.without_dataset]:
        yield Notice("without-dataset", lacking, {"dataset": options.dataset})
    if outside := [node.name for node in network.outside]:
        yield Notice("outside-cohort", outside, {"dataset": options.dataset})
