"""The charts of a run on p-values. They show the counts that the center saw, and nothing else."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from starfdr_common.kinds.p_values.details import PValueDetails
from starfdr_common.reports.chart_parts import BLUE, COUNTS, GREY, INK, RED, Chart, drawn
from starfdr_common.results.summary import Curve, Summary


def charts_of(result: Summary) -> list[Chart]:
    details = PValueDetails.of(result)
    if not (details.histogram and sum(details.histogram) and details.slope):
        return []
    return [
        _histogram(details.histogram, result.discoveries or 0),
        _line(result.curves[0], details.slope, sum(details.histogram)),
    ]


def _histogram(counts: list[int], discoveries: int) -> Chart:
    edges, tests = np.linspace(0, 1, len(counts) + 1), sum(counts)
    selected = np.diff(np.minimum(np.cumsum([0, *counts]), discoveries))  # They are the smallest.

    def draw(axes: Axes) -> None:
        bars = partial(axes.bar, edges[:-1], width=edges[1], align="edge", edgecolor="white")
        bars(counts, color=GREY)
        if discoveries:
            bars(selected, color=BLUE, label="discoveries")
        flat = tests / len(counts)
        axes.axhline(flat, color=INK, linewidth=0.8, linestyle="--", label="if all were null")
        axes.set(xlim=(0, 1), ylim=(0, 1.3 * max(counts)), ylabel="p-values", axisbelow=True)
        axes.yaxis.set(major_locator=MaxNLocator(6, integer=True), major_formatter=COUNTS)
        axes.legend(loc="upper right", ncols=2)

    caption = (
        "All sites' p-values, counted in tenths. Nulls spread evenly, and signals add to the left. "
        "If the bars keep falling to the right, or end early, the tests may be too optimistic or "
        "a table may be filtered. If they rise there, the tests are conservative."
    )
    return Chart("Are the p-values plausible?", "p-value", caption, drawn(draw))


def _line(curve: Curve, slope: float, tests: int) -> Chart:
    """Draw the counts against the BH line. One of 0 has no place on a logarithmic axis."""
    thresholds, counts = np.array(curve.points), np.array(curve.discoveries or ())
    end = max([1.0, *thresholds / slope])

    def draw(axes: Axes) -> None:
        axes.loglog([1, end], [slope, slope * end], "--", color="grey", label="BH line")
        if (seen := counts > 0).any():
            axes.plot(
                counts[seen], thresholds[seen], "o", color=BLUE, markersize=3, label="a count"
            )
        if curve.chosen is not None:
            axes.axhline(curve.chosen, color=RED, linewidth=1, label="threshold")
        axes.set(ylabel="p-value", xlim=(0.8, 1.25 * max(tests, 10)))
        axes.xaxis.set(minor_formatter=NullFormatter())
        axes.legend(frameon=True, framealpha=0.9)

    caption = (
        "Each dot is a threshold whose count the center knows, at the number of p-values that it "
        "would select. The method takes the highest one on or below the line."
    )
    return Chart("Where the line was drawn", "p-values at or below it", caption, drawn(draw))
