"""The fields that a joint model of raw tables adds to a result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from starfdr_common.kinds.effects.details import MatchedRows
from starfdr_common.kinds.signed.details import SignedDetails


@dataclass(frozen=True, kw_only=True)
class FittedFeature:
    """One feature of a joint model. `stability` is the share of further draws that select it."""

    id: str
    coefficient: float
    stability: float
    statistic: float
    selected: bool


@dataclass(frozen=True, kw_only=True)
class SubjectsDetails(SignedDetails):
    """Every feature from the strongest, and each site's rows with the keys of a meta-analysis."""

    records: ClassVar[Mapping[str, type]] = {"site_rows": MatchedRows, "features": FittedFeature}

    site_rows: list[MatchedRows] | None = None
    features: list[FittedFeature] | None = None


DETAILS = SubjectsDetails
