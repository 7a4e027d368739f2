"""The center's table of the hypotheses that all sites hold, and the message that carries it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.cells import as_list
from starfdr_common.base.errors import later_format
from starfdr_common.results.table import Block
from starfdr_common.v1 import center_pb2 as pb

FORMAT = 1


@dataclass(frozen=True, eq=False)
class SharedRows:
    """The discoveries among shared hypotheses, with any further rows and columns.

    Each discovery has a place, a direction (1 or -1), a statistic, and in some runs a q-value.

    A center that knows the ids also gives `columns`, with `id` first and the discoveries at the
    top, and `places` then count those rows. Otherwise they count the hypotheses in the order by id.
    A column is an array of numbers, or `Cells` of text. One site's is called SITE:COLUMN, and may
    end after the discoveries; `sites` then names all in their order. `points` are for a plot.
    """

    places: Ints
    signs: Ints
    statistics: Floats
    q_values: Floats | None = None
    columns: Block = field(default_factory=dict)
    points: dict[str, Floats] = field(default_factory=dict)
    sites: tuple[str, ...] = ()
    ids: list[str] | None = None  # Of the discoveries, if the center knows them but has no columns.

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

    def __getstate__(self) -> dict[str, Any]:
        """Pickle text as lists, which a process without a working polars can read too."""
        columns = {
            name: cells if isinstance(cells, np.ndarray) else as_list(cells)
            for name, cells in self.columns.items()
        }
        return vars(self) | {"columns": columns}

    def serialized(self) -> bytes:
        """Return the PooledTable of center.proto, which a history stores and a center sends."""
        found: Block = {"place": self.places, "sign": self.signs, "statistic": self.statistics}
        if self.q_values is not None:
            found["q_value"] = self.q_values
        if self.ids is not None:
            found["id"] = self.ids
        return pb.PooledTable(
            format=FORMAT,
            discoveries=_messages(found),
            rows=_messages(self.columns),
            points=_messages(self.points),
            sites=self.sites,
        ).SerializeToString()

    @classmethod
    def parsed(cls, data: bytes) -> SharedRows:
        """Invert `serialized`. Damaged data raises ValueError or LookupError."""
        try:
            message = pb.PooledTable.FromString(data)
        except DecodeError:
            raise ValueError("it is no PooledTable") from None
        if message.format > FORMAT:
            raise later_format("This result's table", message.format, FORMAT)
        found = columns_in(message.discoveries)
        return cls(
            found["place"].astype(np.int64),
            found["sign"].astype(np.int8),
            found["statistic"],
            found.get("q_value"),
            columns_in(message.rows),
            columns_in(message.points),
            tuple(message.sites),
            found.get("id"),
        )


def _messages(columns: Mapping[str, Any]) -> list[pb.PooledTable.Column]:
    messages = []
    for name, cells in columns.items():
        messages.append(message := pb.PooledTable.Column(name=name))
        if not isinstance(cells, np.ndarray):
            texts = "".join(cell.replace("\0", "\ufffd") + "\0" for cell in as_list(cells))
            message.texts = texts.encode()
        elif cells.dtype.kind == "f":
            message.numbers = cells.astype("<f8").tobytes()
        else:
            message.integers = cells.astype("<i8").tobytes()
    return messages


def columns_in(messages: Any) -> Block:
    """Return the columns of a PooledTable's repeated field, by name."""
    columns: Block = {}
    for column in messages:
        if column.HasField("numbers"):
            columns[column.name] = np.frombuffer(column.numbers, "<f8")
        elif column.HasField("integers"):
            columns[column.name] = np.frombuffer(column.integers, "<i8")
        else:
            columns[column.name] = column.texts.decode().split("\0")[:-1]
    return columns
