"""What each value of --adjust assumes, and whose procedure it is."""

from typing import NamedTuple

from starfdr_common.reports.report import Report


class Adjustment(NamedTuple):
    """One value of --adjust. `dependence` follows the kind's assumption."""

    dependence: str
    credit: str
    reference: str


_BH = "Benjamini and Hochberg (1995)"

# fmt: off
ADJUSTMENTS = {
    "bh": Adjustment(
        ", and independent or positively dependent", f"The procedure is that of {_BH}.",
        f"{_BH}, Controlling the false discovery rate, JRSS B 57."),
    "by": Adjustment(
        ", whatever their dependence",
        "The procedure is that of Benjamini and Yekutieli (2001).",
        "Benjamini and Yekutieli (2001), The control of the false discovery rate in multiple "
        "testing under dependency, Annals of Statistics 29."),
    "storey": Adjustment(
        ", and independent",
        "The procedure is that of Storey, Taylor and Siegmund (2004), with the share of nulls "
        "estimated from the p-values above 0.5.",
        "Storey, Taylor and Siegmund (2004), Strong control, conservative point estimation and "
        "simultaneous conservative consistency of false discovery rates, JRSS B 66."),
}
# fmt: on


class AdjustedReport(Report):
    """For a result that was selected from p-values, which a meta-analysis is too."""

    @property
    def adjustment(self) -> Adjustment:
        """A run that selects by a fixed p-value has none."""
        return ADJUSTMENTS.get(self.result.parameters.get("adjust", ""), Adjustment("", "", ""))

    def settings(self) -> list[str]:
        adjust = self.result.parameters.get("adjust", "bh")
        return [] if adjust == "bh" else [f"adjust {adjust}"]

    def credit(self) -> str:
        return self.adjustment.credit

    def references(self) -> list[str]:
        return [self.adjustment.reference] if self.adjustment.reference else []
