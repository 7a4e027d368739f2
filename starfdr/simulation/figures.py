"""The study's figures: a column for each simulation, and rows for error, power and bits."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from starfdr.simulation.study import ALPHA, METHODS, SIMULATIONS, Simulation
from starfdr_common.base.files import write_file
from starfdr_common.reports import chart_style

_AXES = {
    "n": "statistics at each node, $n$",
    "nodes": "nodes, $N$",
    "mu": r"signal strength, $\mu$",
    "spread": r"scale $s$: node $i$ is multiplied by $s^{i\ \mathrm{mod}\ 3}$",
    "signal_nodes": "nodes that hold signals",
}
_SYMBOLS = {"nodes": "N", "n": "n", "mu": r"\mu"}
_MEASURES = {
    "fdr": "FDR",
    "type_1_error": "type I error (global null)",
    "power": "power",
    "bits": "payload bits from each node",
}


def draw(folder: Path, experiment: int, rows: list[dict[str, Any]]) -> list[Path]:
    """Draw an experiment's figures from its CSV rows, and return the PNG and SVG files written."""
    simulations = [s for s in SIMULATIONS if s.base.experiment == experiment]
    measures = [measure for measure in _MEASURES if measure in rows[0]]
    trials = {row["method"]: row["trials"] for row in rows}
    fewer = "".join(f", and {n:,} for {m}" for m, n in trials.items() if n < rows[0]["trials"])
    written = []
    for suffix in dict.fromkeys(simulation.figure for simulation in simulations):
        columns = [simulation for simulation in simulations if simulation.figure == suffix]
        with chart_style.new_figure(0.6 + 3 * len(columns), 7.2) as figure:
            grid = figure.subplots(len(measures), len(columns), sharex="col", sharey="row")
            for column, simulation in enumerate(columns):
                for line, measure in enumerate(measures):
                    _draw_panel(grid[line, column], simulation, measure, rows)
                    grid[line, 0].set_ylabel(_MEASURES[measure])
                grid[0, column].set_title(_title(simulation))
                grid[-1, column].set_xlabel(_AXES[simulation.varied])
            handles, labels = grid[1, 0].get_legend_handles_labels()
            across = 3 if len(labels) > 5 else len(labels)
            figure.legend(handles, labels, loc="outside upper center", ncols=across)
            gap = " " if len(columns) > 2 else "\n"
            figure.supxlabel(
                f"Experiment {experiment}: {rows[0]['trials']:,} trials a point{fewer}.{gap}"
                rf"Bands span two standard errors. The grey line is $\alpha$ = {float(ALPHA)}.",
                fontsize=8,
            )
            for extension in ("png", "svg"):
                written.append(folder / f"experiment{experiment}{suffix}.{extension}")
                write_file(written[-1], chart_style.render(figure, extension))
    return written


def _title(simulation: Simulation) -> str:
    fixed = [
        f"${symbol}$ = {getattr(simulation.base, name):g}"
        for name, symbol in _SYMBOLS.items()
        if name != simulation.varied
    ]
    return f"Simulation {simulation.name}: {', '.join(fixed)}"


def _draw_panel(
    axes: Axes, simulation: Simulation, measure: str, rows: list[dict[str, Any]]
) -> None:
    """Plot one measure of one simulation: a line for each method, within two standard errors."""
    for method in METHODS[simulation.base.experiment]:
        # A method keeps the look that it had in its first experiment.
        style_index = next(listed.index(method) for listed in METHODS.values() if method in listed)
        series = [r for r in rows if r["simulation"] == simulation.name and r["method"] == method]
        x, y = [row[simulation.varied] for row in series], [row[measure] for row in series]
        low, high = ([r[measure] + k * r[f"{measure}_se"] for r in series] for k in (-2, 2))
        # Some methods coincide. Open markers and broken lines let the one beneath show.
        style: dict[str, Any] = {
            "linestyle": "--" if style_index % 2 else "-",
            "markerfacecolor": "none",
        }
        colour = chart_style.COLOURS[style_index]
        axes.plot(
            x, y, color=colour, marker=chart_style.MARKERS[style_index], label=method, **style
        )
        axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
    if simulation.varied in ("nodes", "spread", "signal_nodes"):
        axes.set_xscale("log")
        axes.set_xticks(simulation.values, [f"{value:g}" for value in simulation.values])
        axes.set_xticks([], minor=True)
    if measure == "bits":
        axes.set_yscale("log")
    elif measure == "power":
        axes.set_ylim(-0.02, 1.02)
    else:
        axes.axhline(float(ALPHA), color="grey", linestyle="--", linewidth=0.9)
        highest = max(row[measure] for row in rows)
        axes.set_ylim(-0.005, max(0.25, 1.1 * highest))
