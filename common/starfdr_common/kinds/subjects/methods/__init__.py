"""The method for raw tables."""

from starfdr_common.kinds.subjects import TABLE
from starfdr_common.kinds.subjects.methods.approvals import compare_tables
from starfdr_common.kinds.subjects.methods.joint_model import (
    joint_knockoffs,
    joint_knockoffs_of_sum,
)
from starfdr_common.kinds.subjects.methods.plan import SubjectsPlan
from starfdr_common.kinds.subjects.questions.plain import CrossProducts
from starfdr_common.kinds.subjects.questions.sums import ProductSums
from starfdr_common.methods.method import FromSum, Method

METHODS = (
    Method(
        name="joint-knockoffs",
        aim="III",
        cost_class="O(m²)",
        question=CrossProducts,
        parameters=("seed", "draws", "equal_noise"),
        decide=joint_knockoffs,
        description="sums the sites' cross-products, draws fixed-X knockoffs of the pooled rows "
        "from that sum, and selects by the difference of each feature's and its knockoff's lasso "
        "coefficients",
        takes=(TABLE,),
        plan=SubjectsPlan,
        joins_sides=True,
        names_hypotheses=True,
        builds_on_bc=True,
        alternative="two-sided",
        needs_open_sites=("equal_noise",),
        from_sum=FromSum(ProductSums, joint_knockoffs_of_sum, compare=compare_tables),
    ),
)
