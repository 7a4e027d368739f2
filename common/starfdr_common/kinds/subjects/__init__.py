"""Raw tables with a row for each subject. Their features are the hypotheses."""

import math

from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.associations import ASSOCIATIONS
from starfdr_common.kinds.signed import SIGNED

TABLE = DataKind(
    name="table",
    words="raw tables",
    row_word="feature",
    missing=math.nan,
    missing_words="left out, with its row",
    default_method="joint-knockoffs",
    default_question="cross-products",
    has_estimates=True,
    is_slow_to_read=True,
    yields=SIGNED,
    second=ASSOCIATIONS,
    reading_hint="If a file has a row for each subject, give --outcome where it is read.",
    sealing_hint="Give the config an `outcome` that is a number, with over two values.",
)
KINDS = (TABLE,)
