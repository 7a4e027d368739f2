"""What a result on signed statistics says and draws."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from starfdr_common.kinds.signed.details import SignedDetails
from starfdr_common.kinds.signed.methods import METHODS
from starfdr_common.kinds.signed.report import units
from starfdr_common.kinds.signed.report.mirror import Mirror, mirror_of
from starfdr_common.kinds.subjects import guarantee as of_tables
from starfdr_common.reports.report import Report, on_a_grid
from starfdr_common.results.selection import Selection

if TYPE_CHECKING:
    from starfdr_common.reports.chart_parts import Chart


class SignedReport(Report):
    @property
    def details(self) -> SignedDetails:
        return SignedDetails.of(self.result)

    @property
    def is_of_tables(self) -> bool:
        """Whether starfdr drew all knockoffs, so that their model is what is assumed."""
        return self.result.parameters.get("own_knockoffs") == "all"

    def sought(self) -> str:
        if self.is_of_tables:
            return of_tables.SOUGHT
        if self.details.scores and self.result.alternative == "greater":
            return "targets that beat their decoys"
        return super().sought()

    def model(self) -> str:
        return of_tables.model(self.details.outcome, self.details.adjusted_for)

    def parameters(self) -> dict[str, Any]:
        knockoffs = self.details.knockoffs
        return super().parameters() | ({"knockoffs": knockoffs} if knockoffs > 1 else {})

    def caution(self) -> str:
        return (
            "Knockoff statistics and target-decoy winners are built to meet that assumption. Fold "
            "changes and t-statistics from shared subjects often do not."
        )

    def assumption(self) -> str:
        if self.is_of_tables:
            return of_tables.assumption(is_joint=False)
        if (knockoffs := self.details.knockoffs) > 1:
            return (
                f"each null is no likelier to win than any of its {knockoffs} knockoffs or decoys, "
                "independently of the other hypotheses"
            )
        if self.details.scores:
            return (
                "each null's sign, which says whether its target or its decoy wins, is a fair "
                "coin, independent of the other hypotheses"
            )
        null = "null paired difference" if "paired" in self.result.doubts else "null"
        return (
            f"each {null}'s sign is a fair coin, independent of all sizes and of the other "
            "hypotheses"
        )

    def qualified(self, claim: str) -> str:
        if units.has_strata(self.result):
            claim += " It needs strata that do not depend on the signs."
        if "paired" in self.result.doubts:
            claim = f"Only if the null differences have independent signs: {claim}"
        if self.result.guarantee == "asymptotic":
            return f"{claim} The bound is approximate, and improves with the number of statistics."
        if self.is_of_tables or self.result.guarantee == "approximate":
            return f"{claim} {of_tables.bound(self.result)}"
        return claim

    @property
    def joins_sides(self) -> bool:
        return any(curve.direction == "two-sided" for curve in self.result.curves)

    def both_directions(self) -> str | None:
        alpha = self.result.alpha
        if self.result.alternative != "two-sided":
            return None
        if self.joins_sides:
            return (
                "Positive and negative effects were tested together, by whether two halves of the "
                "nodes agree. The guarantee covers that there is signal, not its direction."
            )
        return (
            f"Positive and negative effects were each tested at {alpha / 2:g}, half of alpha, so "
            f"that both together stay within {alpha:g}."
        )

    def rounding(self) -> str:
        return on_a_grid(self.result, "Sizes were rounded down")

    def references(self) -> list[str]:
        return [
            "Barber and Candès (2015), Controlling the false discovery rate via knockoffs, Annals "
            "of Statistics 43.",
            "Pournaderi and Xiang, Communication-Efficient Distribution-Free Inference Over "
            "Networks.",
        ]

    def threshold(self) -> str | None:
        return units.threshold(self.result)

    def exact_threshold(self) -> str | None:
        return units.exact_threshold(self.result)

    def condition(self, direction: str, cut: float) -> str:
        return units.condition(self.result, self.result.curves[0].axis, direction, cut)

    def legend(self) -> str:
        rows_in = next((one.rows_in for one in METHODS if one.name == self.result.method), None)
        quantity = units.measure_of_rows(self.result, rows_in).quantity
        if quantity == "statistic":
            return ""
        if quantity == self.result.column:
            return f"The statistics are from the column {quantity!r}."
        return f"Each statistic is the {quantity}."

    @property
    def is_lower_better(self) -> bool:
        return self.details.scores == "lower" and not self.result.shared

    def local_figure(self, selections: Mapping[str, Selection]) -> Mirror | None:
        return mirror_of(self.result, selections)

    def charts(self, local_figure: Mirror | None) -> list[Chart]:
        from starfdr_common.kinds.signed.report.charts import charts_of

        return charts_of(self.result, local_figure)


REPORT = SignedReport
