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
from starfdr_common.kinds.effects.stats.variants import FREQUENCY_BINS, MatchedBy, distinct_ids
from starfdr_common.protocol.deflate import deflated, inflated
from starfdr_common.protocol.messages import parse

FORMAT = 2
_TEXTS = ("id", "effect_allele", "other_allele")
_NUMBERS = {"chromosome": "u1", "position": "<u4", "sites": "<u2"}
_NUMBERS |= {"frequency_bin": "u1", "matched_by": "u1"}
_NEEDS = {"other_allele": "effect_allele", "frequency_bin": "effect_allele"}
_NEEDS |= {"chromosome": "position", "position": "chromosome", "matched_by": "position"}
_LARGEST = {"frequency_bin": FREQUENCY_BINS, "matched_by": max(MatchedBy)}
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
    known = (column for column in listed if column.name in (*_TEXTS, *_NUMBERS))
    columns = {column.name: deflated(_bytes_of(column), has_phrases=True) for column in known}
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


class PackedList:
    """A serialized list, whose columns are unpacked when they are asked for.

    It raises ProtocolError for what no honest node sends.
    """

    def __init__(self, data: bytes, rows: int) -> None:
        check_not_forked("polars")
        self._message, self._rows = parse(messages_pb2.RowList, data), rows
        if not 1 <= self._message.format <= FORMAT:
            raise ProtocolError(f"its list has the format {self._message.format}")
        self.columns = [name for name in (*_TEXTS, *_NUMBERS) if getattr(self._message, name)]
        if not {"id", *(_NEEDS.get(name, name) for name in self.columns)}.issubset(self.columns):
            raise ProtocolError("its list lacks a column")

    def __len__(self) -> int:
        return self._rows

    def get_column(self, name: str) -> pl.Series:
        data = getattr(self._message, name)
        if name in _TEXTS:
            return _texts(data, self._rows).alias(name)
        kind = np.dtype(_NUMBERS[name])
        values = np.frombuffer(inflated(data, self._rows * kind.itemsize), kind)
        if name in _LARGEST and values.max(initial=0) > _LARGEST[name]:
            raise ProtocolError("its list has a code that is out of range")
        return pl.Series(name, values)


def parsed_list(data: bytes, rows: int) -> pl.DataFrame:
    """Invert `serialized`. Raise ProtocolError for what no honest node sends."""
    packed = PackedList(data, rows)
    listed = pl.DataFrame([packed.get_column(name) for name in packed.columns])
    if is_repeated(distinct_ids(listed)).any():
        raise ProtocolError("its list holds a row twice")
    return listed


def _texts(data: bytes, rows: int) -> pl.Series:
    try:
        text = inflated(data, most_bytes(rows), exactly=False).decode()
    except UnicodeError:
        raise ProtocolError("its list is not UTF-8") from None
    if text.count("\0") != max(rows - 1, 0):
        raise ProtocolError("its list has the wrong length")
    cells: pl.Series = pl.Series([text]).str.split("\0")[0]
    return cells.head(rows)
