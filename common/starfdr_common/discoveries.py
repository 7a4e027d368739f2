"""The CSV file of discoveries, as a node's `--out` and a run's `--output` write it."""

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from starfdr_common.files import replacing

# node, id, statistic, direction
Row: TypeAlias = tuple[str, str, float, str]

_PLAIN_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def as_text(cell: str) -> str:
    """An apostrophe before what a spreadsheet would run as a formula. Numbers stay numbers."""
    risky = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r", "\n"))
    return f"'{cell}" if risky and not _PLAIN_NUMBER.fullmatch(cell) else cell


def write_discoveries(path: Path, rows: Iterable[Row], *, directions: bool) -> None:
    """Write the file whole or not at all. Only a two-sided run has a `direction` column."""
    width = 4 if directions else 3
    with replacing(path) as stream:
        text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
        plain = csv.writer(text, lineterminator="\n")
        # A spreadsheet in another locale splits at semicolons, which would expose a formula.
        quoting = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        plain.writerow(("node", "id", "statistic", "direction")[:width])
        for node, name, statistic, direction in rows:
            writer = plain if set(";\t\r").isdisjoint(node + name) else quoting
            writer.writerow((as_text(node), as_text(name), statistic, direction)[:width])
        text.detach()
