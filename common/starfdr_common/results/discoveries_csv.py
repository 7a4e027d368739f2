"""The CSV file of discoveries that a node writes to its `--out`."""

from collections.abc import Iterable
from pathlib import Path

from starfdr_common.base.arrays import blocks
from starfdr_common.results.csv_file import encoded, write_csv
from starfdr_common.results.discoveries import Columns, Discoveries


def write_discoveries(
    path: Path, lists: Iterable[Discoveries], columns: Columns, mode: int = 0o666
) -> None:
    """Write the file whole or not at all, and hold only one of the `lists` at a time."""
    rows = (found.block(columns, rows) for found in lists for rows in blocks(len(found)))
    write_csv(path, columns.header(), map(encoded, rows), mode)
