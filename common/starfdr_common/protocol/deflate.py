"""zlib streams whose size is bounded both ways."""

import zlib

from starfdr_common.base.errors import ProtocolError


def deflated(data: bytes, *, has_phrases: bool = False) -> bytes:
    """Compress bytes. Unless they have phrases that recur, code only runs and frequencies."""
    strategy = zlib.Z_DEFAULT_STRATEGY if has_phrases else zlib.Z_RLE
    packer = zlib.compressobj(3, memLevel=9, strategy=strategy)
    return packer.compress(data) + packer.flush()


def most_deflated(length: int) -> int:
    """Return the most bytes that `deflated` gives for an input of this length."""
    return length + length // 1000 + 32


def inflated(data: bytes, most: int, *, exactly: bool = True) -> bytes:
    """Decompress to `exactly` or at `most` so many bytes. Raise ProtocolError otherwise."""
    unpacker = zlib.decompressobj()
    try:
        found = unpacker.decompress(data, most + 1)
    except zlib.error:
        raise ProtocolError("a compressed field is damaged") from None
    if not unpacker.eof or unpacker.unused_data or not most * exactly <= len(found) <= most:
        raise ProtocolError("a compressed field has the wrong length")
    return found
