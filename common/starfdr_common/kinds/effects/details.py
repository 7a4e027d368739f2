"""The fields that a meta-analysis adds to a result."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar

from starfdr_common.results.details import Details, SiteRows


class PointState(IntEnum):
    """What the center knew of a point in the plot of all hypotheses."""

    COARSE = 0
    EXACT = 1
    DISCOVERY = 2


@dataclass(frozen=True, kw_only=True)
class MatchedRows(SiteRows):
    """One site's rows, once matched with the others'. If `shown`, the table has its own values.

    `se` is its typical standard error. With --leave-one-out, it is `needed_for` so many
    discoveries, which would miss the run's threshold without it.
    """

    flipped: int = 0
    other_strand: int = 0
    inflation: float | None = None
    n: float | None = None
    shown: bool = False
    se: float | None = None
    needed_for: int | None = None


@dataclass(frozen=True, kw_only=True)
class EffectsDetails(Details):
    """What became of each site's rows, which is an empty list after a masked sum.

    `inflation` is the pooled λ, and `loci` counts those of the discoveries. With --overlap,
    `correlations` has a row and a column for each site.
    """

    records: ClassVar[Mapping[str, type]] = {"site_rows": MatchedRows}

    site_rows: list[MatchedRows] | None = None
    inflation: float | None = None
    loci: int | None = None
    correlations: list[list[float]] | None = None


DETAILS = EffectsDetails
