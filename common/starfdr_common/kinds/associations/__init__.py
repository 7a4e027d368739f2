"""Tables of subjects and matrices of genes, whose features are each tested against an outcome."""

import math

from starfdr_common.data.kind import DataKind

ASSOCIATIONS = DataKind(
    name="associations",
    words="tables to test for associations",
    row_word="feature",
    missing=math.nan,
    missing_words="left out for that feature",
    default_method="association",
    default_question="association",
    has_estimates=True,
    is_listed=True,
    is_slow_to_read=True,
    reading_hint="A table is read for association if its --outcome has two values, so check that "
    "all sites code that alike. A site serves another outcome so only with --allow association.",
    sealing_hint="Give the config its `outcome`.",
)
KINDS = (ASSOCIATIONS,)
