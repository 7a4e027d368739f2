"""The method for effects."""

from starfdr_common.kinds.effects import EFFECTS
from starfdr_common.kinds.effects.methods import approvals, pooled, summed
from starfdr_common.kinds.effects.methods.plan import EffectsPlan
from starfdr_common.kinds.effects.questions.plain import EffectsCells
from starfdr_common.kinds.effects.questions.sums import EffectsSums
from starfdr_common.methods.method import FromSum, Method

METHODS = (
    Method(
        name="meta-analysis",
        aim="III",
        cost_class="O(m)",
        question=EffectsCells,
        parameters=(
            "model",
            "adjust",
            "p_below",
            "at_least",
            "held_by",
            "genomic_control",
            "overlap",
            "locus_kb",
            "leave_one_out",
            "all_rows",
            "reverse",
        ),
        decide=pooled.meta_analysis,
        description="matches the sites' rows, and selects exactly what a meta-analysis of the "
        "pooled effects selects",
        takes=(EFFECTS,),
        plan=EffectsPlan,
        gives_q_values=True,
        needs_open_sites=(
            "model",
            "held_by",
            "genomic_control",
            "overlap",
            "leave_one_out",
            "reverse",
        ),
        joins_sides=True,
        alternative="two-sided",
        from_sum=FromSum(
            EffectsSums,
            summed.meta_analysis,
            "pools the effects of an agreed list of ids, from sums over the sites",
            approvals.compare_effects,
        ),
    ),
)
