"""What a joint model of raw tables says and draws. It selects by BC, as signed statistics do."""

from collections.abc import Mapping, Sequence
from typing import Any

from starfdr_common.kinds.effects.left_out import in_words
from starfdr_common.kinds.signed.report import SignedReport
from starfdr_common.kinds.subjects import guarantee
from starfdr_common.kinds.subjects.wording import LEFT_OUT_CAUSES
from starfdr_common.reports.listing import Listing, few_digits, short_cell
from starfdr_common.results.selection import Selection
from starfdr_common.results.summary import FittedFeature

_COLUMNS = ("id", "coefficient", "stability", "statistic")


class SubjectsReport(SignedReport):
    caution = (
        "A discovery need not be a cause. The features and the seed must have been chosen without "
        "a look at the outcome."
    )
    template = "subjects/templates/findings.html"

    @property
    def is_of_tables(self) -> bool:
        return True

    @property
    def _found(self) -> list[FittedFeature]:
        return [feature for feature in self.result.features or () if feature.selected]

    def meaning(self) -> str:
        return "A discovery tells of the outcome beyond what the other features do."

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
        sizes = zip(result.nodes, result.site_rows or (), strict=True)
        return sum(8 * (node.size + 1) * site.used for node, site in sizes)

    def discovery_columns(self) -> dict[str, list[Any]]:
        return {name: [getattr(feature, name) for feature in self._found] for name in _COLUMNS}

    def listing(self, most: int, kept: Sequence[str]) -> Listing:
        top = self._found[:most]
        statistic = "e-value" if self.result.parameters["draws"] > 1 else "W"
        shown = [
            ("Feature", False, [short_cell(one.id) for one in top]),
            ("coefficient", True, [few_digits(one.coefficient) for one in top]),
            ("stability", True, [f"{one.stability:.0%}" for one in top]),
            (statistic, True, [few_digits(one.statistic) for one in top]),
        ]
        return Listing.of(shown, len(self._found))

    def site_notes(self) -> list[str]:
        return [
            f"Left out at {site.name}: {in_words(site.left_out, LEFT_OUT_CAUSES)}."
            for site in self.result.site_rows or ()
            if site.left_out
        ]

    def local_figure(self, selections: Mapping[str, Selection]) -> None:
        """The sites' own W play no part in a joint model."""


REPORT = SubjectsReport
