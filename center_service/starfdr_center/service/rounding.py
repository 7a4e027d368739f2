"""A result as a client may see it: no finer than the coarsest node's grid.

With one node on a fine grid and the others on a coarse one, the last digits of a mean level are the
first node's own. With one node, all digits are. And two runs that differ by one site give that
site's levels as their difference. docs/security.md says what remains.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from starfdr_center.methods import METHODS, Rounding
from starfdr_center.results.notices import Notice
from starfdr_center.results.summary import Curve, Summary
from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import RunError
from starfdr_common.base.limits import COARSE_LEVELS
from starfdr_common.base.text import counted

_SLACK = 1e-9  # A value on the grid must stay where it is, though its product is rounded.


def coarsened(summary: Summary) -> Summary:
    if summary.method not in METHODS:
        raise RunError(
            f"This center cannot round a run of {summary.method}. Upgrade starfdr there."
        )
    rounding, is_alone = METHODS[summary.method].rounding, len(summary.nodes) == 1
    if is_alone and rounding is Rounding.OWN_UNITS:
        return replace(summary, curves=list(map(_sketched, summary.curves)))
    if is_alone and rounding is Rounding.COUNTS:
        return replace(summary, curves=list(map(_thinned, summary.curves)))
    if not (grids := _grids(rounding, summary.parameters)):
        return summary
    is_exposed = is_alone or (summary.shared and summary.left_out)
    levels = min(*grids, COARSE_LEVELS if is_exposed else max(grids))
    if levels == max(grids):
        return summary
    # A mean over N nodes moves in steps of 1 / (N q).
    steps = levels * (len(summary.nodes) if summary.shared else 1)
    rounded = partial(_up if rounding is Rounding.LEVELS else _down, steps=steps)

    def one(value: float | None) -> float | None:
        return None if value is None else float(rounded(np.array([value]))[0])

    def each(thresholds: dict[str, float | None]) -> dict[str, float | None]:
        return {side: one(cut) for side, cut in thresholds.items()}

    shared = summary.shared
    by_level = [
        replace(at, threshold=one(at.threshold), thresholds=each(at.thresholds))
        for at in summary.by_level or ()
    ]
    seen = replace(
        summary,
        threshold=one(summary.threshold),
        thresholds=summary.thresholds and each(summary.thresholds),
        by_level=by_level or None,
        curves=[
            _merged(curve, rounded(np.array(curve.points)).tolist(), one(curve.chosen))
            for curve in summary.curves
        ],
        nodes=[replace(node, threshold=one(node.threshold)) for node in summary.nodes],
        shared=shared and shared._replace(mean_levels=rounded(shared.mean_levels)),
        rounded_to=levels,
    )
    if not summary.discoveries:
        return seen
    what = "thresholds, curves and mean levels" if shared else "thresholds and curves"
    return seen.noting(Notice("rounded", facts={"what": what, "levels": counted(levels, "level")}))


def _grids(rounding: Rounding, parameters: dict[str, Any]) -> list[int]:
    """The nodes' numbers of levels."""

    def each(name: str) -> list[int]:
        return list(own.values()) if isinstance(own := parameters[name], dict) else [own]

    match rounding:
        case Rounding.NOTHING | Rounding.OWN_UNITS | Rounding.COUNTS:
            return []
        case Rounding.LEVELS:
            return each("levels")
        case Rounding.SAMPLES:
            return [parameters["samples"] - 1]
        case Rounding.BINS:
            return each("samples")
        case Rounding.BINS_BY_NODE:  # They show no site's values, unless it is alone.
            return [max(each("bins"))]


def _up(values: Floats, steps: int) -> Floats:
    """Away from zero, as the quantizer rounds."""
    sizes = np.maximum(np.ceil(np.abs(values) * steps - _SLACK), values != 0)
    return np.asarray(np.sign(values) * sizes / steps)


def _down(values: Floats, steps: int) -> Floats:
    """For a threshold that values must lie above."""
    return np.asarray(np.floor(values * steps + _SLACK) / steps)


def _one_each(curve: Curve, cells: list[float]) -> dict[float, int]:
    """For each of the points' cells, the place of the chosen one, or else of its most generous."""
    kept: dict[float, int] = {}
    for at, (cell, point) in enumerate(zip(cells, curve.points, strict=True)):
        if cell not in kept or point == curve.chosen:
            kept[cell] = at
    return kept


def _merged(curve: Curve, cells: list[float], chosen: float | None) -> Curve:
    """One estimate for each of the points' cells."""
    kept = _one_each(curve, cells)
    return replace(_part(curve, list(kept.values())), points=list(kept), chosen=chosen)


def _part(curve: Curve, places: Sequence[int]) -> Curve:
    return replace(
        curve,
        points=[curve.points[at] for at in places],
        estimates=[curve.estimates[at] for at in places],
        discoveries=curve.discoveries and [curve.discoveries[at] for at in places],
    )


def _digit(value: float) -> float:
    return float(f"{np.clip(value, -1e308, 1e308):.0e}")


def _thinned(curve: Curve) -> Curve:
    """A few points around the threshold, of which no two round to the same one digit."""
    places = list(_one_each(curve, list(map(_digit, curve.points))).values())
    points = [curve.points[at] for at in places]
    middle = points.index(curve.chosen) if curve.chosen in points else len(points)
    first = max(min(middle - COARSE_LEVELS // 2, len(points) - COARSE_LEVELS), 0)
    return _part(curve, places[first : first + COARSE_LEVELS])


def _sketched(curve: Curve) -> Curve:
    """For a method without a grid: a few points, of one digit. Its threshold is its answer."""
    few = _thinned(curve)
    return replace(few, points=[at if at == curve.chosen else _digit(at) for at in few.points])
