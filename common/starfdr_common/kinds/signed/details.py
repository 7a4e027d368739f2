"""The fields that signed statistics add to a result."""

from dataclasses import dataclass
from typing import Literal

from starfdr_common.results.details import Details

Scores = Literal["higher", "lower", "-log10"]


@dataclass(frozen=True, kw_only=True)
class SignedDetails(Details):
    """The M that the run used, and which scores are the better if the nodes hold scores.

    Statistics that starfdr drew from raw tables have an `outcome`, and `adjusted_for` says in words
    how any covariates were fitted. Each is None where only the sites know it.
    """

    knockoffs: int = 1
    scores: Scores | None = None
    outcome: str | None = None
    adjusted_for: str | None = None


DETAILS = SignedDetails
