"""The fields that p-values add to a result."""

from dataclasses import dataclass

from starfdr_common.results.details import Details


@dataclass(frozen=True, kw_only=True)
class PValueDetails(Details):
    """The BH line's threshold for the smallest p-value, and the pooled count in each tenth."""

    slope: float | None = None
    histogram: list[int] | None = None


DETAILS = PValueDetails
