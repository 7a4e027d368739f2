"""One node's statistics, in the forms that its answers and its selection need."""

from collections.abc import Callable
from dataclasses import dataclass, field

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.lazy import cached_property
from starfdr_common.stats.levels import AnyQuantizer, levels_by_edges, median_levels, uniform_levels
from starfdr_common.stats.pvalues import Signs
from starfdr_common.stats.ranked import Ranked
from starfdr_common.stats.units import Strata


@dataclass(frozen=True)
class Statistics:
    """One node's statistics: `values` in the run's order of rows, and `ranked` by magnitude.

    NaN marks a row that holds no test.
    """

    values: Floats
    ranked: Ranked
    strata: Strata | None = field(default=None, kw_only=True)

    @property
    def size(self) -> int:
        """The number of statistics, including zeros but not NaN."""
        return self.ranked.size + self.ranked.zeros

    @property
    def has_zeros(self) -> bool:
        return self.ranked.zeros > 0

    @property
    def tags(self) -> list[int]:
        """The digest of each stratum's name, or an empty list without strata."""
        return self.strata.tags if self.strata else []

    @cached_property
    def units(self) -> list[Ranked]:
        """The sorted values of each stratum, or all values as one unit if there are no strata."""
        if not self.strata:
            return [self.ranked]
        names, row_strata = self.strata
        return [Ranked(self.values[row_strata == stratum]) for stratum in range(len(names))]

    @property
    def signs(self) -> Signs:
        return Signs(self.ranked.negatives, self.ranked.positives)

    def quantizing(self, q: int, quantizer: AnyQuantizer) -> Callable[[Floats], Ints]:
        """Return the function that maps any of this node's values to their signed levels.

        The median quantizer always has 7 levels, and ignores `q`.
        """
        if quantizer == "uniform":
            return lambda values: uniform_levels(values, self.ranked.largest, q)
        if quantizer == "median":
            return lambda values: median_levels(values, self.ranked.median)
        edges = self.ranked.magnitude_at(self.ranked.group_cuts(q))
        return lambda values: levels_by_edges(values, edges)
