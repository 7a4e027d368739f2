"""The command `inspect`, which shows how a file is read."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np

from starfdr.cli.flags import Json, argument, switch, with_flags
from starfdr.display import terminal
from starfdr_common.base.cells import as_list
from starfdr_common.base.text import listing
from starfdr_common.data.dataset import Dataset
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds import registry
from starfdr_common.kinds.registry import ReadOptions
from starfdr_node.datasets.doubts import warnings_about
from starfdr_node.reader import read

_HEADERS = {
    "statistics": "statistics",
    "positive": "positive",
    "negative": "negative",
    "left_out": "left out",
    "at_most_0.05": "at most 0.05",
    "zero": "zero",
    "duplicate_ids": "repeated ids",
}


def _describe_dataset(dataset: Dataset) -> dict[str, Any]:
    """Return the counts, range, first rows and warnings of a dataset, as `--json` prints them."""
    values, ids = dataset.values if dataset.shown is None else dataset.shown, dataset.ids
    version, tested = DatasetVersion(dataset, is_local=True), ~np.isnan(values)
    spread = dataset.spread()
    named = None if ids is None else ids.filter(ids != "")
    first = np.flatnonzero(tested)[:3]
    return {
        "node": dataset.label,
        "data_kind": dataset.kind.name,
        "statistics": version.size,
        "knockoffs": 1,
        **dataset.counts(version.by_row),
        "smallest": float(spread.min()) if len(spread) else None,
        "largest": float(spread.max()) if len(spread) else None,
        "duplicate_ids": 0 if named is None else len(named) - named.n_unique(),
        "first": list(
            zip(as_list(version.by_row.ids_at(first)), values[first].tolist(), strict=True)
        ),
        "reading": dict(dataset.reading),
        "warnings": [*dataset.warnings, *warnings_about(version)],
    }


def _extremes(facts: dict[str, Any]) -> list[str]:
    return ["–" if facts[key] is None else f"{facts[key]:.4g}" for key in ("smallest", "largest")]


@with_flags(first=("column", "p_value", "outcome", "id"))
def inspect(
    file: Annotated[Path, argument("The file to look at.")],
    reading: ReadOptions,
    as_json: Json = False,
    effects: Annotated[bool, switch("--effects", "Read it as meta-analysis does.")] = False,
) -> None:
    with terminal.progress(f"Reading {file}"):
        datasets = read(
            file, reading.expecting(registry.DATA_KINDS["effects"]) if effects else reading
        )
        described = [_describe_dataset(dataset) for dataset in datasets]
    if as_json:
        terminal.show_json({"format": 1, "file": str(file), "nodes": described})
    else:
        terminal.say(str(file), "bold")
        for aspect in described[0]["reading"]:
            values = list(dict.fromkeys(facts["reading"].get(aspect, "") for facts in described))
            terminal.say(f"  {aspect + ': ':<14}{listing(values)}")
        rows = ", ".join(f"{name!r} = {value!r}" for name, value in described[0]["first"])
        first = "first W:" if datasets[0].kind.yields else "first rows:"
        terminal.say(f"  {first:<14}{rows}\n")
        counts = {key: header for key, header in _HEADERS.items() if key in described[0]}
        cells = [
            [facts["node"] or file.name, *(f"{facts[key]:,}" for key in counts), *_extremes(facts)]
            for facts in described
        ]
        terminal.show_table(["node", *counts.values(), "smallest", "largest"], cells)
        if remark := datasets[0].remark():
            terminal.say(f"\n{remark}")
    for warning in dict.fromkeys(warning for facts in described for warning in facts["warnings"]):
        terminal.warn(warning)
