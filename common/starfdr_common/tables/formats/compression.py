"""Decompression, with xopen and zipfile."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from starfdr_common.base.errors import DamagedFileError, FormatError, InputError
from starfdr_common.base.text import counted, quoted
from starfdr_common.tables.formats.foreign import SUPPORTED

# Messages name the compression, and a file without any is spared the import of xopen.
_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8)",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "zip": rb"PK(\x03\x04|\x05\x06)",
}
_XOPEN_FORMATS = {"gzip": "gz", "bzip2": "bz2", "xz": "xz", "zstd": "zst"}
_BGZIP = re.compile(rb"(?s)\x1f\x8b\x08\x04.{8}BC\x02\x00")
_BGZIP_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


def kind_of(head: bytes) -> str | None:
    """Return the name of the compression that these first bytes show, if any."""
    return next((kind for kind, magic in _MAGIC.items() if re.match(magic, head)), None)


def is_workbook(data: bytes) -> bool:
    """Test whether the data is an xlsx workbook, which is a zip file too."""
    if kind_of(data) != "zip":
        return False
    with _reporting_damage("zip"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return "[Content_Types].xml" in archive.namelist()


@contextmanager
def opened(data: bytes, kind: str) -> Iterator[IO[bytes]]:
    """Yield a stream of the decompressed data. Reading it raises InputError for any damage."""
    from xopen import xopen

    # Each block of bgzip is a whole gzip file, so gzip itself cannot see a cut between two.
    if _BGZIP.match(data) and not data.endswith(_BGZIP_END):
        raise DamagedFileError(
            "it is truncated: its bgzip end marker is missing. Copy it again. If an old program "
            "wrote it whole without the marker, decompress it first."
        )
    packed = io.BytesIO(data)
    with _reporting_damage(kind):
        if kind == "zip":
            yield _only_member(zipfile.ZipFile(packed))
        else:  # With threads, xopen would start another program.
            yield xopen(packed, "rb", threads=0, format=_XOPEN_FORMATS[kind])


@contextmanager
def _reporting_damage(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except RuntimeError:  # What zipfile raises for a password, or for an unknown method.
        raise FormatError(
            f"its {kind} data is encrypted, or packed in an unusual way. Unpack it first."
        ) from None
    except Exception:  # Each of xopen's libraries has errors of its own.
        raise DamagedFileError(f"its {kind} data is damaged or cut short. Copy it again.") from None


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    """Open a zip's one file. Those that macOS adds hold no data, and do not count."""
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
