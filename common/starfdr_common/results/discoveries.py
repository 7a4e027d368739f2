"""One node's discoveries, as columns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.base.cells import Cells, as_list, picked
from starfdr_common.protocol.messages import DIRECTIONS, NO_DIRECTION

# node, id, statistic, direction, any q-value, and then the text of each kept column
DiscoveryRow: TypeAlias = tuple[Any, ...]


class Columns(NamedTuple):
    """What a file has after the statistic. Only a two-sided run shows `directions`."""

    directions: bool
    q_values: bool
    kept: Sequence[str]


@dataclass(frozen=True)
class Discoveries:
    """One node's discoveries. Each of `signs` is 1 or -1, or 0 for a p-value."""

    node: str
    ids: Cells
    statistics: Floats
    signs: Ints
    q_values: Floats | None
    kept: Mapping[str, Cells]

    def __len__(self) -> int:
        return len(self.signs)

    def _part(self, where: slice | Ints, take: Callable[[Cells], Cells]) -> "Discoveries":
        q_values = None if self.q_values is None else self.q_values[where]
        kept = {name: take(cells) for name, cells in self.kept.items()}
        numbers = self.statistics[where], self.signs[where], q_values
        return Discoveries(self.node, take(self.ids), *numbers, kept)

    def _block(self, block: slice) -> "Discoveries":
        return self._part(block, lambda cells: cells[block])

    def in_blocks(self) -> Iterator["Discoveries"]:
        """So that no work on them holds much memory, or keeps other threads waiting."""
        return map(self._block, blocks(len(self)))

    def only(self, places: Ints) -> "Discoveries":
        """For a few places."""
        return self._part(places, lambda cells: picked(cells, places))

    def rows(self) -> Iterator[DiscoveryRow]:
        for block in self.in_blocks():
            directions = [DIRECTIONS.get(sign, NO_DIRECTION) for sign in block.signs.tolist()]
            first = [self.node] * len(block), as_list(block.ids), block.statistics.tolist()
            q_values = [] if block.q_values is None else [block.q_values.tolist()]
            kept = map(as_list, block.kept.values())
            yield from zip(*first, directions, *q_values, *kept, strict=True)
