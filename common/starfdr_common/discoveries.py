"""The CSV file of discoveries, as a node's `--out` and a run's `--output` write it."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from starfdr_common.arrays import Floats, Ints
from starfdr_common.files import replacing
from starfdr_common.messages import DIRECTIONS

# node, id, statistic, direction, and then the text of each kept column
Row: TypeAlias = tuple[Any, ...]

_COLUMNS = ("node", "id", "statistic", "direction")

_PLAIN_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def rows_of(
    node: str, ids: Sequence[str], statistics: Floats, signs: Ints, kept: Mapping[str, list[str]]
) -> Iterator[Row]:
    directions = (DIRECTIONS[sign] for sign in signs.tolist())
    return zip([node] * len(ids), ids, statistics.tolist(), directions, *kept.values(), strict=True)


def as_text(cell: str) -> str:
    """An apostrophe before what a spreadsheet would run as a formula. Numbers stay numbers."""
    risky = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r", "\n"))
    return f"'{cell}" if risky and not _PLAIN_NUMBER.fullmatch(cell) else cell


def write_discoveries(
    path: Path, rows: Iterable[Row], kept: Sequence[str] = (), *, directions: bool
) -> None:
    """Write the file whole or not at all. Only a two-sided run has a `direction` column."""
    width = 4 if directions else 3
    further = [f"kept {name}" if name.lower() in _COLUMNS else as_text(name) for name in kept]
    with replacing(path) as stream:
        text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
        plain = csv.writer(text, lineterminator="\n")
        # A spreadsheet in another locale splits at semicolons, which would expose a formula.
        quoting = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        header = plain if set(";\t\r").isdisjoint("".join(further)) else quoting
        header.writerow((*_COLUMNS[:width], *further))
        for node, name, statistic, direction, *cells in rows:
            writer = plain if set(";\t\r").isdisjoint(node + name + "".join(cells)) else quoting
            own = (as_text(node), as_text(name), statistic, direction)[:width]
            writer.writerow((*own, *map(as_text, cells)))
        text.detach()
