"""Signed statistics, such as knockoffs' W or the scores of targets and decoys: the paper's data."""

from dataclasses import replace

from starfdr_common.data.kind import DataKind

SIGNED = DataKind(
    name="signed",
    words="signed statistics",
    missing=0.0,
    missing_words="counted as zero",
    default_method="exact-bc",
    default_question="probe",
    has_signs=True,
)
COMPETITION = replace(SIGNED, name="competition", words="several knockoffs or decoys")
KINDS = (SIGNED, COMPETITION)
MOST_KNOCKOFFS = 10_000

# For what is valid only where a null's sign is a fair coin, and for what is valid regardless.
FAIR_COINS, ANY_KNOCKOFFS = (SIGNED,), KINDS
