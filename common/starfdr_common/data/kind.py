"""The kinds of data. A dataset declares its own. A method or a question says which it takes."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

from starfdr_common.v1 import node_pb2 as pb


@dataclass(frozen=True, kw_only=True)
class DataKind:
    """What a dataset's numbers are, and what follows from that.

    `words` complete "There are". A missing value is held as `missing`, and `missing_words` tell
    the user. `assumption` completes "It assumes that", and may name {null} and {knockoffs},
    or for a table {same} and {where}.
    A report adds the `caution` to it.
    """

    name: str
    code: pb.DataKind.ValueType
    words: str
    missing: float
    missing_words: str
    default_method: str
    default_question: str  # What a site must allow for that method.
    assumption: str
    has_signs: bool  # Whether its evidence lies in the signs, so that nulls mirror each other.
    has_estimates: bool = False  # Whether each row estimates an effect, of either sign.
    caution: str = ""
    yields: "DataKind | None" = None  # What a node can also make of it, and serve in its place.
    raw_bits: int = 64  # What one row would take if it were sent as it is.

    @property
    def has_directions(self) -> bool:
        """Whether a discovery is of a positive or a negative effect."""
        return self.has_signs or self.has_estimates

    @property
    def stated_name(self) -> str | None:
        """The `data_kind` of a result or a status, which is None for signed data and scores."""
        return None if self.has_signs else self.name

    def serves(self, takes: Collection["DataKind"]) -> bool:
        return self in takes or self.yields in takes


SIGNED = DataKind(
    name="signed",
    code=pb.DATA_KIND_SIGNED,
    words="signed statistics",
    missing=0.0,
    missing_words="counted as zero",
    default_method="exact-bc",
    default_question="probe",
    assumption="each {null}'s sign is a fair coin, independent of all sizes and of the other "
    "hypotheses",
    has_signs=True,
    caution="Knockoff statistics and target-decoy winners are built to meet that assumption. Fold "
    "changes and t-statistics from shared subjects often do not.",
)
COMPETITION = replace(
    SIGNED,
    name="competition",
    code=pb.DATA_KIND_COMPETITION,
    words="several knockoffs or decoys",
    assumption="each null is no likelier to win than any of its {knockoffs} knockoffs or decoys, "
    "independently of the other hypotheses",
)
P_VALUES = DataKind(
    name="p-values",
    code=pb.DATA_KIND_P_VALUES,
    words="p-values",
    missing=math.nan,
    missing_words="left out of the tests",
    default_method="exact-bh",
    default_question="probe",
    assumption="the p-values are valid (a null's is at most x with a chance of at most x)",
    has_signs=False,
    caution="P-values from an approximate test make the guarantee approximate too. No test may "
    "have been left out because of its result.",
)
EFFECTS = DataKind(
    name="effects",
    code=pb.DATA_KIND_EFFECTS,
    words="effects",
    missing=math.nan,
    missing_words="left out at that site",
    default_method="meta-analysis",
    default_question="effects",
    assumption="each site's z-scores are valid (a null's is standard normal)",
    has_signs=False,
    has_estimates=True,
    caution="Small samples, rare variants and confounding can break that assumption. No row may "
    "have been left out because of its result.",
    raw_bits=128,
)
TABLE = DataKind(
    name="table",
    code=pb.DATA_KIND_TABLE,
    words="raw tables",
    missing=math.nan,
    missing_words="left out, with its row",
    default_method="joint-knockoffs",
    default_question="cross-products",
    assumption="the outcome is linear in the features{same}, plus independent normal noise of one "
    "variance {where}",
    has_signs=False,
    has_estimates=True,
    caution="A discovery need not be a cause. The features and the seed must have been chosen "
    "without a look at the outcome.",
    yields=SIGNED,
)
DATA_KINDS = {kind.name: kind for kind in (SIGNED, COMPETITION, P_VALUES, EFFECTS, TABLE)}
KIND_CODES = {kind: kind.code for kind in DATA_KINDS.values()}


def of_knockoffs(count: int) -> DataKind:
    """Against one knockoff or decoy, a null's sign is a fair coin."""
    return COMPETITION if count > 1 else SIGNED


def of_stated_name(name: str | None, knockoffs: int = 1) -> DataKind:
    """Return the kind that has this `stated_name`."""
    return DATA_KINDS[name] if name else of_knockoffs(knockoffs)
