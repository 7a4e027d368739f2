"""The center's table of the hypotheses that all sites hold, and the message that carries it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.cells import Cells, as_list, as_series, picked, polars_pays
from starfdr_common.base.errors import later_format
from starfdr_common.base.lazy import pl
from starfdr_common.results.table import Block
from starfdr_common.v1 import center_pb2 as pb

FORMAT = 2


@dataclass(frozen=True, eq=False)
class SharedRows:
    """The discoveries among shared hypotheses, with any further rows and columns.

    Each discovery has a place, a direction (1 or -1), a statistic, and in some runs a q-value.

    A center that knows the ids also gives `columns`, with `id` first and the discoveries at the
    top, and `places` then count those rows. Otherwise they count the hypotheses in the order by id.
    A column is an array of numbers, or `Cells` of text. One site's is called SITE:COLUMN, and may
    end after the discoveries; `sites` then names all in their order. `points` are for the
    plots. `own_rows` says which row of its own list each shown site has in a row, or holds -1.
    """

    places: Ints
    signs: Ints
    statistics: Floats
    q_values: Floats | None = None
    columns: Block = field(default_factory=dict)
    points: dict[str, Floats] = field(default_factory=dict)
    sites: tuple[str, ...] = ()
    ids: list[str] | None = None  # Of the discoveries, if the center knows them but has no columns.
    own_rows: dict[str, Ints] | None = None

    @property
    def height(self) -> int:
        """The number of rows in `columns`."""
        return len(self.columns["id"])

    def block(self, rows: slice) -> Block:
        """Return some rows of `columns`, with NaN where a site's column has ended."""
        block = {name: cells[rows] for name, cells in self.columns.items()}
        for name, cells in block.items():
            if lacking := len(block["id"]) - len(cells):
                block[name] = np.append(cells, np.full(lacking, np.nan))
        return block

    def at(self, rows: Ints) -> Block:
        """Return a few rows of `columns`, all of them discoveries."""
        return {
            name: cells[rows] if isinstance(cells, np.ndarray) else picked(cells, rows)
            for name, cells in self.columns.items()
        }

    def __getstate__(self) -> dict[str, Any]:
        """Pickle text as lists, which a process without a working polars can read too."""
        columns = {
            name: cells if isinstance(cells, np.ndarray) else as_list(cells)
            for name, cells in self.columns.items()
        }
        return vars(self) | {"columns": columns}

    def pages(self) -> Iterator[bytes]:
        """Yield the PooledTables of center.proto, which a history stores and a center sends.

        There is more than one only for millions of rows.
        """
        found: Block = {"place": self.places, "sign": self.signs, "statistic": self.statistics}
        if self.q_values is not None:
            found["q_value"] = self.q_values
        if self.ids is not None:
            found["id"] = self.ids
        own_rows, height = self.own_rows or {}, self.height if self.columns else 0
        size = sum(map(_bytes_in, [*self.columns.values(), *own_rows.values()]))
        count = 1 + size // limits.PAGE_BYTES
        for page in range(count):
            rows = slice(page * height // count, (page + 1) * height // count)
            message = pb.PooledTable(format=FORMAT)
            _fill(message.rows, {name: cells[rows] for name, cells in self.columns.items()})
            _fill(message.own_rows, {name: cells[rows] for name, cells in own_rows.items()})
            if not page:
                _fill(message.discoveries, found)
                _fill(message.points, self.points)
                message.sites.extend(self.sites)
                message.further_pages = count - 1
            yield message.SerializeToString()

    @classmethod
    def parsed(cls, first: bytes, further: Callable[[int], bytes]) -> SharedRows:
        """Invert `pages`, given the first and a function from any other's number to that page.

        Damaged data raises ValueError or LookupError.
        """
        message = _message_in(first)
        found = columns_in(message.discoveries)
        rows, own_rows = [columns_in(message.rows)], [columns_in(message.own_rows)]
        for number in range(1, message.further_pages + 1):
            page = _message_in(further(number))
            rows.append(columns_in(page.rows))
            own_rows.append(columns_in(page.own_rows))
        return cls(
            found["place"].astype(np.int64),
            found["sign"].astype(np.int8),
            found["statistic"],
            found.get("q_value"),
            _joined(rows),
            columns_in(message.points),
            tuple(message.sites),
            found.get("id"),
            _joined(own_rows),
        )


def _message_in(data: bytes) -> pb.PooledTable:
    try:
        message = pb.PooledTable.FromString(data)
    except DecodeError:
        raise ValueError("it is no PooledTable") from None
    if message.format > FORMAT:
        raise later_format("This result's table", message.format, FORMAT)
    return message


def _joined(pages: list[Block]) -> Block:
    """Join the pages' columns, emptying the pages on the way."""

    def joined(parts: list[Any]) -> Any:
        if isinstance(parts[0], np.ndarray):
            return np.concatenate(parts)
        if polars_pays(sum(map(len, parts))):
            return pl.concat(map(as_series, parts))
        return [cell for part in parts for cell in as_list(part)]

    if len(pages) == 1:
        return pages[0]
    return {name: joined([page.pop(name) for page in pages]) for name in list(pages[0])}


def _bytes_in(cells: Any) -> int:
    if isinstance(cells, np.ndarray):
        return 8 * len(cells)
    if polars_pays(len(cells)):
        return len(cells) + int(as_series(cells).str.len_bytes().cast(pl.Int64).sum())
    return len(_as_bytes(cells))


def _as_bytes(cells: Cells) -> bytes:
    if polars_pays(len(cells)):
        texts = as_series(cells).str.replace_all("\0", "\ufffd", literal=True)
        return (str(texts.str.join("\0").item()) + "\0").encode()
    return "".join(cell.replace("\0", "\ufffd") + "\0" for cell in as_list(cells)).encode()


def _fill(field: Any, columns: Mapping[str, Any]) -> None:
    """Add columns to a PooledTable's repeated field."""
    for name, cells in columns.items():
        if not isinstance(cells, np.ndarray):
            field.add(name=name, texts=_as_bytes(cells))
        elif cells.dtype.kind == "f":
            field.add(name=name, numbers=cells.astype("<f8", copy=False).tobytes())
        else:
            field.add(name=name, integers=cells.astype("<i8", copy=False).tobytes())


def columns_in(messages: Any) -> Block:
    """Return the columns of a PooledTable's repeated field, by name."""
    columns: Block = {}
    for column in messages:
        if column.HasField("numbers"):
            columns[column.name] = np.frombuffer(column.numbers, "<f8")
        elif column.HasField("integers"):
            columns[column.name] = np.frombuffer(column.integers, "<i8")
        elif polars_pays((text := column.texts.decode()).count("\0")):
            columns[column.name] = pl.Series([text]).str.split("\0")[0][:-1]
        else:
            columns[column.name] = text.split("\0")[:-1]
    return columns
