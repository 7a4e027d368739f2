"""The CSV file of discoveries, as a node's `--out` and a run's `--output` write it."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from starfdr_common.arrays import Floats, Ints
from starfdr_common.files import replacing
from starfdr_common.messages import DIRECTIONS

# node, id, statistic, direction, any q-value, and then the text of each kept column
Row: TypeAlias = tuple[Any, ...]

_COLUMNS = ("node", "id", "statistic", "direction")

_PLAIN_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class Columns(NamedTuple):
    """What a file has after the statistic. Only a two-sided run shows `directions`."""

    directions: bool
    q_values: bool
    kept: Sequence[str]


def rows_of(
    node: str,
    ids: Sequence[str],
    statistics: Floats,
    signs: Ints,
    q_values: Floats | None,
    kept: Mapping[str, list[str]],
) -> Iterator[Row]:
    directions = (DIRECTIONS[sign] for sign in signs.tolist())
    further = [*([] if q_values is None else [q_values.tolist()]), *kept.values()]
    return zip([node] * len(ids), ids, statistics.tolist(), directions, *further, strict=True)


def as_text(cell: str) -> str:
    """An apostrophe before what a spreadsheet would run as a formula. Numbers stay numbers."""
    risky = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r", "\n"))
    return f"'{cell}" if risky and not _PLAIN_NUMBER.fullmatch(cell) else cell


def write_discoveries(path: Path, rows: Iterable[Row], columns: Columns) -> None:
    """Write the file whole or not at all."""
    own = _COLUMNS + ("q_value",) * columns.q_values
    further = [f"kept {name}" if name.lower() in own else as_text(name) for name in columns.kept]
    width, numbers = 3 + columns.directions, int(columns.q_values)
    with replacing(path) as stream:
        text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
        plain = csv.writer(text, lineterminator="\n")
        # A spreadsheet in another locale splits at semicolons, which would expose a formula.
        quoting = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        header = plain if set(";\t\r").isdisjoint("".join(further)) else quoting
        header.writerow((*own[:width], *own[4:], *further))
        for node, name, statistic, direction, *rest in rows:
            cells = rest[numbers:]
            writer = plain if set(";\t\r").isdisjoint(node + name + "".join(cells)) else quoting
            first = (as_text(node), as_text(name), statistic, direction)[:width]
            writer.writerow((*first, *rest[:numbers], *map(as_text, cells)))
        text.detach()
