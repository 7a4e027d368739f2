"""A file's decompressed bytes, within the limits on size. The extension plays no part."""

import io
import mmap
import os
import re
from collections.abc import Callable, Iterator
from typing import IO, TypeAlias

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import Bools, Ints, blocks
from starfdr_common.base.errors import TooLargeError
from starfdr_common.tables.formats import compression
from starfdr_common.tables.formats.foreign import may_be_foreign, refuse_foreign

_BINARY_FORMATS = {
    "npy": rb"\x93NUMPY",
    "Parquet": rb"PAR1[^\x00]*+\x00",  # A text file may begin with the gene PAR1.
    "Feather": rb"ARROW1\x00\x00",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
}
_PIECE = 16 << 20
# More than this is decompressed twice: once to check the limits, and only then to be kept.
_KEPT_UNCHECKED = 128 << 20
_LAYERS = 3


class MappedFile(mmap.mmap):
    """A text file that is mapped into memory. polars takes its `stream`, and so needs no copy."""

    stream: IO[bytes]


Content: TypeAlias = bytes | MappedFile


def format_of(data: bytes) -> str:
    """Return "text", "xlsx", or the name of another binary format, for decompressed data."""
    found = (name for name, magic in _BINARY_FORMATS.items() if re.match(magic, data))
    return next(found, "xlsx" if compression.kind_of(data) == "zip" else "text")


def _is_plain_text(head: bytes) -> bool:
    return format_of(head) == "text" and not (compression.kind_of(head) or may_be_foreign(head))


def size_of(stream: IO[bytes]) -> int:
    """Return the size of an open file in bytes, or 0 for a pipe."""
    return os.fstat(stream.fileno()).st_size if stream.seekable() else 0


def read_all(stream: io.BufferedReader, *, may_map: bool = False) -> tuple[Content, list[str]]:
    """Return a file's decompressed content, and the names of its compressions, outermost first.

    With `may_map`, plain text is mapped into memory, and is valid while the stream is open.
    """
    check_size(size := size_of(stream))
    if may_map and size and _is_plain_text(stream.peek()):
        mapped = MappedFile(stream.fileno(), 0, access=mmap.ACCESS_READ)
        mapped.stream = io.FileIO(stream.fileno(), closefd=False)
        check_text(mapped)
        return mapped, []
    data = stream.read() if 0 < size < 2 * limits.STATISTICS else _read_in_pieces(stream)
    layers: list[str] = []
    while (kind := compression.kind_of(data)) and not compression.is_workbook(data):
        if len(layers) == _LAYERS:
            raise TooLargeError(
                f"it is compressed more than {_LAYERS} times over. Unpack it first."
            )
        layers.append(kind)
        data = _decompressed(data, kind)
    refuse_foreign(data)
    if _is_plain_text(data):
        _check_lines(data)
    return data, layers


def _decompressed(data: bytes, kind: str) -> bytes:
    size = 0
    kept: list[bytes] = []
    with compression.opened(data, kind) as stream:
        for piece in _checked_pieces(stream):
            size += len(piece)
            kept = [*kept, piece] if size <= _KEPT_UNCHECKED else []
    if size <= _KEPT_UNCHECKED:
        return b"".join(kept)
    with compression.opened(data, kind) as stream:
        return _read_in_pieces(stream)


def _read_in_pieces(stream: IO[bytes]) -> bytes:
    whole = io.BytesIO()
    whole.writelines(_checked_pieces(stream))
    return whole.getvalue()


def _checked_pieces(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield a stream's pieces, checking each as it comes, so that endless input ends early."""
    size, lines, is_text = 0, 0, True
    while piece := stream.read(_PIECE):
        if not size:
            is_text = _is_plain_text(piece)
        if is_text:
            _check_lines(piece)
            lines += count_bytes(piece, 0, lambda codes: codes == ord("\n")) or piece.count(b"\r")
            check_rows(lines - 1)
        size += len(piece)
        check_size(size)
        yield piece


def count_bytes(data: Content, start: int, test: Callable[[Ints], Bools]) -> int:
    """Count the bytes from `start` on that pass a test, which sees them as signed numbers."""
    codes = np.frombuffer(data, dtype=np.int8)[start:]
    return sum(int(np.count_nonzero(test(codes[block]))) for block in blocks(len(codes), 1 << 17))


def check_size(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise TooLargeError(
            f"it holds more than {limits.FILE_BYTES >> 30} GiB once decompressed. "
            "Keep only the id and statistic columns, or split it over several nodes."
        )


def check_rows(rows: int) -> None:
    if rows > limits.STATISTICS:
        raise TooLargeError(
            f"it has more than {limits.STATISTICS:,} rows. Split it over several nodes."
        )


def check_text(data: Content) -> None:
    """Refuse text with too long a line, or too many of them."""
    _check_lines(data)
    if len(data) > 2 * limits.STATISTICS:
        check_rows(count_bytes(data, 0, lambda codes: codes == ord("\n")) - 1)


def _check_lines(data: Content) -> None:
    """Refuse too long a line. For speed, each step goes to the last line end within the limit."""
    start = 0
    while len(data) - start > limits.LINE_BYTES:
        stop = start + limits.LINE_BYTES + 1
        end = data.rfind(b"\n", start, stop)
        end = data.rfind(b"\r", start, stop) if end < 0 else end
        if end < 0:
            raise TooLargeError(
                f"a line is longer than {limits.LINE_BYTES >> 20} MiB. "
                "Put each statistic on a line of its own."
            )
        start = end + 1
