"""Formats that starfdr does not read, known well enough to be named in the refusal."""

import re

from starfdr_common.base.errors import FormatError

SUPPORTED = "Save it as CSV, xlsx, Parquet, Feather or .npy."

_BINARY = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    rb"\x89HDF": "an HDF5 file",
    rb"RD[XAB]\d\n|[XB]\n(\x00\x00\x00[\x02\x03]|[\x02\x03]\x00\x00\x00)": "R data (rds or RData)",
    rb"\x80[\x02-\x05]": "a pickle",
    rb"SQLite format 3\x00": "an SQLite database",
    rb"FEA1\x00": "Feather of the first version",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"(?s).{257}ustar(\x00|  \x00)": "a tar archive",
    rb"%PDF": "a PDF",
}
_TEXT = {
    rb"(COM\t.*\s+)*MTD\t(mzTab|.*\s+MTD\t)": "mzTab",
    rb"<\?xml|<(MzIdentML|msms_pipeline_analysis)\b": "XML, such as pepXML or mzIdentML",
    rb"(?i)<!doctype html|<html\b": "a web page",
}
_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*([\[\]{"]|(-?\d[\d.eE+-]*|NaN|null)\s*[,\]]))')


def _kind(head: bytes) -> str | None:
    kinds = (kind for start, kind in (_BINARY | _TEXT).items() if re.match(start, head[:4096]))
    return next(kinds, None)


def may_be_foreign(head: bytes) -> bool:
    return bool(_kind(head) or _JSON.match(head))


def refuse_foreign(data: bytes) -> None:
    """Refuse a format that is no table, by its name.

    A line of JSON may also be a note above a table, so the end must close a bracket too.
    """
    is_json = _JSON.match(data) and data[-4096:].rstrip().endswith((b"]", b"}"))
    if kind := _kind(data) or ("JSON" if is_json else None):
        raise FormatError(f"it is {kind}, which starfdr does not read. {SUPPORTED}")
