"""From a path to bytes of a known kind, within the limits. The extension plays no part."""

import codecs
import gzip
import io
import mmap
import zlib
from collections.abc import Callable
from typing import IO, NamedTuple

import numpy as np

from starfdr_common import limits
from starfdr_common.arrays import Bools, Ints, blocks
from starfdr_common.errors import InputError

NPY, PARQUET, ZIP, GZIP = b"\x93NUMPY", b"PAR1", b"PK\x03\x04", b"\x1f\x8b"
BINARY = (NPY, PARQUET, ZIP)

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x89HDF": "an HDF5 file",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    **dict.fromkeys((b"BZh%d1AY" % level for level in range(1, 10)), "compressed with bzip2"),
    **dict.fromkeys((b"RDX", b"X\n\x00\x00"), "an R data file"),
    **dict.fromkeys((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"), "a pickle"),
    b"ARROW1": "an Arrow file",
    b"%PDF": "a PDF",
}
SUPPORTED = "Save it as CSV (plain or gzip), xlsx, Parquet or .npy."

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_PIECE = 16 << 20


def check_size(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"it holds more than {limits.FILE_BYTES >> 30} GiB once decompressed. "
            "Keep only the id and statistic columns, or split it over several nodes."
        )


def check_rows(rows: int) -> None:
    if rows > limits.STATISTICS:
        raise InputError(
            f"it has more than {limits.STATISTICS:,} rows. Split it over several nodes."
        )


def is_text(head: bytes) -> bool:
    return not head.startswith((*BINARY, GZIP, *_UNSUPPORTED))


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
            raise InputError(
                f"a line is longer than {limits.LINE_BYTES >> 20} MiB. "
                "Put each statistic on a line of its own."
            )
        start = end + 1


def read_all(stream: IO[bytes], size: int) -> tuple[bytes, bool]:
    """The content, and whether it was gzipped. `size` is 0 for a pipe."""
    check_size(size)
    data = stream.read() if 0 < size < 2 * limits.STATISTICS else _read_bounded(stream)
    zipped = data.startswith(GZIP)
    if zipped:
        try:
            data = _read_bounded(gzip.GzipFile(fileobj=io.BytesIO(data)))
        except (OSError, EOFError, zlib.error):
            raise InputError("its gzip data is damaged or cut short. Copy it again.") from None
    for magic, kind in _UNSUPPORTED.items():
        if data.startswith(magic):
            raise InputError(f"it is {kind}, which starfdr does not read. {SUPPORTED}")
    if not data.startswith(BINARY):
        _check_lines(data)
    return data, zipped


def _read_bounded(stream: IO[bytes] | gzip.GzipFile) -> bytes:
    """Check each piece as it comes, so that endless input is refused early."""
    whole, lines, as_text = io.BytesIO(), 0, True
    while piece := stream.read(_PIECE):
        if not whole.tell():
            as_text = is_text(piece)
        if as_text:
            _check_lines(piece)
            lines += count_bytes(piece, 0, lambda codes: codes == ord("\n")) or piece.count(b"\r")
            check_rows(lines - 1)
        whole.write(piece)
        check_size(whole.tell())
    return whole.getvalue()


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
                raise InputError(
                    f"it is not {encoding} text. Name its --encoding, or: {SUPPORTED}"
                ) from None
            # Digits and delimiters are the same in every code page, so only ids are at stake.
            text, encoding, guessed = data.decode("latin-1").translate(_CP1252), "cp1252", True
        data = text.lstrip("\ufeff").encode()
    data = data.removesuffix(b"\x1a")
    if b"\0" in data[: limits.LINE_BYTES]:
        raise InputError(f"it is not a text table. {SUPPORTED}")
    return Text(data, encoding or "utf-8", guessed)


_CP1252 = {b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(0x80, 0xA0)}
