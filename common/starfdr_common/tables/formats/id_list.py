"""The list that `starfdr ids` writes: sorted ids, with any alleles and places."""

import io

import polars as pl

from starfdr_common.base.errors import DamagedFileError, later_format
from starfdr_common.base.ids import agreed_order

FORMAT = 1
MARK = b"# starfdr ids "
COLUMNS = {
    "id": pl.String,
    "effect_allele": pl.String,
    "other_allele": pl.String,
    "chromosome": pl.UInt8,
    "position": pl.UInt32,
}
_NEEDS = {"other_allele": "effect_allele", "chromosome": "position", "position": "chromosome"}


def written(listed: pl.DataFrame) -> bytes:
    """In the agreed order, since a file's own could show how its rows rank."""
    ordered = listed.select(name for name in COLUMNS if name in listed.columns)
    text = ordered[agreed_order(listed["id"])].write_csv(separator="\t")
    return MARK + f"{FORMAT}\n{text}".encode()


def parsed(data: bytes) -> pl.DataFrame:
    """From text in UTF-8 that begins with the mark."""
    first, _, table = data.partition(b"\n")
    stated = first.removeprefix(MARK).strip().decode(errors="replace")
    if stated.isdecimal() and int(stated) > FORMAT:
        raise later_format("it", stated, FORMAT)
    damaged = DamagedFileError(
        "it is not as `starfdr ids` wrote it. Make it again, and do not edit it."
    )
    try:
        texts = pl.read_csv(io.BytesIO(table.rstrip(b" \n")), separator="\t", infer_schema=False)
        listed = texts.select(pl.col(name).cast(COLUMNS[name]) for name in texts.columns)
    except (pl.exceptions.PolarsError, KeyError):
        raise damaged from None
    needed = {"id", *(_NEEDS.get(name, name) for name in listed.columns)}
    is_whole = needed.issubset(listed.columns) and not any(own.has_nulls() for own in listed)
    if stated != str(FORMAT) or not is_whole or not data.endswith(b"\n"):
        raise damaged
    return listed
