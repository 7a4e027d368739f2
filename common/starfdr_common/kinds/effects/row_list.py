"""A site's list of rows, as the serialized RowList that it sends and that a center keeps."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from starfdr_common.base.errors import InputError, ProtocolError
from starfdr_common.base.forks import check_not_forked
from starfdr_common.base.ids import is_repeated
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.effects import messages_pb2
from starfdr_common.kinds.effects.stats.site import SiteEffects
from starfdr_common.protocol.deflate import deflated, inflated
from starfdr_common.protocol.messages import parse

FORMAT = 1
_TEXTS = ("id", "effect_allele", "other_allele")
_NUMBERS = {"chromosome": "u1", "position": "<u4", "frequency": "u1", "sites": "<u2"}
_NEEDS = {"other_allele": "effect_allele", "frequency": "other_allele"}
_NEEDS |= {"chromosome": "position", "position": "chromosome"}
_BYTES_A_TEXT, _SPARE_BYTES = 200, 1 << 24
_OTHER_BYTES_A_ROW = 10  # For the numbers, the separators, and what does not compress.

_SERIALIZED: WeakKeyDictionary[SiteEffects, bytes] = WeakKeyDictionary()


def most_bytes(rows: int) -> int:
    """Return the limit in bytes for a list of so many rows, and for each of its text columns."""
    return _BYTES_A_TEXT * rows + _SPARE_BYTES


def serialized_list(effects: SiteEffects) -> bytes:
    """Return a site's list as bytes. It is worked out once for each version of the data."""
    if effects not in _SERIALIZED:
        _SERIALIZED[effects] = serialized(effects.listed)
    return _SERIALIZED[effects]


def serialized(listed: pl.DataFrame) -> bytes:
    """Return a list as bytes, or raise InputError if it is too long."""
    _check_length(listed)
    columns = {column.name: deflated(_bytes_of(column), has_phrases=True) for column in listed}
    return messages_pb2.RowList(format=FORMAT, **columns).SerializeToString()


def _check_length(listed: pl.DataFrame) -> None:
    """Refuse a list that is longer than a center takes, however well it compresses."""
    texts = [column for column in listed if column.name in _TEXTS]
    size = sum(int(column.str.len_bytes().cast(pl.Int64).sum()) for column in texts)
    if size + _OTHER_BYTES_A_ROW * len(listed) > most_bytes(len(listed)):
        raise InputError(
            f"Its ids, with any alleles, take {size // len(listed):,} bytes a row. For so many "
            f"rows the limit is {_BYTES_A_TEXT - _OTHER_BYTES_A_ROW} on average. Give --id a "
            "column of shorter ids."
        )


def _bytes_of(column: pl.Series) -> bytes:
    if column.name in _NUMBERS:
        return column.to_numpy().astype(_NUMBERS[column.name]).tobytes()
    text: str = column.str.replace_all("\0", "\ufffd", literal=True).str.join("\0").item()
    return text.encode()


def parsed_list(data: bytes, rows: int) -> pl.DataFrame:
    """Invert `serialized`. Raise ProtocolError for what no honest node sends."""
    check_not_forked("polars")
    message = parse(messages_pb2.RowList, data)
    if message.format != FORMAT:
        raise ProtocolError(f"its list has the format {message.format}")
    given = {field.name: value for field, value in message.ListFields()}
    columns = {name: _texts(given[name], rows) for name in _TEXTS if name in given}
    for name in (name for name in _NUMBERS if name in given):
        kind = np.dtype(_NUMBERS[name])
        columns[name] = pl.Series(np.frombuffer(inflated(given[name], rows * kind.itemsize), kind))
    if not {"id", *(_NEEDS.get(name, name) for name in columns)}.issubset(columns):
        raise ProtocolError("its list lacks a column")
    if is_repeated(columns["id"]).any():
        raise ProtocolError("its list holds an id twice")
    return pl.DataFrame(columns)


def _texts(data: bytes, rows: int) -> pl.Series:
    try:
        text = inflated(data, most_bytes(rows), exactly=False).decode()
    except UnicodeError:
        raise ProtocolError("its list is not UTF-8") from None
    if text.count("\0") != max(rows - 1, 0):
        raise ProtocolError("its list has the wrong length")
    cells: pl.Series = pl.Series([text]).str.split("\0")[0]
    return cells.head(rows)
