"""The summary of a run that has just been decided."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from starfdr_center.methods import METHODS
from starfdr_center.run import roster
from starfdr_center.run.network import RunNetwork, explain
from starfdr_center.run.options import RunOptions
from starfdr_center.run.roster import Roster
from starfdr_common import __version__
from starfdr_common.data.kind import P_VALUES
from starfdr_common.kinds.signed.methods import curves
from starfdr_common.kinds.signed.methods.outcomes import Outcome
from starfdr_common.methods.outcome import PooledOutcome
from starfdr_common.methods.plan import Plan
from starfdr_common.options import flag
from starfdr_common.protocol.messages import NO_DIRECTION, run_id
from starfdr_common.results.notices import LEFT_OUT, Notice
from starfdr_common.results.summary import NodeSummary, Summary
from starfdr_common.stats.units import bins_of
from starfdr_common.v1 import node_pb2 as pb

if TYPE_CHECKING:
    from starfdr_center.run.secure_sums import SecureSums

_INEXACT = {pb.OWN_KNOCKOFFS_APPROXIMATE, pb.OWN_KNOCKOFFS_GAUSSIAN}
_TUNABLE = {name for method in METHODS.values() for name in method.parameters}


def summarize(
    network: RunNetwork,
    listed: Roster,
    options: RunOptions,
    plan: Plan,
    outcome: Outcome,
    sums: SecureSums | None,
) -> Summary:
    method = options.chosen
    missing = [node.name for node, _ in network.lost] + list(listed.absent)
    doubts = outcome.doubts
    ids_digest = sums.ids_digest if sums else network.nodes[0].info.ids_digest
    chosen = {curve.direction: curve.chosen for curve in outcome.curves if outcome.one_threshold}
    alternative = options.side if plan.kind.has_directions else NO_DIRECTION
    summary = Summary(
        run_id=run_id(network.run),
        method=method.name,
        alpha=float(options.alpha),
        alternative=alternative,
        setting=method.setting,
        parameters={name: _parameter(name, plan) for name in method.parameters},
        guarantee="asymptotic" if outcome.p and outcome.p.asymptotic else "finite-sample",
        discoveries=outcome.discoveries,
        threshold=chosen.get(alternative),
        thresholds=chosen or None,
        reject=outcome.reject,
        p_value=float(outcome.p.value) if outcome.p else None,
        log10_p=outcome.p.log10 if outcome.p else None,
        explanation=outcome.explanation,
        rounds=len(network.rounds),
        seconds=time.monotonic() - network.request.since,
        started=network.request.started,
        missing_nodes=missing,
        notices=[*listed.notices, *doubts, *_notices(network, options, plan, outcome, missing)],
        nodes=list(_nodes(network, outcome)),
        round_costs=list(network.rounds),
        curves=outcome.curves,
        ids_digest=ids_digest.hex() if method.by_id else None,
        command=["starfdr", "run", *listed.words, *options.words("method", "alpha")],
        knockoffs=plan.knockoffs,
        scores=curves.scores_of(plan.nodes),
        doubts=list(dict.fromkeys(doubt.code for doubt in doubts)),
        dataset=options.dataset,
        analyst=network.analyst.name or None,
        readers=roster.readers(network.nodes),
        without_dataset=[node.name for node in network.without_dataset],
        left_out=list(listed.left_out),
        by_level=outcome.by_level,
        column=listed.column,
        secure_sum=sums is not None,
        cohort=sums.cohort.fingerprint if sums else None,
        weak_masks_at=[] if sums else None,
        seal=sums.seal.keys if sums else None,
        hypotheses=outcome.tests,
        version=__version__,
        data_kind=plan.kind.stated_name,
        slope=outcome.slope,
        histogram=outcome.histogram,
        shared=outcome.shared,
        q_values=outcome.q_values,
    )
    if outcome.pooled:
        summary = _with_pooled(summary, outcome.pooled, listed)
    else:
        summary = _with_own_knockoffs(summary, {node.info.own_knockoffs for node in network.nodes})
    return replace(summary, guarantee="none") if summary.in_doubt else summary


def _with_own_knockoffs(summary: Summary, made: set[pb.OwnKnockoffs.ValueType]) -> Summary:
    """For signed statistics that some nodes, or all, have made from their tables."""
    if not any(made):
        return summary
    parameters = summary.parameters | {"own_knockoffs": "all" if all(made) else "some"}
    guarantee = "approximate" if made & _INEXACT else summary.guarantee
    return replace(summary, parameters=parameters, guarantee=guarantee)


def _with_pooled(summary: Summary, pooled: PooledOutcome, listed: Roster) -> Summary:
    def is_news(notice: Notice) -> bool:
        """The reader of a local table has said which rows it left out."""
        return not (
            pooled.features and notice.code == LEFT_OUT and notice.nodes[0] in listed.repeated_ids
        )

    def with_example(notice: Notice) -> Notice:
        example = listed.repeated_ids.get(notice.nodes[0]) if notice.code == LEFT_OUT else None
        return replace(notice, facts=notice.facts | {"example": example}) if example else notice

    return replace(
        summary,
        parameters=pooled.parameters,
        guarantee=pooled.guarantee,
        threshold=pooled.threshold,
        thresholds={summary.alternative: pooled.threshold},
        notices=[with_example(notice) for notice in summary.notices if is_news(notice)],
        ids_digest=None,
        hypotheses=pooled.hypotheses,
        site_rows=pooled.sites,
        table=pooled.table,
        features=pooled.features,
    )


def _nodes(network: RunNetwork, outcome: Outcome) -> Iterator[NodeSummary]:
    for at, (node, rule) in enumerate(zip(network.nodes, outcome.rules, strict=True)):
        is_own = outcome.discoveries is not None and outcome.shared is None
        cuts = rule.cuts if outcome.counted_at is None else outcome.counted_at
        found = network.count_selected(at, cuts) if is_own else outcome.discoveries
        yield NodeSummary(
            name=node.name,
            address=node.link.address,
            size=node.size,
            budget_bits=node.budget_bits,
            discoveries=sum(map(len, rule.cuts.values())) if outcome.pooled else found,
            threshold=outcome.node_thresholds[at] if outcome.node_thresholds else None,
            p_value=outcome.node_p_values[at] if outcome.node_p_values else None,
            **node.link.cost.layers(),
        )


def _parameter(name: str, plan: Plan) -> Any:
    """Its value, or each node's where they differ."""
    by_node = {
        "levels": plan.qs,
        "p_levels": plan.ks,
        "bins": [bins_of(len(node.tags)) for node in plan.nodes],
        "strata": [max(len(node.tags), 1) for node in plan.nodes],
    }
    if each := by_node.get(name):
        by_name = {node.name: own for node, own in zip(plan.nodes, each, strict=True)}
        return each[0] if len(set(each)) == 1 else by_name
    value = plan.replications if name == "at_least" else getattr(plan, name)
    return float(value) if isinstance(value, Fraction) else value


