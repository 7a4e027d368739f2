"""What a kind of data says and draws about a result. Each kind's `report` has a subclass."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING
from typing import TYPE_CHECKING, Any, ClassVar

from starfdr_common.base.text import counted
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds import registry
from starfdr_common.reports.listing import Listing, few_digits, short_cell
from starfdr_common.results.summary import Summary

if TYPE_CHECKING:
    from starfdr_common.reports.drawing import Chart
    from starfdr_common.results.selection import Selection

_EFFECTS = {"greater": "positive", "less": "negative", "two-sided": "positive or negative"}


class Report(ABC):
    """The parts of a result's text and page that depend on its kind of data."""

    caution: ClassVar[str]  # What can break the assumption.
    template: ClassVar[str] = ""  # Its own sections of the page, as a path in `kinds/`.

    def __init__(self, result: Summary) -> None:
        self.result = result

    @property
    def kind(self) -> DataKind:
        return registry.of_stated_name(self.result.data_kind)

    # The guarantee.

    def sought(self) -> str:
        """Say what was tested for."""
        if not self.kind.has_directions:
            return "signal"
        return f"{_EFFECTS[self.result.alternative]} effects"

    def settings(self) -> list[str]:
        """Name the settings that belong in a headline."""
        return []

    @property
    def p_cutoff(self) -> float | None:
        """The p-value that a run selected by, if it claims no FDR."""
        return None

    def meaning(self) -> str:
        """Say what a discovery means, where all sites hold the same hypotheses."""
        if (needed := self.result.parameters.get("at_least", 1)) > 1:
            return f"A discovery means signal at {needed:,} or more nodes."
        return "A discovery means signal at some node, not at all of them."

    @abstractmethod
    def assumption(self) -> str:
        """Complete the sentence "It assumes that"."""

    def qualified(self, claim: str) -> str:
        """Add to the guarantee what else it needs, and why it may be approximate."""
        return claim

    @property
    def joins_sides(self) -> bool:
        """Whether a two-sided run tested both directions in one, at the whole of alpha."""
        return True

    def both_directions(self) -> str | None:
        """Say how a two-sided run tested them, unless its p-values are simply two-sided."""
        return None

    def rounding(self) -> str:
        """Say how a sealed sum rounded the values, if it did."""
        return ""

    def credit(self) -> str:
        """Say whose procedure selected, for the methods paragraph."""
        return ""

    def references(self) -> list[str]:
        return []

    # The numbers.

    @abstractmethod
    def threshold(self) -> str | None:
        """State the threshold for a reader, in a few digits."""

    @abstractmethod
    def whole_threshold(self) -> str | None:
        """State it with every digit, since a rounded one could select another set."""

    def condition(self, direction: str, cut: float) -> str:
        """State what a cut selects. It is rounded outward, so that every discovery meets it."""
        return f"p-value ≤ {few_digits(cut, ROUND_CEILING)}"

    def raw_bytes(self) -> int:
        """Return what the sites' numbers would take if they were sent as they are."""
        return self.kind.raw_bits // 8 * sum(node.size for node in self.result.nodes)

    # The tables.

    def statistic_name(self) -> str:
        """Name the statistic that is listed with each discovery."""
        return "p-value"

    @property
    def is_lower_better(self) -> bool:
        """Whether a lower statistic is the stronger discovery."""
        return True

    def discovery_columns(self) -> dict[str, list[Any]] | None:
        """Return the columns of `--output`, with `id` first, if the result itself holds them."""
        return None

    def listing(self, most: int, kept: Sequence[str]) -> Listing | None:
        """Return the top discoveries with these kept columns, if the result itself holds them."""
        return None

    def site_columns(self) -> list[tuple[str, bool, list[str]]]:
        """Return the columns of the table of each site's rows, as `Listing.of` takes them."""
        sites = self.result.site_rows or []
        return [
            ("Site", False, [short_cell(site.name) for site in sites]),
            ("rows", True, [f"{site.rows:,}" for site in sites]),
            ("used", True, [f"{site.used:,}" for site in sites]),
            ("left out", True, [f"{site.rows - site.used:,}" for site in sites]),
        ]

    def site_table(self) -> Listing:
        return Listing.of(self.site_columns(), len(self.result.site_rows or []))

    def site_notes(self) -> list[str]:
        """Explain that table, and say why rows were left out."""
        return []

    # The figures. They import matplotlib only when they are drawn.

    def local_figure(self, selections: Mapping[str, Selection]) -> Any:
        """Return what `charts` needs of the nodes' own data, where all of that is at hand."""
        return None

    def charts(self, local_figure: Any) -> list[Chart]:
        return []

    def context(self, *, with_ids: bool) -> dict[str, Any]:
        """Return what its `template` needs. Unless `with_ids`, that names no hypothesis."""
        return {}


def on_a_grid(result: Summary, rounded: str) -> str:
    """Say that a sealed histogram has rounded the values in this way, if one has."""
    if not (result.seal and "steps" in result.seal) or result.discoveries is None:
        return ""
    return f"{rounded} to a grid of {counted(result.seal['steps'], 'step')} to each doubling."


def report_of(result: Summary) -> Report:
    kind = registry.of_stated_name(result.data_kind)
    report: Report = registry.part_of(kind, "report").REPORT(result)
    return report
