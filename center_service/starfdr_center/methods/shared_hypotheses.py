"""The same hypotheses at every site, each tested across all. This is the paper's Setting III."""

from dataclasses import replace
from functools import partial

import numpy as np

from starfdr_center.methods.decisions import FromMeanLevel, FromSignTests
from starfdr_center.methods.plan import Network, Plan
from starfdr_common.questions.quantize import Quantize
from starfdr_common.stats.bc import barber_candes, tails_of
from starfdr_common.stats.levels import mean_levels, sum_levels
from starfdr_common.stats.sequential import benjamini_hochberg, seqstep, sign_tests_across


def averaged_bc(network: Network, plan: Plan) -> FromMeanLevel:
    """Algorithm 4: BC on each hypothesis's signed level, averaged over the nodes."""
    means = network.total([Quantize(q, plan.quantizer) for q in plan.qs])
    return FromMeanLevel(barber_candes(tails_of(means), plan.sides), means)


def sign_bh(network: Network, plan: Plan) -> FromSignTests:
    """Benjamini-Hochberg on each hypothesis's sign test. With one level, only signs are sent."""
    signs = network.ask(Quantize(1, plan.quantizer))
    selected = {
        sign: benjamini_hochberg(*sign_tests_across(signs, sign), alpha)
        for sign, alpha in plan.sides
    }
    return FromSignTests(selected, mean_levels(signs, [1] * len(signs)), "p-value")


def _sign_seqstep(network: Network, plan: Plan, *, selective: bool) -> FromSignTests:
    """SeqStep+ on each hypothesis's sign test, in the order of the summed unsigned levels."""
    levels = network.ask([Quantize(q, plan.quantizer) for q in plan.qs])
    order, denominator = sum_levels([np.abs(own) for own in levels], plan.qs)
    selected = {}
    for sign, alpha in plan.sides:
        p_values = sign_tests_across(levels, sign)
        found = seqstep(order, *p_values, alpha, plan.cutoff, selective=selective)
        selected[sign] = replace(found, stops=found.stops / (denominator * len(levels)))
    return FromSignTests(selected, mean_levels(levels, plan.qs), "mean unsigned level / q")


sign_seqstep = partial(_sign_seqstep, selective=False)
sign_selective_seqstep = partial(_sign_seqstep, selective=True)
