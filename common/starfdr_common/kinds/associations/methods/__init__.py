"""The method for associations."""

from starfdr_common.kinds.associations import ASSOCIATIONS
from starfdr_common.kinds.associations.methods import open_sites, sealed
from starfdr_common.kinds.associations.methods.plan import AssociationsPlan
from starfdr_common.kinds.associations.questions.plain import Associations
from starfdr_common.kinds.associations.questions.sums import AssociationSums
from starfdr_common.methods.method import FromSum, Method

METHODS = (
    Method(
        name="association",
        aim="III",
        cost_class="O(m)",
        question=Associations,
        parameters=("jointly", "adjust", "p_below", "held_by", "all_rows"),
        decide=open_sites.association,
        description="fits the model of the pooled subjects from one sum of the sites' terms, so "
        "that no subject's row leaves its site",
        takes=(ASSOCIATIONS,),
        plan=AssociationsPlan,
        gives_q_values=True,
        joins_sides=True,
        alternative="two-sided",
        needs_open_sites=("jointly", "held_by"),
        from_sum=FromSum(AssociationSums, sealed.association, compare=sealed.compare),
    ),
)
