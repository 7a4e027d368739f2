"""Discoveries that each have one statistic, as a node lists them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.base.cells import Cells, as_list, picked, polars_pays
from starfdr_common.base.lazy import pl
from starfdr_common.data.kind import DataKind
from starfdr_common.protocol.messages import DIRECTIONS, NO_DIRECTION
from starfdr_common.results.csv_file import encoded, write_csv
from starfdr_common.results.table import Block, kept_name

# node, id, statistic, direction, any q-value, and then the text of each kept column
DiscoveryRow: TypeAlias = tuple[Any, ...]


def statistic_column(kind: DataKind) -> str:
    """Return the name of the column that holds the statistics of this kind of data."""
    return "statistic" if kind.has_directions else "p_value"


class Columns(NamedTuple):
    """The columns of a list of discoveries. Only a two-sided run shows `directions`."""

    directions: bool
    q_values: bool
    kept: Sequence[str]
    statistic: str = "statistic"

    def header(self) -> list[str]:
        taken = ["node", "id", self.statistic, "direction", *["q_value"] * self.q_values]
        shown = [name for name in taken if self.directions or name != "direction"]
        return shown + [kept_name(name, taken) for name in self.kept]


@dataclass(frozen=True)
class Discoveries:
    """One node's discoveries, as columns. Each of `signs` is 1 or -1, or 0 for a p-value."""

    node: str
    ids: Cells
    statistics: Floats
    signs: Ints
    q_values: Floats | None
    kept: Mapping[str, Cells]

    def __len__(self) -> int:
        return len(self.signs)

    def block(self, columns: Columns, rows: slice) -> Block:
        """Return some rows under the names of `columns.header()`."""
        cells: list[Any] = [self.node, self.ids[rows], self.statistics[rows]]
        if columns.directions:
            cells.append(_directions(self.signs[rows]))
        if columns.q_values:
            cells.append(np.empty(0) if self.q_values is None else self.q_values[rows])
        cells += [self.kept[name][rows] if name in self.kept else "" for name in columns.kept]
        return dict(zip(columns.header(), cells, strict=True))

    def only(self, places: Ints) -> "Discoveries":
        """Return the discoveries at a few places."""
        q_values = None if self.q_values is None else self.q_values[places]
        numbers = self.statistics[places], self.signs[places], q_values
        kept = {name: picked(cells, places) for name, cells in self.kept.items()}
        return Discoveries(self.node, picked(self.ids, places), *numbers, kept)

    def rows(self, kept: Sequence[str]) -> Iterator[DiscoveryRow]:
        """Yield each row with these kept columns, which are empty where this node lacks them."""
        for rows in blocks(len(self)):
            signs = self.signs[rows].tolist()
            columns = [[self.node] * len(signs), as_list(self.ids[rows])]
            columns.append(self.statistics[rows].tolist())
            columns.append([DIRECTIONS.get(sign, NO_DIRECTION) for sign in signs])
            columns += [] if self.q_values is None else [self.q_values[rows].tolist()]
            for name in kept:
                cells = self.kept.get(name)
                columns.append([""] * len(signs) if cells is None else as_list(cells[rows]))
            yield from zip(*columns, strict=True)


def write_discoveries(
    path: Path, lists: Iterable[Discoveries], columns: Columns, mode: int = 0o666
) -> None:
    """Write a node's CSV file whole or not at all, and hold only one of the `lists` at a time."""
    rows = (found.block(columns, rows) for found in lists for rows in blocks(len(found)))
    write_csv(path, columns.header(), map(encoded, rows), mode)


def _directions(signs: Ints) -> Cells:
    if polars_pays(len(signs)):
        return pl.Series(signs).replace_strict(DIRECTIONS)
    return [DIRECTIONS[sign] for sign in signs.tolist()]
