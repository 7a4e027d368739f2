"""Decoding text, with chardet.

chardet takes all valid UTF-8 as such. A detector that goes by statistics alone has too few letters
in a table of numbers: it reads an id such as IL-1β as cp1252, and the id then matches no other.
"""

import codecs
from typing import NamedTuple

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.errors import FormatError
from starfdr_common.tables.formats.foreign import SUPPORTED, refuse_foreign
from starfdr_common.tables.formats.source import Content

_ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "cp1252")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Python's codec refuses five bytes that Windows passes through, and that other code pages use.
_CP1252 = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))
_DOS_END = b"\x1a"


class Text(NamedTuple):
    """UTF-8 with no byte-order mark. `is_guessed` marks a code page that nothing declared."""

    data: Content
    encoding: str
    is_guessed: bool = False


def decode(data: Content, encoding: str | None) -> Text:
    """Return the data as UTF-8, or raise FormatError if it is no text table.

    Plain UTF-8 is returned as it is, so a mapped file stays mapped. A byte-order mark overrules
    `encoding`, which applies to all of a run's files.
    """
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data[:4].startswith(mark))
    declared = next(marked, encoding)
    encoding = declared or _detected(data)
    # chardet has checked every byte, but it lets the last character be cut short.
    if encoding == "utf-8" and not declared and data[-1:].isascii():
        text = Text(data, encoding)
    else:
        text = Text(_transcoded(data[:], encoding), encoding, encoding == "cp1252" and not declared)
    if text.data[-1:] == _DOS_END:
        text = text._replace(data=text.data[:-1])
    if isinstance(text.data, bytes):
        refuse_foreign(text.data)
    if text.data.find(b"\0", 0, limits.LINE_BYTES) >= 0:
        raise FormatError(f"it is not a text table. {SUPPORTED} If it is one, name its --encoding.")
    return text


def _detected(data: Content) -> str:
    if np.frombuffer(data, dtype=np.int8).min(initial=1) > 0:  # ASCII is spared the import.
        return "utf-8"
    import chardet

    found = chardet.detect(
        data[:], max_bytes=len(data), include_encodings=_ENCODINGS, compat_names=False
    )
    return found["encoding"] or "cp1252"  # It names none for text with many control characters.


def _transcoded(data: bytes, encoding: str) -> bytes:
    if encoding == "cp1252":
        return codecs.charmap_decode(data, None, _CP1252)[0].encode()
    try:
        return data.decode(encoding).lstrip("\ufeff").encode()
    except UnicodeError:
        raise FormatError(
            f"it is not {encoding} text. Name its --encoding, or: {SUPPORTED}"
        ) from None
