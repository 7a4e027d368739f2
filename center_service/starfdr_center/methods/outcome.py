"""What a method hands back, and the pieces that the BC methods build it from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from starfdr_center.options import Options
from starfdr_center.summary import Curve, Shared
from starfdr_common.arrays import Floats, Ints
from starfdr_common.messages import DIRECTIONS
from starfdr_common.stats.bc import Tails
from starfdr_common.stats.pvalues import PValue
from starfdr_common.text import counted

_CURVE_POINTS = 300


@dataclass(kw_only=True)
class Outcome:
    """`rules` holds the `rule` field of each node's DecideRequest, as keywords.

    Lists follow the order of the network's nodes. `per_node` holds parameters that may differ.
    `rivals` holds the positives and negatives among the largest values, if both are many.
    """

    rules: list[dict[str, Any]]
    discoveries: int | None = None
    node_discoveries: list[int] | None = None
    node_thresholds: list[float | None] | None = None
    node_p_values: list[float] | None = None
    reject: bool | None = None
    p: PValue | None = None
    thresholds: dict[str, float | None] | None = None
    curves: list[Curve] = field(default_factory=list)
    per_node: dict[str, list[int]] = field(default_factory=dict)
    explanation: str | None = None
    rivals: tuple[int, int] | None = None
    warnings: list[str] = field(default_factory=list)
    shared: Shared | None = None


def make_curve(
    sign: int, alpha: Fraction, axis: str, points: Floats, estimates: Floats, stop: int | None
) -> Curve:
    """A long curve is thinned, but keeps its lowest estimate and the chosen point."""
    kept = np.arange(len(points))
    if len(points) > _CURVE_POINTS:
        even = np.linspace(0, len(points) - 1, _CURVE_POINTS // 2)
        near_top = len(points) - np.geomspace(1, len(points), _CURVE_POINTS // 2)
        kept = np.unique(np.r_[even, near_top, estimates.argmin(), stop or 0].astype(np.int64))
    return Curve(
        direction=DIRECTIONS[sign],
        axis=axis,
        alpha=float(alpha),
        points=points[kept].tolist(),
        estimates=estimates[kept].tolist(),
        chosen=None if stop is None else float(points[stop]),
    )


def smallest_estimate(curves: Sequence[Curve]) -> str:
    lowest = min((e for curve in curves for e in curve.estimates), default=None)
    if lowest is None:
        return "Every statistic is zero, so there is nothing to test."
    return f"The smallest FDP estimate seen was {lowest:.3g}, above {curves[0].alpha:g}."


def bc_curve(
    sign: int, options: Options, axis: str, points: Floats, v: Ints, r: Ints, stop: int | None
) -> Curve:
    """BC's estimate, against the user's own level whatever the number of knockoffs."""
    estimates = (1 + v) / (options.knockoffs * np.maximum(r, 1))
    return make_curve(sign, options.sides[0][1] / options.knockoffs, axis, points, estimates, stop)


def rivals_at_top(negatives: Ints, positives: Ints, options: Options) -> tuple[int, int] | None:
    """From counts at ascending thresholds: the two at the highest where either would have been
    enough to select, had the other not been there."""
    tested = [positives if sign > 0 else negatives for sign, _ in options.sides]
    enough = np.flatnonzero(np.max(tested, axis=0) >= options.fewest_discoveries)
    if not len(enough):
        return None
    counts = int(positives[enough[-1]]), int(negatives[enough[-1]])
    return counts if min(counts) else None


def why_nothing(curves: Sequence[Curve], options: Options) -> str:
    return (
        f"{smallest_estimate(curves)} At this level BC must make at least "
        f"{counted(options.fewest_discoveries, 'discovery', 'discoveries')} to make any."
    )


@dataclass(frozen=True)
class Cuts:
    """BC on pooled counts, in each direction. `places` leaves out one where nothing passes."""

    tails: Tails
    places: dict[int, int]
    curves: list[Curve]
    options: Options

    @classmethod
    def of(cls, tails: Tails, options: Options, axis: str) -> "Cuts":
        places, curves = {}, []
        for sign, alpha in options.sides:
            side = tails.facing(sign)
            stop = side.first_passing(alpha)
            counts = side.negatives, side.positives
            curves.append(bc_curve(sign, options, axis, side.thresholds, *counts, stop))
            if stop is not None:
                places[sign] = stop
        return cls(tails, places, curves, options)

    @property
    def thresholds(self) -> dict[int, float]:
        return {sign: float(self.tails.thresholds[at]) for sign, at in self.places.items()}

    def outcome(self, rules: list[dict[str, Any]], counts: Sequence[int], **more: Any) -> Outcome:
        """Setting I's outcome, from each node's rule and its number of discoveries."""
        return Outcome(
            rules=rules,
            discoveries=int(sum(counts)),
            node_discoveries=[int(count) for count in counts],
            thresholds={curve.direction: curve.chosen for curve in self.curves},
            curves=self.curves,
            explanation=None if self.places else why_nothing(self.curves, self.options),
            rivals=rivals_at_top(self.tails.negatives, self.tails.positives, self.options),
            **more,
        )


def directed(by_sign: dict[int, Any]) -> dict[str, Any]:
    """The `greater` and `less` fields of a rule."""
    return {DIRECTIONS[sign]: value for sign, value in by_sign.items()}


def row(sign: int) -> int:
    """Where counts hold the values that a direction selects: negatives first, then positives."""
    return int(sign > 0)
