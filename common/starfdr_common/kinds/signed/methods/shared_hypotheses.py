"""The same hypotheses at every site, each tested across all. This is the paper's Setting III."""

from dataclasses import replace
from functools import partial

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import TooLittleDataError
from starfdr_common.base.ids import agreed_order, ids_digest
from starfdr_common.base.text import counted
from starfdr_common.kinds.effects.messages_pb2 import Survey
from starfdr_common.kinds.effects.row_list import parsed_list
from starfdr_common.kinds.signed.axes import Axis
from starfdr_common.kinds.signed.methods.plan import SignedPlan
from starfdr_common.kinds.signed.methods.shared_outcomes import from_combined, from_sign_tests
from starfdr_common.kinds.signed.questions.quantize import BY_MEDIAN, Quantize
from starfdr_common.kinds.signed.stats import level_counts, meta, replication
from starfdr_common.kinds.signed.stats.meta_model import likelihood_ratio
from starfdr_common.kinds.signed.stats.sequential import (
    benjamini_hochberg,
    seqstep,
    sign_tests_across,
)
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import Network, SealedNetwork
from starfdr_common.results.notices import Notice
from starfdr_common.stats.levels import mean_levels, sum_levels

_LITTLE_WEIGHT = 0.25  # Nodes that are alike have 1.


def averaged_bc(network: Network, plan: SignedPlan) -> Outcome:
    """Apply BC to each hypothesis's signed level, averaged over the nodes (Algorithm 4)."""
    means = network.total([Quantize(q, plan.quantizer) for q in plan.qs])
    return from_combined(means, Axis.MEAN_LEVEL, plan)


def meta_bc(network: Network, plan: SignedPlan) -> Outcome:
    """Apply BC to a fitted likelihood ratio, or if two-sided to whether two halves agree."""
    if plan.alternative != "two-sided":
        return _by_likelihood_ratio(_median_levels(network, plan), plan)
    if len(plan.nodes) < 2:
        raise TooLittleDataError(
            "Two-sided, meta-bc compares two halves of the nodes, and there is only one node. Add "
            "another, or use exact-bc."
        )
    sums, votes = meta.halves(list(_median_levels(network, plan).values()))
    return from_combined(sums, Axis.PRODUCT, plan, {0: votes})


def _by_likelihood_ratio(levels: dict[str, Ints], plan: SignedPlan) -> Outcome:
    weights: list[float] = []
    model = partial(likelihood_ratio, on_weights=weights.extend)
    evidence = meta.combined(list(levels.values()), model)
    weighed = zip((name for name, codes in levels.items() if codes.any()), weights, strict=True)
    unheard = [name for name, weight in weighed if weight < _LITTLE_WEIGHT]
    outcome = from_combined(evidence, Axis.EVIDENCE, plan)
    return (
        replace(outcome, notices=[Notice("little-weight", sorted(unheard))]) if unheard else outcome
    )


def replicated_bc(network: Network, plan: SignedPlan) -> Outcome:
    """Apply BC to a strength that counts in favour where the sign holds at enough nodes."""
    _check_replications(plan)
    levels = list(_median_levels(network, plan).values())
    strengths = replication.strengths(levels, plan.replications)
    return _replicated(strengths, replication.margins(levels), plan)


def _check_replications(plan: SignedPlan) -> None:
    if (needed := plan.replications) > len(plan.nodes):
        raise TooLittleDataError(
            f"replicated-bc looks for signal at {needed:,} or more nodes, and the run has "
            f"{counted(len(plan.nodes), 'node')}. Add nodes, or lower --at-least."
        )


def _replicated(strengths: Floats, margins: Ints, plan: SignedPlan) -> Outcome:
    votes = {sign: replication.votes(sign * margins, plan.replications) for sign, _ in plan.sides}
    return from_combined(np.copysign(strengths, margins), Axis.SUMMED_SCORES, plan, votes)


def meta_bc_of_counts(network: SealedNetwork, plan: SignedPlan) -> Outcome:
    counts, sites = network.total(), len(plan.nodes)
    if plan.alternative != "two-sided":
        outcome = from_combined(level_counts.evidence(counts, sites), Axis.EVIDENCE, plan)
    else:
        sums, votes = level_counts.halves(counts, sites)
        outcome = from_combined(sums, Axis.PRODUCT, plan, {0: votes})
    return _with_ids(outcome, network, plan)


def replicated_bc_of_counts(network: SealedNetwork, plan: SignedPlan) -> Outcome:
    _check_replications(plan)
    tested = level_counts.strengths_and_margins(network.total(), plan.replications)
    return _with_ids(_replicated(*tested, plan), network, plan)


def _with_ids(outcome: Outcome, network: SealedNetwork, plan: SignedPlan) -> Outcome:
    """Name the discoveries, if the center has the list whose digest all sites have summed."""
    first = plan.nodes[0]
    data = plan.lists.get(first.list_facts(Survey).list_digest)
    if data is None or outcome.shared is None:
        return outcome
    ids = parsed_list(data, first.size)["id"]
    if ids_digest(ids := ids.gather(agreed_order(ids))) != network.ids_digest:
        return outcome
    named = replace(outcome.shared, ids=ids.gather(outcome.shared.places).to_list())
    return replace(outcome, shared=named)


def _median_levels(network: Network, plan: SignedPlan) -> dict[str, Ints]:
    """Return each node's levels, in an order that neither names nor their listing can change."""
    levels = network.ask(BY_MEDIAN)
    return {plan.nodes[place].name: levels[place] for place in meta.in_own_order(levels)}


def sign_bh(network: Network, plan: SignedPlan) -> Outcome:
    """Apply BH to each hypothesis's sign test. With one level, only signs are sent."""
    signs = network.ask(Quantize(1, plan.quantizer))
    selected = {
        sign: benjamini_hochberg(*sign_tests_across(signs, sign), alpha)
        for sign, alpha in plan.sides
    }
    return from_sign_tests(selected, mean_levels(signs, [1] * len(signs)), Axis.P_VALUE, plan)


def _sign_seqstep(network: Network, plan: SignedPlan, *, selective: bool) -> Outcome:
    """Apply SeqStep+ to each hypothesis's sign test, ordered by the summed unsigned levels."""
    levels = network.ask([Quantize(q, plan.quantizer) for q in plan.qs])
    order, denominator = sum_levels([np.abs(codes) for codes in levels], plan.qs)
    selected = {}
    for sign, alpha in plan.sides:
        p_values = sign_tests_across(levels, sign)
        found = seqstep(order, *p_values, alpha, plan.cutoff, selective=selective)
        selected[sign] = replace(found, stops=found.stops / (denominator * len(levels)))
    return from_sign_tests(selected, mean_levels(levels, plan.qs), Axis.MEAN_UNSIGNED_LEVEL, plan)


sign_seqstep = partial(_sign_seqstep, selective=False)
sign_selective_seqstep = partial(_sign_seqstep, selective=True)
