"""The serialized Discoveries message that a site shares.

protobuf takes each number and each text as a Python object, which for a long list costs many times
the run itself. So columns are encoded here, to the very bytes that protobuf would give.
"""

from collections.abc import Iterator

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.base.cells import Cells, as_list, as_series, polars_pays
from starfdr_common.base.lazy import pl
from starfdr_common.results.discoveries import Discoveries
from starfdr_common.v1 import node_pb2 as pb

_WITH_LENGTH = 2  # The wire type of texts, messages and packed numbers.
_ONE_BYTE = 0x80  # A smaller number is encoded as that byte, which is also one ASCII character.


def serialized(found: Discoveries, *, with_values: bool) -> bytes:
    """Return the list as bytes. Without values, it holds neither statistics nor q-values."""
    fields = pb.Discoveries
    zigzag = np.where(found.signs < 0, 1, 2 * found.signs).astype(np.uint8)
    parts = [
        _texts(fields.IDS_FIELD_NUMBER, found.ids),
        _doubles(fields.STATISTICS_FIELD_NUMBER, found.statistics if with_values else None),
        _field(fields.SIGNS_FIELD_NUMBER, zigzag.tobytes()) if len(found) else b"",
    ]
    for name, cells in found.kept.items():
        named = fields.Column(name=name).SerializeToString()
        column = named + _texts(fields.Column.CELLS_FIELD_NUMBER, cells)
        parts.append(_field(fields.KEPT_FIELD_NUMBER, column))
    parts.append(_doubles(fields.Q_VALUES_FIELD_NUMBER, found.q_values if with_values else None))
    return b"".join(parts)


def _head(number: int, length: int) -> bytes:
    head = bytearray([number << 3 | _WITH_LENGTH])
    while length >= _ONE_BYTE:
        length, lowest = divmod(length, _ONE_BYTE)
        head.append(_ONE_BYTE + lowest)
    return bytes([*head, length])


def _field(number: int, data: bytes) -> bytes:
    return _head(number, len(data)) + data


def _doubles(number: int, values: Floats | None) -> bytes:
    if values is None or not len(values):
        return b""
    return _field(number, values.astype("<f8").tobytes())


def _texts(number: int, cells: Cells) -> bytes:
    return b"".join(_block_of_texts(number, cells[block]) for block in blocks(len(cells)))


def _row_numbers(number: int, rows: Ints) -> Iterator[bytes]:
    """Encode row numbers as ids.

    Each stretch of numbers with as many digits is one table of bytes.
    """
    digits = np.searchsorted(10 ** np.arange(10), rows, side="right")
    for stretch in np.split(rows.astype(np.uint32), np.flatnonzero(np.diff(digits)) + 1):
        length, rest = len(str(stretch[0])), stretch
        table = np.empty((len(stretch), 2 + length), np.uint8)
        table[:, 0], table[:, 1] = _head(number, length)
        for column in reversed(range(2, 2 + length)):
            higher = rest // 10
            table[:, column], rest = rest - 10 * higher + ord("0"), higher
        yield table.tobytes()


def _block_of_texts(number: int, cells: Cells) -> bytes:
    if isinstance(cells, np.ndarray):
        return b"".join(_row_numbers(number, cells))
    if polars_pays(len(cells)):
        texts = as_series(cells)
        if (lengths := texts.str.len_bytes()).to_numpy().max() < _ONE_BYTE:
            heads = pl.Series([_head(number, length).decode() for length in range(_ONE_BYTE)])
            joined: str = (heads.gather(lengths) + texts).str.join("").item()
            return joined.encode()
    return b"".join(_field(number, cell.encode()) for cell in as_list(cells))
