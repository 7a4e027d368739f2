"""Power for each site's own hypotheses: beside pooled BC's, and against the measured bits."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Figure, run
from starfdr.simulation.batch import BATCHED
from starfdr.simulation.study import ALPHA, Point
from starfdr.simulation.trials import fdp_and_power
from starfdr_common.base.files import write_file
from starfdr_common.reports import chart_style

PLOT = Path(__file__).parents[1] / "docs/figures/power-against-bits.png"

# Each with the power of the plain rule, which removes where recent bins were most often negative.
NETWORKS = {
    "the paper's model, n = 1,000": (Point(4, n=1000), 0.775),
    "the paper's model, n = 50": (Point(4, n=50), 0.699),
    "node i multiplied by 10^(i mod 3)": (Point(4, n=1000, spread=10), 0.776),
    "signals at two nodes of ten": (Point(4, n=1000, mu=2, signal_nodes=2), 0.667),
}
_GRIDS = (2, 4, 8, 16, 32, 64)
_LINES: dict[str, list[dict[str, Any]]] = {
    "pooled-bc": [{}],
    "exact-bc": [{}],
    "quantized-bc": [{"levels": q} for q in _GRIDS],
    "sampled-bc": [{"samples": samples} for samples in _GRIDS[1:]],
    "adaptive-bc": [{"samples": samples} for samples in _GRIDS[1:]],
    "guided-bc": [{}],
}


def _networks(rng: np.random.Generator) -> Iterator[tuple[str, Point, Any, Any]]:
    """Yield each network's name and parameters, its drawn values, and its mask of signals."""
    for name, (point, _) in NETWORKS.items():
        yield name, point, *point.draw(rng, 2000)
    tiny = Point(4, nodes=100, n=5)
    yield "100 nodes of 5", tiny, *tiny.draw(rng, 1000)
    shape, point = (1000, 10, 1000), Point(4, n=1000)
    misfits = {
        "Student's t(3) noise, 20% signals of mean 3.5": (rng.standard_t(3, shape), 200),
        "0.5% signals of mean 3.5": (rng.standard_normal(shape), 5),
    }
    for name, (noise, count) in misfits.items():
        signals = np.tile(np.arange(1000) < count, (10, 1))
        yield name, point, noise + 3.5 * signals, signals


def own_power(folder: Path) -> Iterator[Figure]:
    """Compare the power of adaptive-bc and guided-bc with that of pooled BC."""
    for name, point, values, signals in _networks(np.random.default_rng(0)):
        pooled, adaptive, guided = (
            fdp_and_power(BATCHED[method](values, point), signals)
            for method in ("pooled-bc", "adaptive-bc", "guided-bc")
        )
        work = f"power against pooled BC's {pooled[1].mean():.3f}: {name}"
        plain = NETWORKS[name][1] if name in NETWORKS else None
        plausible = adaptive[1].mean() + 2 * adaptive[1].std() / np.sqrt(len(values))
        yield Figure(
            f"adaptive-bc's {work}",
            rates_in_words(*adaptive),
            str(plain or ""),
            None if plain is None else bool(plausible >= plain),
        )
        least = max(pooled[1].mean(), adaptive[1].mean()) - 0.01
        met = bool(guided[1].mean() >= least)
        yield Figure(f"guided-bc's {work}", rates_in_words(*guided), f"{least:.3f}", met)


def rates_in_words(errors: Any, powers: Any) -> str:
    """Format the mean power with its standard error, and the FDR, from each trial's values."""
    return (
        f"{powers.mean():.3f} ± {powers.std() / np.sqrt(len(powers)):.4f}; FDR {errors.mean():.3f}"
    )


def _measure(values: Any, signals: Any, **options: Any) -> tuple[float, float]:
    """Return the mean payload bits per node, and the power, from runs of the whole protocol."""
    bits, true = 0, 0
    for trial in values:
        result = run(trial, transport="memory", alpha=ALPHA, **options)
        for node, is_signal in zip(result.nodes, signals, strict=True):
            bits, true = bits + node.payload_bits, true + is_signal[node.selected].sum()
    return bits / len(values) / len(signals), true / len(values) / signals.sum()


def power_against_bits(folder: Path) -> Iterator[Figure]:
    """Draw each method's power against its payload, as a figure for the docs."""
    shown = [name for name, (point, _) in NETWORKS.items() if point.n == 1000]
    with chart_style.new_figure(9.6, 3.5) as figure:
        for axes, name in zip(figure.subplots(1, len(shown), sharey=True), shown, strict=True):
            drawn = NETWORKS[name][0].draw(np.random.default_rng(0), 100)
            for at, (method, settings) in enumerate(_LINES.items()):
                points = [_measure(*drawn, method=method, **options) for options in settings]
                look: dict[str, Any] = {"color": chart_style.COLOURS[at], "markersize": 5}
                axes.plot(
                    *np.transpose(points), marker=chart_style.MARKERS[at], label=method, **look
                )
            axes.set(
                xscale="log", ylim=(-0.03, 0.85), title=name, xlabel="payload bits from each node"
            )
        figure.axes[0].set_ylabel("power")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=6)
        write_file(PLOT, chart_style.render(figure, "png"))
    yield Figure("power against measured bits", f"drawn as docs/figures/{PLOT.name}")