def _notices(
    network: RunNetwork, options: RunOptions, plan: Plan, outcome: Outcome, missing: Sequence[str]
) -> Iterator[Notice]:
    method, count = options.chosen, len(plan.nodes)
    for name in sorted(_TUNABLE.intersection(options.changed()) - set(method.parameters)):
        yield Notice.no_effect(flag(name), method.name)
    if "p_levels" in method.parameters:
        pairs = zip(plan.nodes, plan.ks, strict=True)
        if coarse := [node.name for node, k in pairs if k * plan.sides[0].alpha < count]:
            yield Notice("coarse-p-levels", coarse, {"enough": count * plan.fewest_discoveries})
    counts = {node.knockoffs for node in plan.nodes}
    if len(counts) > 1:
        yield Notice("unequal-knockoffs", facts={"fewest": min(counts), "most": max(counts)})
    lower = [node.name for node in plan.nodes if node.better == "lower"]
    if 0 < len(lower) < count:
        yield Notice("mixed-scores", lower)
    if method.setting == "I" and roster.hold_the_same_names(network.nodes):
        if all(node.has_table for node in plan.nodes):
            yield Notice("same-features")
        elif all(node.kind in METHODS["meta-bc"].takes for node in plan.nodes):
            yield Notice("same-ids")
        elif plan.kind is P_VALUES:
            yield Notice("same-ids-of-p-values")
    if plan.sides[0].sign == 0 and plan.kind.has_signs:
        yield Notice("independent-nodes")
    yield from (*network.notices, *outcome.notices)
    if missing:
        evidence = {} if plan.kind.has_signs else {"evidence": plan.kind.words}
        yield Notice("missing-nodes", list(missing), {"causes": explain(network.lost)} | evidence)
    if lacking := [node.name for node in network.without_dataset]:
        yield Notice("without-dataset", lacking, {"dataset": options.dataset})
    if outside := [node.name for node in network.outside]:
        yield Notice("outside-cohort", outside, {"dataset": options.dataset})
    if plan.kind.has_signs and (
        rough := [node.name for node in network.nodes if node.info.own_knockoffs in _INEXACT]
    ):
        yield Notice("approximate-knockoffs", rough)
    if outcome.p and outcome.p.asymptotic:
        yield Notice("asymptotic")
