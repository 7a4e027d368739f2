"""The simulation study, as CSV files and figures."""

import csv
import io
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from starfdr.simulation.study import METHODS, SIMULATIONS, Point, Simulation
from starfdr.simulation.trials import Measures, run_batch
from starfdr_center.options import whole_number
from starfdr_common.errors import InputError
from starfdr_common.files import prepare_folder, write_file

FORMAT = 1

# Each batch has its own seed, so the figures do not depend on how many workers share them.
_BATCH = 250


def simulate(
    out: str | os.PathLike[str],
    *,
    experiment: int | Iterable[int] | None = None,
    trials: int = 10_000,
    seed: int = 0,
    jobs: int = -1,
    on_progress: Callable[[int, int], None] | None = None,
) -> list[Path]:
    """Run the study, and return the files written under `out`.

    It runs on joblib, so under `joblib.parallel_config(backend="dask")` a cluster takes it.
    """
    import joblib

    from starfdr.simulation.figures import draw

    listed = experiment if isinstance(experiment, Iterable) else [experiment]
    chosen = [whole_number(n, "experiment", 1, len(METHODS)) for n in listed if n is not None]
    trials, seed = whole_number(trials, "trials", 1, 10**7), whole_number(seed, "seed", 0, 2**63)
    if whole_number(jobs, "jobs", -1, 4096) == 0:
        raise InputError("--jobs must be a number of processes, or -1 for every core, not 0.")
    folder = prepare_folder(Path(out).expanduser(), "--out")
    sizes = [min(_BATCH, trials - start) for start in range(0, trials, _BATCH)]
    plan = [
        (simulation, point, (seed, at, place))
        for at, simulation in enumerate(SIMULATIONS)
        if simulation.base.experiment in (chosen or METHODS)
        for place, point in enumerate(simulation.points)
    ]
    batches = joblib.Parallel(n_jobs=jobs, return_as="generator")(
        joblib.delayed(run_batch)(point, (*key, number), size, number == 0)
        for _, point, key in plan
        for number, size in enumerate(sizes)
    )
    rows: dict[int, list[dict[str, Any]]] = defaultdict(list)
    gathered: list[Measures] = []
    for done, batch in enumerate(batches, 1):
        gathered.append(batch)
        if len(gathered) == len(sizes):
            simulation, point, _ = plan[done // len(sizes) - 1]
            rows[point.experiment] += _rows(simulation, point, gathered, seed)
            gathered = []
        if on_progress:
            on_progress(done, len(plan) * len(sizes))
    written = []
    for number, table in rows.items():
        written.append(_write_csv(folder / f"experiment{number}.csv", table))
        written += draw(folder, number, table)
    return written


def _rows(
    simulation: Simulation, point: Point, batches: list[Measures], seed: int
) -> list[dict[str, Any]]:
    error = "type_1_error" if point.experiment == 2 else "fdr"
    rows = []
    for method in METHODS[point.experiment]:
        row = {"format": FORMAT, "simulation": simulation.name, "varied": simulation.varied}
        row |= vars(point) | {"levels": point.levels, "samples": point.samples, "method": method}
        row |= {"seed": seed, "trials": sum(len(batch[method, "power"]) for batch in batches)}
        for measure, column in (("error", error), ("power", "power"), ("bits", "bits")):
            values = np.concatenate([b[method, measure] for b in batches if (method, measure) in b])
            spread = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else 0.0
            row |= {column: round(float(values.mean()), 5), f"{column}_se": round(float(spread), 5)}
        rows.append(row)
    return rows


def _write_csv(path: Path, rows: list[dict[str, Any]]) -> Path:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_file(path, text.getvalue().encode())
    return path
