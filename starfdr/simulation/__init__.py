"""The simulation study of Pournaderi and Xiang, written as CSV files and figures."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from starfdr.signatures import takes
from starfdr.simulation.study import FITTED_TRIALS, METHODS, SIMULATIONS, Point, Simulation
from starfdr.simulation.trials import Measures, run_batch
from starfdr_common.base.errors import InputError
from starfdr_common.base.files import prepare_folder, write_file
from starfdr_common.options import Option, Options, Plain, checks

FORMAT = 1

# Each batch has its own seed, so the figures do not depend on how many workers share them.
_BATCH = 250


def _check_experiments(value: Any, flag: str) -> tuple[int, ...]:
    number = checks.whole(1, len(METHODS))
    listed = value if isinstance(value, Iterable) else [value]
    return tuple(number(entry, flag) for entry in listed if entry is not None)


def _check_jobs(value: Any, flag: str) -> int:
    if (jobs := checks.whole(-1, 4096)(value, flag)) == 0:
        raise InputError(f"{flag} must be a number of processes, or -1 for every core, not 0.")
    return jobs


@dataclass(kw_only=True)
class StudyOptions(Options):
    """The options of `simulate`."""

    # fmt: off
    experiment: Option[int | Iterable[int], tuple[int, ...]] = Option((), _check_experiments,
        "1 to 3 are the paper's; 4 has unequal nodes. All by default.", "N")
    trials: Plain[int] = Option(10_000, checks.whole(1, 10**7),
        f"Trials at each point; at most {FITTED_TRIALS:,} for a method that fits a model.", "T")
    seed: Plain[int] = Option(0, checks.whole(0, 2**63),
        "The same seed gives the same figures.", "S")
    jobs: Plain[int] = Option(-1, _check_jobs, "Processes; -1 uses every core.", "J")
    on_progress: Plain[Callable[[int, int], object] | None] = Option(None, checks.anything,
        "Called with the batches done, and their total.", is_flag=False)


@dataclass
class _SimulateCall(StudyOptions):
    """The signature of `simulate`, for editors and `help()`. It is never instantiated."""

    out: checks.PathLike


@takes(_SimulateCall)
def simulate(out: checks.PathLike, **keywords: Any) -> list[Path]:
    """Run the simulation study, and return the paths of the CSV files and figures written to `out`.

    The work runs on joblib. To use a Dask cluster, call this function inside
    `joblib.parallel_config(backend="dask")`.
    """
    import joblib

    from starfdr.simulation.figures import draw

    options = StudyOptions(**keywords)
    trials, seed = options.trials, options.seed
    folder = prepare_folder(Path(out).expanduser(), "--out")
    sizes = [min(_BATCH, trials - start) for start in range(0, trials, _BATCH)]
    plan = [
        (simulation, point, (seed, index, position))
        for index, simulation in enumerate(SIMULATIONS)
        if simulation.base.experiment in (options.experiment or METHODS)
        for position, point in enumerate(simulation.points)
    ]
    batches = joblib.Parallel(n_jobs=options.jobs, return_as="generator")(
        joblib.delayed(run_batch)(
            point, (*key, number), size, number == 0, number * _BATCH < FITTED_TRIALS
        )
        for _, point, key in plan
        for number, size in enumerate(sizes)
    )
    rows: dict[int, list[dict[str, Any]]] = defaultdict(list)
    gathered: list[Measures] = []
    for done, batch in enumerate(batches, 1):
        gathered.append(batch)
        if len(gathered) == len(sizes):
            simulation, point, _ = plan[done // len(sizes) - 1]
            rows[point.experiment] += _summarize(simulation, point, gathered, seed)
            gathered = []
        if options.on_progress:
            options.on_progress(done, len(plan) * len(sizes))
    written = []
    for number, table in rows.items():
        written.append(_write_csv(folder / f"experiment{number}.csv", table))
        written += draw(folder, number, table)
    return written


def _summarize(
    simulation: Simulation, point: Point, batches: list[Measures], seed: int
) -> list[dict[str, Any]]:
    """Return a CSV row for each method at one point: each measure's mean and standard error."""
    error = "type_1_error" if point.experiment == 2 else "fdr"
    rows = []
    for method in METHODS[point.experiment]:
        row = {"format": FORMAT, "simulation": simulation.name, "varied": simulation.varied}
        row |= vars(point) | {"levels": point.levels, "samples": point.samples, "method": method}
        row |= {"seed": seed, "trials": sum(len(b.get((method, "power"), ())) for b in batches)}
        for measure, column in (("error", error), ("power", "power"), ("bits", "bits")):
            values = np.concatenate([b[method, measure] for b in batches if (method, measure) in b])
            standard_error = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else 0.0
            row |= {
                column: round(float(values.mean()), 5),
                f"{column}_se": round(float(standard_error), 5),
            }
        rows.append(row)
    return rows


def _write_csv(path: Path, rows: list[dict[str, Any]]) -> Path:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_file(path, text.getvalue().encode())
    return path
