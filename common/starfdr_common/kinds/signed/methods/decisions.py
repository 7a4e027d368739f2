"""What a method may decide. The nodes' rules and the result's curves are made from these."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple, TypeAlias

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.kinds.effects.stats.pooling import Model
from starfdr_common.kinds.signed.stats.adaptive import Peeled
from starfdr_common.kinds.signed.stats.guided import Bins, Remains
from starfdr_common.kinds.signed.stats.sequential import SequentialStop
from starfdr_common.kinds.subjects.stats.products import Products
from starfdr_common.stats.bc import Cuts
from starfdr_common.stats.disagreement import OddColumn
from starfdr_common.stats.pvalues import PValue
from starfdr_common.stats.units import Binned


class Axis(StrEnum):
    """What a method's thresholds are measured in. Results store these values."""

    THRESHOLD = "threshold"
    SHARE_OF_LARGEST = "threshold / largest magnitude"
    RANK = "threshold as a rank"
    LEVEL = "level / q"
    SAMPLE = "normalized threshold"
    MEAN_LEVEL = "mean level / q"
    MEAN_UNSIGNED_LEVEL = "mean unsigned level / q"
    EVIDENCE = "log(1 + likelihood ratio)"
    SUMMED_LEVELS = "summed levels"  # Only stored results have it.
    PRODUCT = "product of two sums"
    SUMMED_SCORES = "summed scores"
    P_VALUE = "p-value"
    KNOCKOFF = "knockoff statistic"
    OWN_P_VALUE = "own p-value"
    SHARE_REMOVED = "share of values removed"


@dataclass(frozen=True)
class FromThreshold:
    """Each node selects its rescaled statistics from the threshold up."""

    cuts: Cuts


@dataclass(frozen=True)
class FromLevel:
    """Each node selects where its level / q reaches the threshold."""

    cuts: Cuts


@dataclass(frozen=True)
class AboveSample:
    """Each node selects its normalized statistics strictly above the sampled threshold."""

    cuts: Cuts


@dataclass(frozen=True)
class FromBins:
    """Each node selects the bins that it has left. `counts` is shaped (nodes, 2, bins)."""

    counts: Ints
    by_sign: dict[int, Peeled]


@dataclass(frozen=True)
class FromUnits:
    """Each node selects the bins that each of its units has left."""

    answers: list[Binned]
    bins: Bins
    by_sign: dict[int, Remains]


class Stop(NamedTuple):
    """Where BH stops at one alpha. The nodes have counted the same selection `counted_at`."""

    threshold: float
    discoveries: int
    counted_at: float


@dataclass(frozen=True)
class UpToLine:
    """Each node selects its p-values up to the last of `stops`, which are those of each FDR level.

    `slope` is that of the line at alpha, and `seen` holds the count at each threshold that was
    asked and could be a stop. `histogram` counts the p-values in each tenth.
    """

    stops: list[Stop]
    slope: float
    seen: dict[float, int]
    histogram: list[int]


@dataclass(frozen=True)
class IfAnySelected:
    """Reject the global null if BC selects anything: under that null, the chance is the FDR."""

    selection: FromLevel | AboveSample


@dataclass(frozen=True)
class FromPValues:
    """Reject on a p-value for each direction. `by_node` holds the nodes' own, if they sent any."""

    by_side: list[PValue]
    by_node: list[list[PValue]] = field(default_factory=list)


@dataclass(frozen=True)
class FromCombined:
    """Every node selects what BC selects from one statistic for each shared hypothesis.

    A statistic has the sign of its effect. For each side, `votes` hold the sign that BC is to see;
    without them, that is its own. `axis` names what it measures, and `unheard` the nodes that
    hardly count in it.
    """

    statistics: Floats
    axis: Axis
    votes: dict[int, Ints] | None = None
    unheard: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class FromSignTests:
    """Every node selects these shared hypotheses. `ordered_by` names what the rule stopped on."""

    by_sign: dict[int, SequentialStop]
    means: Floats
    ordered_by: Axis


class Backdrop(NamedTuple):
    """Each hypothesis's log p-value and any effect, as far as the center has seen them.

    An effect that it has not seen is NaN. `exact` are the places of those that it knows exactly.
    """

    log_p: Floats
    effects: Floats
    exact: Ints | slice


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
    own aligned numbers, or NaN. `opposed` names any sites whose signs oppose the others'.
    `coarse_weights` counts those of a masked sum that have few digits.
    """

    model: Model
    places: Ints
    discoveries: int
    threshold: float
    signs: Ints
    columns: dict[str, Floats]
    by_site: dict[str, dict[str, Floats]]
    backdrop: Backdrop
    other_units: OtherUnits | None = None
    opposed: list[str] = field(default_factory=list)
    coarse_weights: int = 0


@dataclass(frozen=True, kw_only=True)
class JointModel:
    """One model of all sites' tables, whose products are `by_site`, or else only `summed`.

    For each of its `features`: the W of one draw or the mean e-value of several, whether it is
    selected, its least-squares coefficient, and the share of further draws that select it.
    `remarks` name features by the code of a warning. With `is_weighted`, each site was divided by
    its own noise. `unequal_noise` names two sites whose noise differs where it was taken as equal.
    An `odd_column` has its place among the `features`.
    """

    by_site: list[Products]
    labels: tuple[str, ...]
    features: list[str]
    statistics: Floats
    selected: Bools
    coefficients: Floats
    stability: Floats
    remarks: dict[str, list[str]]
    is_weighted: bool
    unequal_noise: list[str]
    summed: Products | None = None
    odd_column: OddColumn | None = None


Decision: TypeAlias = (
    FromThreshold
    | FromLevel
    | AboveSample
    | FromBins
    | FromUnits
    | UpToLine
    | IfAnySelected
    | FromPValues
    | FromCombined
    | FromSignTests
    | PooledRows
    | JointModel
)
