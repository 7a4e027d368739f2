"""The method for p-values."""

from starfdr_common.kinds.p_values import P_VALUES
from starfdr_common.kinds.p_values.methods.step_up import PValuePlan, exact_bh, exact_bh_on_a_grid
from starfdr_common.kinds.p_values.questions import ProbeLines
from starfdr_common.kinds.signed.questions.histogram import Histogram
from starfdr_common.methods.method import FromSum, Method

METHODS = (
    Method(
        name="exact-bh",
        aim="I",
        cost_class="O(log m) a probe",
        question=ProbeLines,
        parameters=("adjust",),
        decide=exact_bh,
        description="selects exactly what a step-up procedure selects on the pooled p-values, from "
        "counts at thresholds that the center narrows round by round",
        takes=(P_VALUES,),
        plan=PValuePlan,
        gives_q_values=True,
        from_sum=FromSum(
            Histogram,
            exact_bh_on_a_grid,
            "applies a step-up procedure to the pooled p-values, each rounded up to a fixed grid",
        ),
    ),
)
