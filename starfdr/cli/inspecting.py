"""The command `inspect`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np

from starfdr.cli.flags import Json, argument, switch, with_flags
from starfdr.showing import terminal
from starfdr_common.base.cells import as_list
from starfdr_common.base.text import listing
from starfdr_common.data.dataset import Dataset
from starfdr_common.data.kind import EFFECTS
from starfdr_common.data.version import DatasetVersion
from starfdr_node.reading import ReadOptions, read

_HEADERS = {
    "statistics": "statistics",
    "positive": "positive",
    "negative": "negative",
    "left_out": "left out",
    "at_most_0.05": "at most 0.05",
    "zero": "zero",
    "duplicate_ids": "repeated ids",
}


def _counts(version: DatasetVersion) -> dict[str, int]:
    ranked, rows = version.by_row.ranked, len(version.dataset.values)
    if effects := version.dataset.effects:
        z, left_out = effects.numbers["z"], sum(effects.survey.left_out.values())
        return {
            "positive": int((z > 0).sum()),
            "negative": int((z < 0).sum()),
            "left_out": left_out,
        }
    if version.dataset.kind.has_signs:
        return {"positive": ranked.positives, "negative": ranked.negatives, "zero": ranked.zeros}
    small = int(np.count_nonzero(version.dataset.values <= 0.05))
    return {"left_out": rows - version.size, "at_most_0.05": small, "zero": ranked.zeros}


def _facts(dataset: Dataset) -> dict[str, Any]:
    values, ids = dataset.values if dataset.shown is None else dataset.shown, dataset.ids
    version, tested = DatasetVersion(dataset, is_local=True), ~np.isnan(values)
    # Matches are described by their own scores, whichever side won.
    spread = values[tested]
    if dataset.origin.labelled:
        spread = (values * np.sign(dataset.values))[dataset.values != 0]
    first = np.flatnonzero(tested)[:3]
    return {
        "node": dataset.label,
        "data_kind": dataset.source_kind.name,
        "statistics": version.size,
        **_counts(version),
        "smallest": float(spread.min()) if len(spread) else None,
        "largest": float(spread.max()) if len(spread) else None,
        "knockoffs": dataset.origin.knockoffs,
        "duplicate_ids": 0
        if ids is None
        else len(named := ids.filter(ids != "")) - named.n_unique(),
        "first": list(
            zip(as_list(version.by_row.ids_at(first)), values[first].tolist(), strict=True)
        ),
        "reading": dict(dataset.reading),
        "warnings": [*dataset.warnings, *version.warnings()],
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
        datasets = read(file, reading.expecting(EFFECTS) if effects else reading)
        found = [_facts(dataset) for dataset in datasets]
    if as_json:
        terminal.show_json({"format": 1, "file": str(file), "nodes": found})
    else:
        terminal.say(str(file), "bold")
        for aspect in found[0]["reading"]:
            values = list(dict.fromkeys(facts["reading"].get(aspect, "") for facts in found))
            terminal.say(f"  {aspect + ': ':<14}{listing(values)}")
        rows = ", ".join(f"{name!r} = {value!r}" for name, value in found[0]["first"])
        first = "first W:" if datasets[0].table else "first rows:"
        terminal.say(f"  {first:<14}{rows}\n")
        counts = {key: header for key, header in _HEADERS.items() if key in found[0]}
        cells = [
            [facts["node"] or file.name, *(f"{facts[key]:,}" for key in counts), *_extremes(facts)]
            for facts in found
        ]
        terminal.show_table(["node", *counts.values(), "smallest", "largest"], cells)
        if datasets[0].effects:
            terminal.say("\nEach row's statistic is its z.")
        elif datasets[0].table:
            terminal.say("\nThe statistics are its own W, one for each feature.")
        elif datasets[0].has_effects_too:
            terminal.say("\nIt also holds effects. --effects shows how meta-analysis reads it.")
    for warning in dict.fromkeys(warning for facts in found for warning in facts["warnings"]):
        terminal.warn(warning)
