"""What a joint model of raw tables says and draws. It selects by BC, as signed statistics do."""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

from starfdr_common.kinds.effects.details import MatchedRows
from starfdr_common.kinds.effects.left_out import in_words
from starfdr_common.kinds.signed.report import SignedReport
from starfdr_common.kinds.subjects import guarantee
from starfdr_common.kinds.subjects.details import SubjectsDetails
from starfdr_common.kinds.subjects.wording import LEFT_OUT_CAUSES
from starfdr_common.reports.listing import Listing, site_columns
from starfdr_common.results.selection import Selection


class SubjectsReport(SignedReport):
    unit = "feature"
    template = "subjects/templates/findings.html"
    formats: ClassVar[Mapping[str, Callable[[float], str]]] = {"stability": "{:.0%}".format}

    @property
    def is_of_tables(self) -> bool:
        return True

    @property
    def _sites(self) -> list[MatchedRows]:
        return SubjectsDetails.of(self.result).site_rows or []

    def meaning(self) -> str:
        return "A discovery tells of the outcome beyond what the other features do."

    def caution(self) -> str:
        return (
            "A discovery need not be a cause. The features and the seed must have been chosen "
            "without a look at the outcome."
        )

    def assumption(self) -> str:
        is_equal = self.result.parameters["noise"] == "equal"
        return guarantee.assumption(is_joint=True, has_equal_noise=is_equal)

    @property
    def joins_sides(self) -> bool:
        return True

    def both_directions(self) -> None:
        return None

    def raw_bytes(self) -> int:
        result = self.result
        if result.secure_sum:
            return 8 * (result.nodes[0].size + 1) * int(result.parameters["rows"])
        sizes = zip(result.nodes, self._sites, strict=True)
        return sum(8 * (node.size + 1) * site.used for node, site in sizes)

    def listed_columns(self) -> Sequence[str]:
        return ("coefficient", "stability", "statistic")

    def legend(self) -> str:
        statistic = (
            "mean e-value" if self.result.parameters["draws"] > 1 else "knockoff statistic W"
        )
        return f"Each statistic is the {statistic}."

    def site_table(self) -> Listing | None:
        return Listing.of(site_columns(self._sites), len(self._sites)) if self._sites else None

    def site_notes(self) -> list[str]:
        return [
            f"Left out at {site.name}: {in_words(site.left_out, LEFT_OUT_CAUSES)}."
            for site in self._sites
            if site.left_out
        ]

    def local_figure(self, selections: Mapping[str, Selection]) -> None:
        """Draw no mirror, since the sites' own W play no part in a joint model."""


REPORT = SubjectsReport
