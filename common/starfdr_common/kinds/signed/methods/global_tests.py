"""Is there any signal at any site? This is the paper's Setting II."""

from starfdr_common.kinds.signed.methods import outcomes
from starfdr_common.kinds.signed.methods.own_hypotheses import quantized_bc, sampled_bc
from starfdr_common.kinds.signed.methods.plan import SignedPlan
from starfdr_common.kinds.signed.questions.p_value import LocalPValue, Test
from starfdr_common.kinds.signed.questions.quantize import Quantize
from starfdr_common.kinds.signed.questions.signs import CountSigns
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import Network
from starfdr_common.stats.levels import pool_levels
from starfdr_common.stats.pvalues import PValue, simes, wilcoxon_of_tails


def global_quantized_bc(network: Network, plan: SignedPlan) -> Outcome:
    return outcomes.if_any_selected(quantized_bc(network, plan), plan)


def global_sampled_bc(network: Network, plan: SignedPlan) -> Outcome:
    return outcomes.if_any_selected(sampled_bc(network, plan), plan)


def wilcoxon(network: Network, plan: SignedPlan) -> Outcome:
    """Apply Wilcoxon's signed-rank test to the pooled signed levels."""
    levels = network.ask([Quantize(q, plan.quantizer) for q in plan.qs])
    tails, asymptotic = pool_levels(levels, plan.qs), plan.wilcoxon == "asymptotic"
    return outcomes.from_p_values(
        [wilcoxon_of_tails(tails.facing(side.sign), asymptotic=asymptotic) for side in plan.sides],
        plan,
    )


def sign(network: Network, plan: SignedPlan) -> Outcome:
    """Apply the sign test to the pooled counts."""
    signs = network.total(CountSigns())
    return outcomes.from_p_values([signs.test(side.sign) for side in plan.sides], plan)


def wilcoxon_simes(network: Network, plan: SignedPlan) -> Outcome:
    exact_if_small = plan.wilcoxon == "auto"
    return _simes(network, plan, "wilcoxon_auto" if exact_if_small else "wilcoxon_asymptotic")


def sign_simes(network: Network, plan: SignedPlan) -> Outcome:
    return _simes(network, plan, "sign")


def _simes(network: Network, plan: SignedPlan, test: Test) -> Outcome:
    """Apply Simes' rule to each node's rounded p-value (Algorithm 3; Remark 1 is --censor)."""
    signs, alpha = [side.sign for side in plan.sides], plan.sides[0].alpha
    by_node = network.ask(
        [LocalPValue(test, k, signs, int(k * alpha) if plan.censor else None) for k in plan.ks]
    )
    asymptotic = any(tests[0].asymptotic for tests in by_node)
    combined = [simes([p.value for p in side]) for side in zip(*by_node, strict=True)]
    return outcomes.from_p_values(
        [PValue.exactly(p, asymptotic=asymptotic) for p in combined], plan, by_node
    )
