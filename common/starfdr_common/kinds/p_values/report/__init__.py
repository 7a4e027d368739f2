"""What a result on p-values says and draws."""

from __future__ import annotations

from typing import TYPE_CHECKING

from starfdr_common.kinds.p_values.report.adjustments import AdjustedReport
from starfdr_common.reports.report import on_a_grid

if TYPE_CHECKING:
    from starfdr_common.reports.chart_parts import Chart


class PValueReport(AdjustedReport):
    unit = "p-value"

    def caution(self) -> str:
        return (
            "P-values from an approximate test make the guarantee approximate too. No test may "
            "have been left out because of its result."
        )

    def assumption(self) -> str:
        valid = "the p-values are valid (a null's is at most x with a chance of at most x)"
        return valid + self.adjustment.dependence

    def rounding(self) -> str:
        return on_a_grid(self.result, "P-values were rounded up")

    def threshold(self) -> str | None:
        if (cut := self.result.threshold) is None:
            return None
        condition = self.condition(self.result.alternative, cut)
        return f"Threshold, to four digits: {condition}, the same at every site."

    def exact_threshold(self) -> str | None:
        cut = self.result.threshold
        return None if cut is None else f"threshold {cut!r} (this p-value or lower)"

    def charts(self, local_figure: None) -> list[Chart]:
        from starfdr_common.kinds.p_values.report.charts import charts_of

        return charts_of(self.result)


REPORT = PValueReport
