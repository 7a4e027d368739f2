"""Effects with their standard errors, as from a GWAS, for a meta-analysis."""

import math

from starfdr_common.data.kind import DataKind

EFFECTS = DataKind(
    name="effects",
    words="effects",
    purpose="The sites test the same hypotheses: pool their effects.",
    missing=math.nan,
    missing_words="left out at that site",
    default_method="meta-analysis",
    default_question="effects",
    raw_bits=128,
    has_estimates=True,
    is_listed=True,
    takes_folders=True,
    is_slow_to_read=True,
    reading_hint="A running site serves a table's effects only with --allow effects. Where their "
    "columns have unusual names, give --effect and --se, or --z.",
    sealing_hint="Name the column of effects in the config, as `effect`.",
)
KINDS = (EFFECTS,)
