"""The charts of a run on signed statistics."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from starfdr_common.kinds.signed.axes import Axis
from starfdr_common.kinds.signed.details import SignedDetails
from starfdr_common.kinds.signed.report import units
from starfdr_common.kinds.signed.report.mirror import Mirror
from starfdr_common.reports.chart_parts import BLUE, COUNTS, GREY, INK, RED, Chart, drawn
from starfdr_common.results.summary import Curve, Summary


def charts_of(result: Summary, mirror: Mirror | None) -> list[Chart]:
    evidence = [_estimates(result, curve) for curve in result.curves if curve.points]
    if p_values := sorted(node.p_value for node in result.nodes if node.p_value is not None):
        evidence.append(_p_values(result, p_values))
    return [_mirror(result, mirror), *evidence] if mirror else evidence


def _mirror(result: Summary, mirror: Mirror) -> Chart:
    details = SignedDetails.of(result)
    up, down = ("targets", "decoys") if details.scores else ("positive", "negative")
    if details.knockoffs > 1:
        up, down = "originals", "knockoffs"
    heights = np.array([[-1 / details.knockoffs], [1]])

    def draw(axes: Axes) -> None:
        edges, counts = mirror.edges, heights * mirror.counts
        for everything, chosen in zip(counts, heights * mirror.selected, strict=True):
            axes.stairs(everything, edges, fill=True, color=GREY)
            axes.stairs(chosen, edges, fill=True, color=BLUE)
        if mirror.selected.any():
            axes.fill([], [], color=BLUE, label="discoveries")
        side = int(result.alternative == "less")
        axes.stairs(-counts[side], edges, color=INK, linewidth=0.8, label="mirror image")
        for at, (direction, cut) in enumerate(mirror.cuts.items()):
            half = (0.5, 1) if direction == "greater" else (0, 0.5)
            span = half if result.alternative == "two-sided" else (0, 1)
            axes.axvline(cut, *span, color=RED, label=None if at else "threshold")
        top = 1.08 * max(np.abs(counts).max(), 1)
        axes.axhline(0, color=INK, linewidth=0.6)
        axes.set(xlim=(edges[0], edges[-1]), ylim=(-top, top), axisbelow=True)
        axes.set_ylabel(f"{down}  ←  count  →  {up}")
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.yaxis.set(major_locator=MaxNLocator(7, integer=True), major_formatter=COUNTS)
        axes.legend(loc="upper right" if side else "lower right")

    name = units.name_of(result)
    what, axis = "All sites' statistics", f"size of {name}"
    if mirror.is_averaged:
        what, axis = "Each hypothesis's average", str(units.measure(result, result.curves[0].axis))
    elif mirror.is_log or details.scores == "-log10":
        axis = f"-log10 of {name}"
    elif details.scores:
        axis = f"{name}, negated" if details.scores == "lower" else name
    caption = (
        f"{what}, without zeros. Nulls fall on both sides alike, and signals add to one. So the "
        "halves should grow more alike toward the left. If one is still several times the other "
        "there, doubt the guarantee."
    )
    if details.knockoffs > 1:
        caption += f" The lower half is divided by {details.knockoffs}, the number of knockoffs."
    if any(mirror.beyond):
        below, above = mirror.beyond
        caption += f" Past the right edge lie {above:,} more above the line, and {below:,} below."
    return Chart("Is the assumption plausible?", axis, caption, drawn(draw), "mirror")


def _estimates(result: Summary, curve: Curve) -> Chart:
    title = "Where the line was drawn"
    if len(result.curves) > 1:
        title += f": {'positive' if curve.direction == 'greater' else 'negative'} effects"
    caption = (
        "The estimated share of false discoveries at the points that the center saw. The method "
        "takes the most generous one at or below alpha."
    )
    axis = units.axis_label(result, curve)
    return Chart(title, axis, caption, drawn(partial(_draw_estimates, curve, result)))


def _draw_estimates(curve: Curve, result: Summary, axes: Axes) -> None:
    details = SignedDetails.of(result)
    x, y = np.array(curve.points), np.array(curve.estimates)
    chosen = curve.chosen
    if details.scores and curve.axis == Axis.THRESHOLD:
        # The search's outermost probes lie far beyond any score.
        near = (np.abs(x) < 1e30) & ((np.abs(x) > 1e-60) | (details.scores != "lower"))
        near |= x == chosen
        x, y = (x[near], y[near]) if near.any() else (x, y)
    top = min(1.05, max(4 * curve.alpha, 1.5 * y.min()))
    top = top if y.min() < top else 1.2 * y.min()
    if len(inside := np.flatnonzero(y <= top)) > 8:  # Points off the chart would stretch its axis.
        x, y = x[inside[0] : inside[-1] + 1], y[inside[0] : inside[-1] + 1]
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
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda power, _: f"$10^{{{power:g}}}$"))
    elif np.abs(x).max() > 1e100:
        x, chosen = x / 1e100, chosen and chosen / 1e100
        axes.set_xlabel("in units of 1e100")
    axes.plot(x, y, color=BLUE, marker="o", markersize=2.5, linewidth=0.8, label="estimate")
    axes.axhline(curve.alpha, color="grey", linestyle="--", label=f"alpha {curve.alpha:g}")
    if chosen is not None:
        axes.axvline(chosen, color=RED, label="threshold")
    axes.set(ylabel="estimated share that is false", ylim=(0, top))
    axes.legend(frameon=True, edgecolor="none", framealpha=0.9)


def _p_values(result: Summary, p_values: list[float]) -> Chart:
    def draw(axes: Axes) -> None:
        ranks = np.arange(1, len(p_values) + 1)
        line = result.alpha * ranks / len(ranks)
        axes.plot(ranks, line, "_--", color="grey", label="Simes' line")
        axes.plot(ranks, p_values, "o", color=BLUE, label="a site")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(ylabel="p-value", yscale="log")
        axes.legend()

    caption = (
        "Each site's own p-value, as rounded up for sending. Simes' rule finds signal if any "
        "lies on or below the line."
    )
    if result.alternative == "two-sided":
        caption += " The better direction is shown, doubled; the test takes each one separately."
    return Chart("The sites' p-values", "sites, from the smallest p-value", caption, drawn(draw))
