"""The table of a meta-analysis: its columns, and the message that stores and sends them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from enum import IntEnum
from statistics import NormalDist
from typing import Any, TypeAlias, cast

import numpy as np
from google.protobuf.message import DecodeError

from starfdr_common.base.arrays import Floats
from starfdr_common.base.cells import Cells, as_list
from starfdr_common.base.errors import later_format
from starfdr_common.stats.heterogeneity import heterogeneity
from starfdr_common.v1 import center_pb2 as pb

FORMAT = 1
TableColumns: TypeAlias = "dict[str, Floats | Cells]"

# In the order of the CSV file. Each site's own columns and any kept ones follow.
_ORDER = (
    "id effect_allele other_allele effect se ci_low ci_high z p_value q_value sites n cochran_q i2 "
    "p_heterogeneity tau2 direction"
)
LOGARITHMS = {"p_value": "log10_p", "q_value": "log10_q"}
REACH = NormalDist().inv_cdf(0.975)  # Of a 95% interval, in standard errors.


class PointState(IntEnum):
    """What the center knew of a point in a plot."""

    COARSE = 0
    EXACT = 1
    DISCOVERY = 2


class PooledTable(Mapping[str, Any]):
    """The pooled rows by column, from the smallest p-value: arrays of numbers, and lists of text.

    `pandas.DataFrame(dict(table))` makes a data frame of it. docs/reference.md lists the columns.

    `stored` holds those from which the others follow. A site's own, called SITE:COLUMN, may end
    after the discoveries. `points` are for the plot, and `sites` names all in their order.
    """

    def __init__(self, stored: TableColumns, points: TableColumns, sites: tuple[str, ...]) -> None:
        self.stored, self.points, self.sites = stored, points, sites
        self._whole: TableColumns | None = None
        sizes = np.asarray(stored.get("n", [0.5]))
        self._has_whole_sizes = bool(((sizes == sizes.round()) & (sizes < 2**53)).all())

    @property
    def height(self) -> int:
        return len(self.stored["id"])

    def texts(self, name: str) -> Cells:
        return cast("Cells", self.stored[name])

    def part(self, rows: slice) -> dict[str, Any]:
        """All columns of some rows, with the logarithms of the p-values last."""
        found: dict[str, Any] = {name: own[rows] for name, own in self.stored.items()}
        count, known = len(found["id"]), {name: len(own) for name, own in found.items()}
        for name in (name for name in found if known[name] < count):
            found[name] = np.append(found[name], np.full(count - known[name], np.nan))
        if "se" in found:
            found["ci_low"] = found["effect"] - REACH * found["se"]
            found["ci_high"] = found["effect"] + REACH * found["se"]
        found |= {name: 10.0 ** found[log] for name, log in LOGARITHMS.items() if log in found}
        found["i2"], found["p_heterogeneity"] = heterogeneity(found["cochran_q"], found["sites"])
        found["sites"] = found["sites"].astype(np.int64)
        if self._has_whole_sizes:
            found["n"] = found["n"].astype(np.int64)
        if (directions := self._directions(found, known)) is not None:
            found["direction"] = directions
        logarithms = [log for log in LOGARITHMS.values() if log in found]
        names = [*(name for name in _ORDER.split() if name in found), *found]
        return {
            name: found[name] for name in [*(n for n in names if n not in logarithms), *logarithms]
        }

    def _directions(self, found: dict[str, Any], known: dict[str, int]) -> list[str] | None:
        """A sign for each site, with ? where it has no row, and * where it is not to be shown."""
        marks = np.full((len(found["id"]), len(self.sites) + 1), ord("*"), dtype=np.uint8)
        marks[:, -1], is_shown = ord(" "), False
        for at, site in enumerate(self.sites):
            if name := next((n for n in (f"{site}:effect", f"{site}:z") if n in found), None):
                own, is_shown = found[name][: known[name]], True
                codes = (own > 0) + np.uint8(2) * (own < 0) + np.uint8(3) * (own == 0)
                marks[: known[name], at] = np.frombuffer(b"?+-0", np.uint8)[codes]
        return marks.tobytes().decode().split() if is_shown else None

    def _columns(self) -> TableColumns:
        if self._whole is None:
            self._whole = _with_lists(self.part(slice(None)))
        return self._whole

    def __getitem__(self, name: str) -> Any:
        return self._columns()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns())

    def __len__(self) -> int:
        return len(self._columns())

    def __repr__(self) -> str:
        return f"<starfdr table of {self.height:,} pooled rows: {', '.join(self.part(slice(1)))}>"

    def __reduce__(self) -> tuple[type[PooledTable], tuple[Any, ...]]:
        """As lists, which a process without a working polars can read too."""
        return PooledTable, (_with_lists(self.stored), self.points, self.sites)

    def serialized(self) -> bytes:
        rows, points = ([_column(*c) for c in own.items()] for own in (self.stored, self.points))
        message = pb.PooledTable(format=FORMAT, rows=rows, points=points, sites=self.sites)
        return message.SerializeToString()

    @classmethod
    def parsed(cls, data: bytes) -> PooledTable:
        try:
            message = pb.PooledTable.FromString(data)
        except DecodeError:
            raise ValueError("it is no PooledTable") from None
        if message.format != FORMAT:
            raise later_format("This result's table", message.format, FORMAT)
        rows, points = ({c.name: _cells(c) for c in own} for own in (message.rows, message.points))
        return cls(rows, points, tuple(message.sites))


def _with_lists(columns: TableColumns) -> TableColumns:
    return {n: own if isinstance(own, np.ndarray) else as_list(own) for n, own in columns.items()}


def _column(name: str, cells: Floats | Cells) -> pb.PooledTable.Column:
    if isinstance(cells, np.ndarray):
        return pb.PooledTable.Column(name=name, numbers=cells.astype("<f8").tobytes())
    texts = "".join(cell.replace("\0", "\ufffd") + "\0" for cell in as_list(cells))
    return pb.PooledTable.Column(name=name, texts=texts.encode())


def _cells(column: pb.PooledTable.Column) -> Floats | Cells:
    if column.HasField("numbers"):
        return np.frombuffer(column.numbers, "<f8")
    return column.texts.decode().split("\0")[:-1]
