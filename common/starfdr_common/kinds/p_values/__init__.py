"""P-values of each site's own hypotheses, for the Benjamini-Hochberg procedure."""

import math

from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.effects import EFFECTS

P_VALUES = DataKind(
    name="p-values",
    words="p-values",
    purpose="Each site has hypotheses of its own: test them together.",
    missing=math.nan,
    missing_words="left out of the tests",
    default_method="exact-bh",
    default_question="probe",
    second=EFFECTS,
    reading_hint="If a file holds p-values, name their column with --p-value where it is read.",
    sealing_hint="Name the column in the config, as `p_value`.",
)
KINDS = (P_VALUES,)
