"""Compressed files: which kind, and a stream of what they hold."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from typing import IO

from starfdr_common.base.errors import DamagedFileError, FormatError, InputError
from starfdr_common.base.text import counted, quoted
from starfdr_common.tables.formats.foreign import SUPPORTED

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

Stream = IO[bytes] | BufferedIOBase

_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8)",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "zip": rb"PK(\x03\x04|\x05\x06)",
}
_OPENERS: dict[str, Callable[[io.BytesIO], Stream]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
    "zstd": zstd.open,
}
_BGZIP = re.compile(rb"(?s)\x1f\x8b\x08\x04.{8}BC\x02\x00")
_BGZIP_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile)


def kind_of(head: bytes) -> str | None:
    return next((kind for kind, magic in _MAGIC.items() if re.match(magic, head)), None)


def is_workbook(data: bytes) -> bool:
    """An xlsx file is a zip too."""
    if kind_of(data) != "zip":
        return False
    with _reporting("zip"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return "[Content_Types].xml" in archive.namelist()


@contextmanager
def _reporting(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, ValueError):
        raise DamagedFileError(f"its {kind} data is damaged or cut short. Copy it again.") from None
    except RuntimeError:  # What zipfile raises for a password, or for an unknown method.
        raise FormatError(
            f"its {kind} data is encrypted, or packed in an unusual way. Unpack it first."
        ) from None


@contextmanager
def opened(data: bytes, kind: str) -> Iterator[Stream]:
    # Each block of bgzip is a whole gzip file, so gzip itself cannot see a cut between two.
    if _BGZIP.match(data) and not data.endswith(_BGZIP_END):
        raise DamagedFileError(
            "it is truncated: its bgzip end marker is missing. Copy it again. If an old program "
            "wrote it whole without the marker, decompress it first."
        )
    packed = io.BytesIO(data)
    with _reporting(kind):
        if kind == "zip":
            yield _only_member(zipfile.ZipFile(packed))
        else:
            yield _OPENERS[kind](packed)


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    """macOS adds files of its own to a zip, which hold no data."""
    names = [
        name for name in archive.namelist() if not re.search(r"/$|(^|/)(\._|\.DS_Store$)", name)
    ]
    if "mimetype" in names and "content.xml" in names:
        raise FormatError(f"it is an OpenDocument file, which starfdr does not read. {SUPPORTED}")
    if len(names) != 1:
        shown = f" ({quoted(names, 5)})" if names else ""
        raise FormatError(
            f"it is a zip of {counted(len(names), 'file')}{shown}. Unpack it, and give the table."
        )
    return archive.open(names[0])
