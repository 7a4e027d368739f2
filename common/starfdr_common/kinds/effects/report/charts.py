"""The picture of all of a meta-analysis: a Manhattan plot, or without positions a volcano plot."""

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.kinds.effects.details import PointState
from starfdr_common.kinds.effects.stats.genome import genome_axis
from starfdr_common.reports.chart_parts import BLUE, GREY, RED, Chart, drawn
from starfdr_common.results.shared_rows import SharedRows
from starfdr_common.results.summary import Summary

_DARKER_GREY = "#8590a0"
_CLOSEST_LABELS = 0.022  # As a share of the axis.
_HIGHEST_EVEN = 60  # A taller plot gets a logarithmic top, or all else would lie flat.


def overview(result: Summary, table: SharedRows) -> Chart | None:
    """Draw every hypothesis, or return None if there is none."""
    points = table.points
    if not len(states := points["state"]):
        return None
    heights, is_shaded, labels = -points["log10_p"], np.zeros(len(states), dtype=bool), None
    if "chromosome" in points:
        codes = points["chromosome"].astype(np.int64)
        across, labels = genome_axis(codes, points["position"])
        is_shaded = np.unique(codes).searchsorted(codes) % 2 == 1
        title, axis = "Manhattan plot", "position, by chromosome"
        caption = "Each chromosome spans just the positions that were tested."
    elif "effect" in points:
        across, title, axis = points["effect"], "Volcano plot", "pooled effect"
        caption = "The further out and the higher, the larger and the surer an effect is."
        if "se" not in table.columns:
            axis = "the sites' mean effect, weighted by any sample sizes"
    else:
        across, title, axis = points["row"], "All hypotheses", "hypotheses, as the sites list them"
        caption = "Some site has only z-scores, so there is no effect for a volcano plot."
        if result.secure_sum:
            caption = "The sums are of z-scores, so there is no effect for a volcano plot."
    caption += f" {_what_it_rests_on(result, table, states)} Points that overlap are drawn once."
    caption += bend_of(heights.max())
    draw = partial(_draw, result, across, heights, states, is_shaded, labels)
    return Chart(title, axis, caption, drawn(draw, is_wide=True))


def _what_it_rests_on(result: Summary, table: SharedRows, states: Floats) -> str:
    if (states == PointState.COARSE).any():
        return (
            "The discoveries are exact. Most grey points rest on coarse values, which were just "
            "fine enough to rule them out. --all-rows makes all exact."
        )
    if "effect" in table.points and any(one.step == "coarse values" for one in result.round_costs):
        return (
            "Every point is exact. Hypotheses that coarse values ruled out are not drawn, since "
            "their effects did not leave the sites. --all-rows draws them all."
        )
    return "Every point is exact."


def scale_heights(axes: Axes, top: float) -> None:
    """Set the axis of -log10 p. A tall one bends at 10, and has ticks up to beyond its top."""
    if top <= _HIGHEST_EVEN:
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set_ylim(0, top * 1.06)
        return
    decades = math.ceil(math.log10(top))
    steps = (1, 2, 5) if decades <= 3 else (1,)
    ticks = [0, 5, *(step * 10**power for power in range(1, decades + 1) for step in steps)]
    ticks = ticks[: 1 + next(at for at, tick in enumerate(ticks) if tick >= top)]
    axes.set_yscale("symlog", linthresh=10, linscale=1)
    axes.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.axhline(10, color=_DARKER_GREY, linewidth=0.6, linestyle=":")
    axes.set_ylim(0, ticks[-1] * 1.1)


def bend_of(top: float) -> str:
    """Say where `scale_heights` bends the axis, if it does."""
    return " Above the dotted line at 10, the axis is logarithmic." * bool(top > _HIGHEST_EVEN)


def _draw(
    result: Summary,
    across: Floats,
    heights: Floats,
    states: Floats,
    is_shaded: Bools,
    labels: dict[str, float] | None,
    axes: Axes,
) -> None:
    found = states == PointState.DISCOVERY
    dots = partial(axes.plot, linestyle="", marker="o", markeredgewidth=0, rasterized=True)
    for rows, colour in ((~found & ~is_shaded, GREY), (~found & is_shaded, _DARKER_GREY)):
        dots(across[rows], heights[rows], color=colour, markersize=2.4)
    top = max(heights.max(), 1)
    if found.any():
        dots(across[found], heights[found], color=BLUE, markersize=3.2, label="discoveries")
    if cut := result.threshold or result.parameters.get("p_below"):
        axes.axhline(line := -math.log10(cut), color=RED, linewidth=0.9, label="threshold")
        top = max(top, line)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    scale_heights(axes, top)
    axes.set(ylabel="−log10 p", axisbelow=True)
    if labels is not None:
        spaced: dict[str, float] = {}
        for name, middle in labels.items():
            if middle - max(spaced.values(), default=-1) > _CLOSEST_LABELS:
                spaced[name] = middle
        axes.set_xticks(list(spaced.values()), list(spaced))
        axes.set_xlim(-0.005, 1.005)
        axes.xaxis.grid(visible=False)
