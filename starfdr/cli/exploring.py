"""The commands for getting to know the methods and one's own file: demo, simulate and inspect."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from starfdr import demo as demonstration
from starfdr import simulation, terminal
from starfdr.cli import flags
from starfdr.cli.flags import option
from starfdr.client import connect
from starfdr_center.methods import METHODS
from starfdr_common.text import listing
from starfdr_node.dataset import Dataset
from starfdr_node.holdings import Holdings
from starfdr_node.reading import ReadOptions, read

Seed = Annotated[int, option("The same seed gives the same figures.", "S", min=0)]


def demo(
    nodes: Annotated[int, option("Nodes on loopback.", "N", min=1, max=1000)] = 10,
    size: Annotated[int, option("Statistics at each.", "M", min=1, max=10**7)] = 1000,
    seed: Seed = 0,
    alpha: Annotated[str, option("The level.", "LEVEL")] = "0.1",
    as_json: flags.Json = False,
    center: flags.Center = None,
    certs: flags.Certs = None,
    insecure: flags.Insecure = False,
) -> None:
    """Run every method over gRPC, on synthetic data or on a center's nodes."""
    if center:
        line = demonstration.through_center(connect(center, certs=certs, insecure=insecure), alpha)
    else:
        line = demonstration.on_loopback(nodes, size, seed, alpha)
    lines = []
    with terminal.progress("Starting") as update:
        for method in METHODS:
            update(f"Running {method}")
            lines.append(line(method))
    if as_json:
        terminal.show_json([entry.to_dict() for entry in lines])
    else:
        demonstration.show(lines)
    results = [entry.result for entry in lines if entry.result]
    for warning in dict.fromkeys(f"{r.method}: {w}" for r in results for w in r.warnings):
        terminal.warn(warning)
    if not all(result.complete for result in results):
        raise typer.Exit(4)


def simulate(
    out: Annotated[Path, option("The folder for the CSV files and the figures.", "DIR")],
    experiment: Annotated[
        list[int] | None,
        option("1 to 3 are the paper's; 4 has unequal nodes. All by default.", "N"),
    ] = None,
    trials: Annotated[int, option("Trials at each point.", "T")] = 10_000,
    seed: Seed = 0,
    jobs: Annotated[int, option("Processes; -1 uses every core.", "J")] = -1,
) -> None:
    """Reproduce the paper's simulation study."""
    with terminal.progress("Starting") as update:
        written = simulation.simulate(
            out,
            experiment=experiment,
            trials=trials,
            seed=seed,
            jobs=jobs,
            on_progress=lambda done, total: update(f"Simulating: {done:,} of {total:,} batches."),
        )
    for path in written:
        terminal.say(f"Wrote {path}")


def _facts(dataset: Dataset) -> dict[str, Any]:
    values, ids = dataset.values if dataset.shown is None else dataset.shown, dataset.ids
    holdings = Holdings(dataset)
    # Matches are described by their own scores, whichever side won.
    spread = (
        (values * np.sign(dataset.values))[dataset.values != 0]
        if dataset.origin.labelled
        else values
    )
    first = np.arange(min(len(values), 3))
    return {
        "node": dataset.label,
        "statistics": len(values),
        "positive": holdings.by_row.ranked.positives,
        "negative": holdings.by_row.ranked.negatives,
        "zero": len(values) - holdings.by_row.ranked.size,
        "smallest": float(spread.min()) if len(spread) else None,
        "largest": float(spread.max()) if len(spread) else None,
        "knockoffs": dataset.origin.knockoffs,
        "duplicate_ids": 0 if ids is None else len(ids) - ids.n_unique(),
        "first": list(zip(holdings.by_row.ids_at(first), values[first].tolist(), strict=True)),
        "reading": dict(dataset.reading),
        "warnings": [*dataset.warnings, *holdings.warnings()],
    }


@flags.with_file_flags
def inspect(
    file: Annotated[Path, typer.Argument(help="The file to look at.")],
    as_json: flags.Json = False,
    split_by: flags.SplitBy = None,
    **keywords: Any,
) -> None:
    """Show how a file is read, before anything is served."""
    with terminal.progress(f"Reading {file}"):
        datasets = read(file, ReadOptions.parse(split_by=split_by, **keywords))
        found = [_facts(dataset) for dataset in datasets]
    if as_json:
        terminal.show_json({"format": 1, "file": str(file), "nodes": found})
    else:
        terminal.say(str(file), "bold")
        for aspect in found[0]["reading"]:
            values = list(dict.fromkeys(facts["reading"].get(aspect, "") for facts in found))
            terminal.say(f"  {aspect + ':':<14}{listing(values)}")
        rows = ", ".join(f"{name!r} = {value!r}" for name, value in found[0]["first"])
        terminal.say(f"  {'first rows:':<14}{rows}\n")
        counts = ["statistics", "positive", "negative", "zero", "duplicate_ids"]
        cells = [
            [
                facts["node"] or file.name,
                *(f"{facts[key]:,}" for key in counts),
                *(
                    "–" if facts[key] is None else f"{facts[key]:.4g}"
                    for key in ("smallest", "largest")
                ),
            ]
            for facts in found
        ]
        terminal.show_table(["node", *counts[:-1], "repeated ids", "smallest", "largest"], cells)
    for warning in dict.fromkeys(warning for facts in found for warning in facts["warnings"]):
        terminal.warn(warning)
