"""The plan of a meta-analysis, and what its steps hand on to each other."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.kinds.effects.options import EffectsMethodOptions
from starfdr_common.kinds.effects.stats.matching import Matching
from starfdr_common.kinds.effects.stats.pooling import Model
from starfdr_common.kinds.effects.stats.quantiles import Bulk
from starfdr_common.kinds.effects.stats.site import Survey
from starfdr_common.methods.plan import Plan
from starfdr_common.results.notices import Notice


@dataclass(kw_only=True)
class EffectsPlan(Plan, EffectsMethodOptions):
    def doubts(self, reported: list[Notice]) -> list[Notice]:
        """Return the doubts that apply.

        Stouffer's method goes by the p-values, which no shrinking of effects changes.
        """
        return [
            one for one in reported if not (one.code == "shrunken" and self.model == "stouffer")
        ]

    @property
    def settled_stops(self) -> Collection[str]:
        return ["small-samples"] if self.model in ("fixed", "random") else []


@dataclass(frozen=True)
class Study:
    """What the nodes have said of their effects, before any value. All go by the order of names.

    The result may show the `shown` nodes' own values of the discoveries, and the `local` nodes'
    of every row. At the `reversed_contrasts`, --reverse negates the effects but no frequency.
    """

    surveys: dict[str, Survey]
    matching: Matching
    shown: Collection[str]
    local: Collection[str]
    has_shrunken_effects: bool = False
    reversed_contrasts: Collection[str] = ()


class Backdrop(NamedTuple):
    """Each hypothesis's log p-value and any effect, as far as the center has seen them.

    An effect that it has not seen is NaN. `exact` are the places of those that it knows exactly.
    If most are coarse, the `bulk` has their distribution.
    """

    log_p: Floats
    effects: Floats
    exact: Ints | slice
    bulk: Bulk | None = None


class OtherUnits(NamedTuple):
    """The standard errors at one site are so many `times` those at another."""

    wide: str
    narrow: str
    times: float
    at_one_size: bool


@dataclass(frozen=True)
class PooledRows:
    """A meta-analysis. `places` are hypotheses from the smallest p-value, the discoveries first.

    For each, `columns` hold the pooled numbers, `signs` the direction, and `by_site` each site's
    own aligned numbers, or NaN. `own_rows` holds those sites' rows, or -1. `inflation` is the
    pooled λ, if known. `errors`, `needed_for` and `correlations` are as in the result's details.

    `opposed` names any sites whose signs oppose the others', and `stops` are those of a GWAS's
    cohorts. `coarse_weights` counts those of a masked sum that have few digits.
    """

    model: Model
    places: Ints
    discoveries: int
    threshold: float
    signs: Ints
    columns: dict[str, Floats]
    by_site: dict[str, dict[str, Floats]]
    backdrop: Backdrop
    inflation: float | None
    own_rows: dict[str, Ints] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    needed_for: dict[str, int] = field(default_factory=dict)
    correlations: list[list[float]] | None = None
    stops: list[Notice] = field(default_factory=list)
    other_units: OtherUnits | None = None
    opposed: list[str] = field(default_factory=list)
    coarse_weights: int = 0
