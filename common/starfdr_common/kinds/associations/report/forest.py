"""The forest plot of a table's strongest features, as rows that a template draws."""

import math
from typing import NamedTuple

import numpy as np

from starfdr_common.base.cells import as_list
from starfdr_common.reports.listing import few_digits, short_cell
from starfdr_common.results.table import Block

MOST = 30
_RATIOS = (0.5, 2, 0.1, 10, 0.2, 5, 0.01, 100, 0.8, 1.25, 0.001, 1000, 0.95, 1.05)
_CLOSEST_TICKS = 13  # In percent of the plot's width.
_FARTHEST_RATIO = 1e4


class Line(NamedTuple):
    """One feature. Its ends and its middle are percentages of the plot's width."""

    label: str
    value: str
    is_discovery: bool
    low: float
    middle: float
    high: float


class Forest(NamedTuple):
    """`ticks` holds each label's place. The first marks no effect."""

    measure: str
    is_logarithmic: bool
    ticks: dict[str, float]
    lines: list[Line]


def of(rows: Block, discoveries: int, ratio: str, *, with_ids: bool) -> Forest | None:
    """Return the plot of these rows, the first of which are discoveries, or None without rows."""
    if not len(rows["effect"]):
        return None
    places = np.array([rows["ci_low"], rows["effect"], rows["ci_high"]])
    known = np.append(places[np.isfinite(places)], 0)
    known = known.clip(*np.log([1 / _FARTHEST_RATIO, _FARTHEST_RATIO])) if ratio else known
    least, span = known.min(), np.ptp(known) or 1

    def place(value: float) -> float:
        return round(float(np.clip(6 + 88 * (value - least) / span, 1, 99)), 2)

    lines = []
    for at, (name, (low, middle, high)) in enumerate(
        zip(as_list(rows["id"]), places.T, strict=True)
    ):
        value = "unbounded"
        if math.isfinite(middle):
            names = (ratio, "ratio_low", "ratio_high") if ratio else ("effect", "ci_low", "ci_high")
            digits = max(2, 1 - math.floor(math.log10(high - low))) if ratio else None
            value = "{} ({} to {})".format(*(_shown(rows[one][at], digits) for one in names))
        else:
            low = high = middle
        label = short_cell(name) if with_ids else f"Feature {at + 1}"
        lines.append(Line(label, value, at < discoveries, *map(place, (low, middle, high))))

    step = 10.0 ** math.floor(math.log10(span))
    wanted = {f"{one:g}": math.log(one) for one in (1, *_RATIOS)}
    if not ratio:
        wanted = {few_digits(k * step): k * step for k in (0, 5, -5, 2, -2, 1, -1, 0.5, -0.5)}
    ticks: dict[str, float] = {}
    for label, tick in wanted.items():
        is_apart = all(abs(place(tick) - other) > _CLOSEST_TICKS for other in ticks.values())
        if is_apart and least <= tick <= least + span:
            ticks[label] = place(tick)
    return Forest(ratio.replace("_", " ") or "effect", bool(ratio), ticks, lines)


def _shown(value: float, decimals: int | None) -> str:
    """Show a ratio with decimals enough to tell its interval's ends apart."""
    if not (decimals and 0.001 <= value < 1000):
        return few_digits(float(value))
    return f"{value:.{max(decimals, 1 - math.floor(math.log10(value)))}f}"
