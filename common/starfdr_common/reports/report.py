"""What a kind of data says and draws about a result. Each kind's `report` has a subclass."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from decimal import ROUND_CEILING
from typing import TYPE_CHECKING, Any, ClassVar

from starfdr_common.base.errors import OptionError
from starfdr_common.base.text import counted
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds import registry
from starfdr_common.reports.listing import Listing, few_digits
from starfdr_common.results.summary import Summary
from starfdr_common.results.table import Block, Table

if TYPE_CHECKING:
    from starfdr_common.reports.chart_parts import Chart
    from starfdr_common.results.selection import Selection

_EFFECTS = {"greater": "positive", "less": "negative", "two-sided": "positive or negative"}


class Report(ABC):
    """The parts of a result's text and page that depend on its kind of data."""

    template: ClassVar[str] = ""  # Its own sections of the page, as a path in `kinds/`.
    unit: ClassVar[str] = "statistic"  # What a node's size counts.
    # How a list for people shows a column's numbers, if not to four digits.
    formats: ClassVar[Mapping[str, Callable[[float], str]]] = {}
    always_text: ClassVar[Sequence[str]] = ()  # Columns that a spreadsheet would take for numbers.

    def __init__(self, result: Summary) -> None:
        self.result = result

    # The guarantee.

    def sought(self) -> str:
        """Say what was tested for."""
        if not self.result.kind.has_directions:
            return "signal"
        return f"{_EFFECTS[self.result.alternative]} effects"

    def model(self) -> str:
        """Say what was fitted, in the names of the user's columns."""
        return ""

    def settings(self) -> list[str]:
        """Name the settings that belong in a headline."""
        return []

    def parameters(self) -> dict[str, Any]:
        """Return the settings that the methods paragraph lists."""
        return self.result.parameters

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

    @abstractmethod
    def caution(self) -> str:
        """Say what can break that assumption."""

    def qualified(self, claim: str) -> str:
        """Add to the guarantee what else it needs, and why it may be approximate."""
        return claim

    @property
    def joins_sides(self) -> bool:
        """Whether a two-sided run tested both directions in one, at the whole of alpha."""
        return True

    @property
    def takes_shared_subjects(self) -> bool:
        """Whether the run has corrected for sites that are not independent."""
        return False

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
    def exact_threshold(self) -> str | None:
        """State it with every digit, since a rounded one could select another set."""

    def condition(self, direction: str, cut: float) -> str:
        """State what a cut selects. It is rounded outward, so that every discovery meets it."""
        return f"p-value ≤ {few_digits(cut, ROUND_CEILING)}"

    def raw_bytes(self) -> int:
        """Return what the sites' numbers would take if they were sent as they are."""
        return self.result.kind.raw_bits // 8 * sum(node.size for node in self.result.nodes)

    # The tables.

    def columns(self) -> Callable[[slice], Block]:
        """Return the function from a slice of the center's rows to their columns in all outputs.

        It is called only if the center's table has `columns`, and may add what follows from them.
        """
        assert self.result.shared
        return self.result.shared.block

    def for_the_gwas_catalog(self) -> tuple[Table, str | None]:
        """Return the table in GWAS-SSF, and words on anything that it lacks."""
        raise OptionError("Only a meta-analysis of variants has that layout. Drop --layout.")

    def listed_columns(self) -> Sequence[str]:
        """Name the columns that a short list shows after the ids, as far as the table has them."""
        return ("statistic", "p_value", "q_value")

    def legend(self) -> str:
        """Explain those of the listed columns whose names do not say enough."""
        return ""

    @property
    def is_lower_better(self) -> bool:
        """Whether a lower statistic is the stronger discovery."""
        return True

    def site_table(self) -> Listing | None:
        """Return what became of each site's rows, if the result says."""
        return None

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


def report_type(kind: DataKind) -> type[Report]:
    declared: type[Report] = registry.part_of(kind, "report").REPORT
    return declared


def report_of(result: Summary) -> Report:
    return report_type(result.kind)(result)
