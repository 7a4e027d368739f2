"""Keeping a long curve of FDP estimates short enough for a result."""

from fractions import Fraction

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.results.summary import Curve

_CURVE_POINTS = 300


def thinned_curve(
    direction: str,
    alpha: Fraction,
    axis: str,
    points: Floats,
    estimates: Floats,
    stop: int | None,
    discoveries: Ints | None = None,
) -> Curve:
    """Return a curve that keeps the lowest estimate and the point at the `stop`."""
    kept = np.arange(len(points))
    if len(points) > _CURVE_POINTS:
        even = np.linspace(0, len(points) - 1, _CURVE_POINTS // 2)
        near_top = len(points) - np.geomspace(1, len(points), _CURVE_POINTS // 2)
        kept = np.unique(np.r_[even, near_top, estimates.argmin(), stop or 0].astype(np.int64))
    return Curve(
        direction=direction,
        axis=str(axis),
        alpha=float(alpha),
        points=points[kept].tolist(),
        estimates=estimates[kept].tolist(),
        chosen=None if stop is None else float(points[stop]),
        discoveries=None if discoveries is None else discoveries[kept].tolist(),
    )
