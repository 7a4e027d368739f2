"""The plots that check a meta-analysis: its p-values, and each site against the others."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from starfdr_common.base.arrays import Floats
from starfdr_common.kinds.effects.details import MatchedRows, PointState
from starfdr_common.kinds.effects.report.charts import bend_of, scale_heights
from starfdr_common.kinds.effects.stats.variants import FREQUENCY_BINS
from starfdr_common.reports import chart_style
from starfdr_common.reports.chart_parts import BLUE, GREY, INK, Chart, as_source, drawn
from starfdr_common.results.shared_rows import SharedRows

_ACROSS = 3  # So many sites' frequencies stand side by side, or twice as many of over a dozen.


def qq_plot(table: SharedRows, inflation: float | None) -> Chart | None:
    """Draw the p-values against those of nulls, unless the center has seen too little of them."""
    if inflation is None:
        return None
    expected, observed = table.points["qq_expected"], table.points["qq_observed"]

    def draw(axes: Axes) -> None:
        axes.plot([0, expected.max()], [0, expected.max()], color=GREY, linewidth=1)
        axes.plot(expected, observed, "o", color=BLUE, markersize=2.6, markeredgewidth=0)
        scale_heights(axes, max(observed.max(), expected.max(), 1))
        axes.set(ylabel="observed −log10 p", xlim=(0, None))

    caption = (
        f"The pooled inflation λ is {inflation:.2f}. Nulls lie on the grey line. Points that leave "
        f"it from the start show a bias, or very many signals.{bend_of(observed.max())}"
    )
    if (table.points["state"] == PointState.COARSE).any():
        caption += " λ and the points rest partly on coarse values, unless you give --all-rows."
    return Chart("QQ plot", "expected −log10 p", caption, drawn(draw))


def errors_plot(sites: Sequence[MatchedRows]) -> Chart | None:
    """Draw each site's typical standard error against its sample size, if two have both."""
    known = {at: (site.n, site.se) for at, site in enumerate(sites, 1) if site.n and site.se}
    if len(known) < 2:
        return None
    sizes, errors = np.array(list(known.values())).T

    def draw(axes: Axes) -> None:
        ends = np.array([sizes.min() / 1.5, sizes.max() * 1.5])
        axes.plot(ends, np.median(errors * np.sqrt(sizes)) / np.sqrt(ends), color=GREY, linewidth=1)
        axes.plot(sizes, errors, "o", color=BLUE, markersize=4.5)
        for number, point in zip(known, zip(sizes, errors, strict=True), strict=True):
            axes.annotate(str(number), point, (4, 3), textcoords="offset points", color=INK)
        axes.set(xscale="log", yscale="log", xlim=ends, ylabel="typical standard error")
        axes.set_ylim(axes.get_ylim()[0] / 1.3, axes.get_ylim()[1] * 1.3)
        for axis, (low, high) in ((axes.xaxis, ends), (axes.yaxis, axes.get_ylim())):
            steps = (1,) if high > 200 * low else (1, 2, 5) if high > 6 * low else (1, 2, 3, 5, 7)
            axis.set_major_locator(LogLocator(subs=steps))
            axis.set_major_formatter("{x:,.10g}")
            axis.set_minor_formatter(NullFormatter())

    caption = (
        "The grey line falls as 1/√n. A site far from it may have other units, another "
        "transformation of the trait, or a wrong sample size."
    )
    return Chart("Standard errors by sample size", "sample size", caption, drawn(draw))


def frequency_plot(table: SharedRows, sites: Sequence[MatchedRows]) -> Chart | None:
    """Draw each site's frequencies against the others', as a grid of counts."""
    each = {at: table.points.get(f"{site.name}:frequencies") for at, site in enumerate(sites, 1)}
    if not (grids := {at: grid for at, grid in each.items() if grid is not None}):
        return None
    across = min(len(grids), _ACROSS if len(grids) <= 4 * _ACROSS else 2 * _ACROSS)
    down, side = -(-len(grids) // across), min(4.3 / across, 2.15)
    with chart_style.new_figure(4.3, side * down + 0.3) as figure:
        panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
        for axes, (number, grid) in zip(panels, grids.items(), strict=False):
            _draw_grid(axes, number, grid)
        for axes in panels[len(grids) :]:
            axes.set_visible(False)
        figure.supylabel("frequency at the site", fontsize="medium")
        source = as_source(figure)
    caption = (
        "Darker cells hold more variants. They should follow the rising diagonal. A falling one "
        "shows the wrong allele or strand, and a wide band another ancestry."
    )
    return Chart("Allele frequencies", "mean frequency at the other sites", caption, source)


def _draw_grid(axes: Axes, number: int, counts: Floats) -> None:
    shades = np.sqrt(counts.reshape(FREQUENCY_BINS, FREQUENCY_BINS).T)
    axes.imshow(shades, cmap="Blues", origin="lower", extent=(0, 1, 0, 1), interpolation="none")
    axes.set(xticks=[0, 1], yticks=[0, 1])
    axes.set_title(str(number), fontsize="medium", pad=2)
    axes.grid(visible=False)
