"""The chart of the discoveries at each alpha, which any kind of data with a curve has."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from starfdr_common.reports.chart_parts import BLUE, COUNTS, RED, Chart, drawn
from starfdr_common.results.summary import Summary


def _seen_levels(result: Summary) -> dict[float, int]:
    """Return the most discoveries that the curves show at each lower alpha, where that rises."""
    halves = len(result.curves)
    seen = sorted(
        (estimate * halves, curve.direction, count)
        for curve in result.curves
        for estimate, count in zip(curve.estimates, curve.discoveries or (), strict=False)
    )
    levels, most = {}, {curve.direction: 0 for curve in result.curves}
    for level, direction, count in seen:
        if level < result.alpha and count > most[direction]:
            most[direction] = count
            levels[level] = sum(most.values())
    return levels


def by_level(result: Summary) -> Chart | None:
    if not result.discoveries or result.thresholds is None:
        return None
    if result.by_level:
        counts = {at.alpha: at.discoveries for at in result.by_level}
        caption = (
            "What the same data gives at each lower alpha. The guarantee is for an alpha that was "
            "chosen beforehand."
        )
    else:
        counts = _seen_levels(result) | {result.alpha: result.discoveries}
        caption = (
            "The same data gives at least this many at each lower alpha. These are only the "
            "points that this run happened to see."
        )
    if len(counts) < 2:
        return None

    def draw(axes: Axes) -> None:
        line = "-" if result.by_level else ":"
        axes.plot(
            list(counts),
            list(counts.values()),
            f"o{line}",
            color=BLUE,
            markersize=3,
            drawstyle="steps-post",
        )
        axes.plot(result.alpha, counts[result.alpha], "o", color=RED, markersize=6)
        axes.set(xlim=(0, 1.05 * result.alpha), ylim=(0, 1.08 * max(counts.values())))
        axes.set_ylabel("discoveries")
        axes.yaxis.set(major_locator=MaxNLocator(6, integer=True), major_formatter=COUNTS)
        axes.xaxis.set_major_locator(MaxNLocator(5))

    caption += " The large dot is this run's answer."
    return Chart("Discoveries by alpha", "alpha, the FDR", caption, drawn(draw))
