"""How long the methods take that fit a model at the center, beside those that they improve on."""

import statistics
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.harness import Figure, draw, run, side_by_side


def _against(
    work: str, sources: Any, method: str, plain: str, max_seconds: float, **read: Any
) -> Figure:
    """Time a method against a plainer one, from connecting to the last confirmation."""
    seconds: dict[str, list[float]] = {method: [], plain: []}

    def timed(name: str) -> None:
        seconds[name].append(run(sources, method=name, **read).seconds)

    side_by_side(*(partial(timed, name) for name in seconds), repeats=3)
    ours, other = (statistics.median(runs[1:]) for runs in seconds.values())
    measured = f"{ours:.2f} s, {ours / other:.1f}× {plain}"
    return Figure(f"{method} on {work}", measured, f"{max_seconds:g} s", ours <= max_seconds)


def _in_three_strata(values: Any) -> list[pl.DataFrame]:
    return [pl.DataFrame({"W": row, "s": np.arange(len(row)) % 3}) for row in values]


def fitting_time(folder: Path) -> Iterator[Figure]:
    nulls = np.random.default_rng(0).normal(size=(1000, 1000))  # Nearly every bin is then removed.
    networks = {
        "22 nodes of 1,000": (draw(22, 1000), 2),
        "1,000 nodes of 1,000": (draw(1000, 1000), 30),
        "those without any signal": (nulls, 30),
    }
    for name, (values, most) in networks.items():
        work, tables = f"{name}, in three strata", _in_three_strata(values)
        yield _against(work, tables, "guided-bc", "adaptive-bc", most, strata="s")
    yield _against("10 nodes of 10^6", draw(10, 10**6), "meta-bc", "averaged-bc", 30)
