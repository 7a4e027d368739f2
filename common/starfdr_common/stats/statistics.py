"""One node's statistics, as its answers and its selection need them."""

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
    """One node's `values` in the order of the run. `ranked` holds the same ones sorted.

    NaN marks a row that is no test. It does not count in the `size`.
    """

    values: Floats
    ranked: Ranked
    strata: Strata | None = field(default=None, kw_only=True)

    @property
    def size(self) -> int:
        return self.ranked.size + self.ranked.zeros

    @property
    def has_zeros(self) -> bool:
        return self.ranked.zeros > 0

    @property
    def tags(self) -> list[int]:
        return self.strata.tags if self.strata else []

    @cached_property
    def units(self) -> list[Ranked]:
        """The values of each stratum, or else all of them."""
        if not self.strata:
            return [self.ranked]
        names, of_rows = self.strata
        return [Ranked(self.values[of_rows == at]) for at in range(len(names))]

    @property
    def signs(self) -> Signs:
        return Signs(self.ranked.negatives, self.ranked.positives)

    def quantizing(self, q: int, quantizer: AnyQuantizer) -> Callable[[Floats], Ints]:
        """The function from any of these values to their signed levels."""
        if quantizer == "uniform":
            return lambda values: uniform_levels(values, self.ranked.largest, q)
        if quantizer == "median":
            return lambda values: median_levels(values, self.ranked.median)
        edges = self.ranked.magnitude_at(self.ranked.group_cuts(q))
        return lambda values: levels_by_edges(values, edges)
