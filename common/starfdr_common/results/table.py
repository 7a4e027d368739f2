"""The table of a result, which every output shows under the same column names."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from starfdr_common.base.arrays import blocks
from starfdr_common.base.cells import as_list
from starfdr_common.base.lazy import cached_property

# Some rows, by column. A column is an array of numbers, with NaN for none, or `Cells` of text, or
# one text that stands in every row. The column `id` is always text.
Block: TypeAlias = dict[str, Any]

# A column of p-values may come with its logarithm, which stays right where a float underflows.
LOGARITHMS = {"p_value": "log10_p", "q_value": "log10_q"}
LEAST_EXPONENT = -300


def from_log10(log10: float, digits: int = 12) -> str:
    """Return a p-value as text, also where it is too small for a float."""
    if log10 > LEAST_EXPONENT:
        return f"{10**log10:.{digits}g}"
    exponent = math.floor(log10)
    mantissa, _, carry = f"{10 ** (log10 - exponent):.{digits - 1}e}".partition("e")
    return f"{mantissa}e{exponent + int(carry)}"


def holds_numbers(name: str, column: object) -> bool:
    """Test whether a block's column holds numbers. Row numbers that serve as ids are text."""
    return isinstance(column, np.ndarray) and name != "id"


def logarithms_in(block: Block) -> dict[str, str]:
    """Return the entries of `LOGARITHMS` that a block has. A user's kept column is none."""
    return {name: log for name, log in LOGARITHMS.items() if holds_numbers(log, block.get(log))}


def kept_name(name: str, taken: Collection[str]) -> str:
    """Return the header of a column of `--keep`, beside the table's own, lower-case names."""
    return f"kept {name}" if name.lower() in taken else name


class Part(NamedTuple):
    """Consecutive rows of a table, such as one node's. `block` works out a slice of them."""

    height: int
    block: Callable[[slice], Block]


class Table(Mapping[str, Any]):
    """The rows that `--output` writes, by column: arrays of numbers, and lists of text.

    `pandas.DataFrame(dict(table))` makes a data frame of it. docs/reference.md lists the columns.
    They are worked out on demand, so that a long table can be written block by block.

    There is at least one part, and all have the same columns. `always_text` names those that a
    spreadsheet must never take for numbers. TSV has the text `missing` in a cell without a value.
    """

    def __init__(
        self, parts: Sequence[Part], always_text: Collection[str] = (), missing: str = ""
    ) -> None:
        self.parts, self.always_text, self.missing = parts, always_text, missing
        self.height = sum(part.height for part in parts)

    def head(self, count: int) -> Block:
        """Return up to `count` rows from the start of the first part."""
        return self.parts[0].block(slice(0, count))

    def blocks(self) -> list[Callable[[], Block]]:
        """Return a function for each block of rows, in order, which works that block out."""
        return [partial(part.block, rows) for part in self.parts for rows in blocks(part.height)]

    @cached_property
    def _columns(self) -> Block:
        whole = [part.block(slice(0, part.height)) for part in self.parts]
        return {name: _joined(name, whole) for name in whole[0]}

    def __getitem__(self, name: str) -> Any:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.head(0))

    def __len__(self) -> int:
        return len(self.head(0))

    def __repr__(self) -> str:
        return f"<starfdr table of {self.height:,} rows: {', '.join(self)}>"

    def __reduce__(self) -> tuple[type[Block], tuple[Block]]:
        """Pickle it as a plain dictionary, which any process can read."""
        return dict, (self._columns,)


def _joined(name: str, parts: Sequence[Block]) -> Any:
    """Return one column of all parts, as an array of numbers or a list of text."""
    if holds_numbers(name, parts[0][name]):
        return parts[0][name] if len(parts) == 1 else np.concatenate([p[name] for p in parts])
    texts = (
        [part[name]] * len(part["id"]) if isinstance(part[name], str) else as_list(part[name])
        for part in parts
    )
    return list(chain.from_iterable(texts))
