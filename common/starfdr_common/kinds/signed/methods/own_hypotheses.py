"""Which of each site's own hypotheses hold signal? This is the paper's Setting I."""

from functools import partial

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.errors import TooLargeError
from starfdr_common.kinds.signed.methods import outcomes
from starfdr_common.kinds.signed.methods.peeled import from_bins, from_units
from starfdr_common.kinds.signed.methods.plan import SignedPlan
from starfdr_common.kinds.signed.questions.bins import Bin
from starfdr_common.kinds.signed.questions.guided import Guided
from starfdr_common.kinds.signed.questions.probe import Probe
from starfdr_common.kinds.signed.questions.quantize import Quantize
from starfdr_common.kinds.signed.questions.raw import Raw
from starfdr_common.kinds.signed.questions.sample import Sample
from starfdr_common.kinds.signed.stats import guided
from starfdr_common.kinds.signed.stats.adaptive import peel
from starfdr_common.kinds.signed.stats.guided_model import LogOdds
from starfdr_common.kinds.signed.stats.mixture import MixtureRule
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import Network
from starfdr_common.stats.bc import barber_candes, could_pass_within, facing, tails_of
from starfdr_common.stats.levels import pool_levels
from starfdr_common.stats.search import Search


def pooled_bc(network: Network, plan: SignedPlan) -> Outcome:
    """Apply BC to all raw values in one place, as the baseline."""
    values = np.concatenate(network.ask(Raw(plan.scale)))
    return outcomes.from_threshold(barber_candes(tails_of(values), plan.sides), plan)


def quantized_bc(network: Network, plan: SignedPlan) -> Outcome:
    """Apply BC to the pooled signed levels (Algorithm 1)."""
    levels = network.ask([Quantize(q, plan.quantizer) for q in plan.qs])
    return outcomes.from_level(barber_candes(pool_levels(levels, plan.qs), plan.sides), plan)


def sampled_bc(network: Network, plan: SignedPlan) -> Outcome:
    """Apply BC to counts at L normalized thresholds (Algorithm 2)."""
    tails = network.total(Sample(plan.samples, plan.quantizer))
    return outcomes.above_sample(barber_candes(tails, plan.sides), plan)


def exact_bc(network: Network, plan: SignedPlan) -> Outcome:
    """Find pooled BC's selection, by asking for counts wherever a better threshold could lie."""
    sides = [side for level in plan.fdr_levels for side in plan.sides_at(level)]
    rule = partial(could_pass_within, sides)
    search = Search(rule, plan.landmarks, many_alphas=len(plan.fdr_levels) > 1)
    while ranges := search.next_probes():
        probe = Probe(ranges, plan.scale)
        search.learn(probe.keys, network.total(probe))
    return outcomes.from_threshold(barber_candes(search.tails(), plan.sides), plan)


def adaptive_bc(network: Network, plan: SignedPlan) -> Outcome:
    """Remove the lowest bin of ranks at one node after another, until BC's estimate passes."""
    counts = np.stack(network.ask(Bin(plan.samples)))
    peeled = {}
    for sign, alpha in plan.sides:
        negatives, positives = facing(counts[np.newaxis], sign)  # `peel` takes a batch of trials.
        peeled[sign] = peel(negatives, positives, alpha, MixtureRule)
    return from_bins(counts, peeled, plan)


def guided_bc(network: Network, plan: SignedPlan) -> Outcome:
    """Peel bins as adaptive-bc does, but for each stratum, in an order that sees magnitudes."""
    tags = [list(node.info.strata) for node in plan.nodes]
    if (count := len(set().union(*tags))) > limits.STRATA_PER_RUN:
        raise TooLargeError(
            f"The nodes have {count:,} different strata between them, and a run may have "
            f"{limits.STRATA_PER_RUN}. Give them the same names of strata, or the same --cuts."
        )
    answers = network.ask(Guided())
    bins = guided.Bins.of(answers, tags)
    model = partial(LogOdds, knockoffs=plan.knockoffs, by_rank=plan.scores is not None)
    left = {
        sign: guided.peel(bins, guided.negatives_of(answers, sign), alpha, model)
        for sign, alpha in plan.sides
    }
    return from_units(answers, bins, left, plan)
