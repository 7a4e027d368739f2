"""The report's one chart: what the center saw when it decided. No node's name goes into it."""

import base64
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from starfdr.showing import plotting
from starfdr_center.results.summary import Curve, Summary

_BLUE, _RED = plotting.COLOURS[2], plotting.COLOURS[4]


class Chart(NamedTuple):
    title: str
    caption: str
    source: str


def chart(result: Summary) -> Chart | None:
    curves = [curve for curve in result.curves if curve.points]
    p_values = sorted(node.p_value for node in result.nodes if node.p_value is not None)
    if not curves and not p_values:
        return None
    with plotting.new_figure(7.6, 2.9) as figure:
        if curves:
            panels = figure.subplots(1, len(curves), squeeze=False)[0]
            for axes, curve in zip(panels, curves, strict=True):
                _estimates(axes, curve, result)
            panels[0].set_ylabel("estimated FDP")
        else:
            _simes(figure.subplots(), p_values, result.alpha)
        svg = plotting.render(figure, "svg")
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    if curves:
        caption = (
            "The estimated share of false discoveries (FDP) at the points that the center saw; a "
            "long list is thinned. The method takes the most generous point at or below the level."
        )
        return Chart("Where the line was drawn", caption, source)
    caption = (
        "Each node's own p-value, as rounded up for sending. Simes' rule finds signal if any "
        "lies on or below the line."
    )
    if result.alternative == "two-sided":
        caption += " The better direction is shown, doubled; the test takes each one separately."
    return Chart("The nodes' p-values", caption, source)


def _estimates(axes: Axes, curve: Curve, result: Summary) -> None:
    x, y = np.array(curve.points), np.array(curve.estimates)
    chosen, axis = curve.chosen, curve.axis
    if result.scores and axis == "threshold":
        axis = {"-log10": "-log10 score"}.get(result.scores, f"score ({result.scores} is better)")
        # The search's outermost probes lie far beyond any score.
        near = (np.abs(x) < 1e30) & ((np.abs(x) > 1e-60) | (result.scores != "lower"))
        near |= x == chosen
        x, y = (x[near], y[near]) if near.any() else (x, y)
    # Thresholds may span all of float64, which is more than a logarithmic axis can take.
    positive = x[x > 1e-70] if len(x) > 1 and x[1] > 1e-60 else x[x > 0]
    if (
        x.min() >= 0
        and len(positive)
        and np.ptp(np.log10(positive)) > 2
        and result.thresholds is not None
    ):
        x = np.log10(np.maximum(x, positive.min()))
        chosen = None if chosen is None else float(np.log10(max(chosen, positive.min())))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda power, _: f"$10^{{{power:g}}}$"))
    elif np.abs(x).max() > 1e100:
        x, chosen, axis = x / 1e100, chosen and chosen / 1e100, f"{axis} / 1e100"
    top = min(1.05, max(4 * curve.alpha, 1.5 * y.min()))
    top = top if y.min() < top else 1.2 * y.min()
    axes.plot(x, y, color=_BLUE, marker="o", markersize=2.5, linewidth=0.8, label="estimate")
    axes.axhline(curve.alpha, color="grey", linestyle="--", label=f"level {curve.alpha:g}")
    if chosen is not None:
        axes.axvline(chosen, color=_RED, label=f"chosen: {curve.chosen:.4g}")
    axes.set(xlabel=axis, ylim=(0, top))
    if result.alternative != "greater":
        axes.set_title(f"{'positive' if curve.direction == 'greater' else 'negative'} effects")
    axes.legend(frameon=True, edgecolor="none", framealpha=0.9)


def _simes(axes: Axes, p_values: list[float], alpha: float) -> None:
    ranks = np.arange(1, len(p_values) + 1)
    axes.plot(ranks, alpha * ranks / len(ranks), "_--", color="grey", label="Simes' line")
    axes.plot(ranks, p_values, "o", color=_BLUE, label="a node")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="nodes, from the smallest p-value", ylabel="p-value", yscale="log")
    axes.legend()
