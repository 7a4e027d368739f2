"""From a path to bytes of a known kind, within the limits. The extension plays no part."""

import codecs
import io
import mmap
import re
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import Bools, Ints, blocks
from starfdr_common.base.errors import FormatError, TooLargeError
from starfdr_common.tables.formats import compression
from starfdr_common.tables.formats.foreign import SUPPORTED, may_be_foreign, refuse_foreign

NPY, PARQUET, FEATHER = b"\x93NUMPY", b"PAR1", b"ARROW1\0\0"

_PACKAGES = {
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_PIECE = 16 << 20
# More than this is decompressed twice: once to check the limits, and only then to be kept.
_KEPT_UNCHECKED = 128 << 20
_LAYERS = 3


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


def package_of(head: bytes) -> str | None:
    """Return the statistics package whose data file this is."""
    return next((kind for kind, magic in _PACKAGES.items() if re.match(magic, head)), None)


def is_text(head: bytes) -> bool:
    is_binary = head.startswith((NPY, PARQUET, FEATHER)) or compression.kind_of(head)
    return not (is_binary or package_of(head) or may_be_foreign(head))


def count_bytes(data: bytes | mmap.mmap, start: int, test: Callable[[Ints], Bools]) -> int:
    codes = np.frombuffer(data, dtype=np.int8)[start:]
    return sum(int(np.count_nonzero(test(codes[block]))) for block in blocks(len(codes), 1 << 17))


def check_text(data: bytes | mmap.mmap) -> None:
    check_size(len(data))
    _check_lines(data)
    if len(data) > 2 * limits.STATISTICS:
        check_rows(count_bytes(data, 0, lambda codes: codes == ord("\n")) - 1)


def _check_lines(data: bytes | mmap.mmap) -> None:
    """Jump from line end to line end, a whole limit at a time."""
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


def read_all(stream: IO[bytes], size: int) -> tuple[bytes, list[str]]:
    """The content, and how it was compressed. `size` is 0 for a pipe."""
    check_size(size)
    data = stream.read() if 0 < size < 2 * limits.STATISTICS else _joined(stream)
    layers: list[str] = []
    while (kind := compression.kind_of(data)) and not compression.is_workbook(data):
        if len(layers) == _LAYERS:
            raise TooLargeError(
                f"it is compressed more than {_LAYERS} times over. Unpack it first."
            )
        layers.append(kind)
        data = _decompressed(data, kind)
    refuse_foreign(data)
    if is_text(data):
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
        return _joined(stream)


def _joined(stream: compression.Stream) -> bytes:
    whole = io.BytesIO()
    whole.writelines(_checked_pieces(stream))
    return whole.getvalue()


def _checked_pieces(stream: compression.Stream) -> Iterator[bytes]:
    """Check each piece as it comes, so that endless input is refused early."""
    size, lines, as_text = 0, 0, True
    while piece := stream.read(_PIECE):
        if not size:
            as_text = is_text(piece)
        if as_text:
            _check_lines(piece)
            lines += count_bytes(piece, 0, lambda codes: codes == ord("\n")) or piece.count(b"\r")
            check_rows(lines - 1)
        size += len(piece)
        check_size(size)
        yield piece


class Text(NamedTuple):
    """UTF-8 with no byte-order mark. `guessed` marks a legacy code page that nothing declared."""

    data: bytes
    encoding: str
    guessed: bool


def decode(data: bytes, encoding: str | None) -> Text:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    guessed = False
    if encoding is not None or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeError:
            if encoding is not None:
                raise FormatError(
                    f"it is not {encoding} text. Name its --encoding, or: {SUPPORTED}"
                ) from None
            # Digits and delimiters are the same in every code page, so only ids are at stake.
            text, encoding, guessed = data.decode("latin-1").translate(_CP1252), "cp1252", True
        data = text.lstrip("\ufeff").encode()
    data = data.removesuffix(b"\x1a")
    refuse_foreign(data)
    if b"\0" in data[: limits.LINE_BYTES]:
        raise FormatError(f"it is not a text table. {SUPPORTED}")
    return Text(data, encoding or "utf-8", guessed)


_CP1252 = {b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(0x80, 0xA0)}
