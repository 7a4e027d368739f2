"""A list of ids that release 0.3 wrote, with any columns that their kind of data adds."""

import io

import polars as pl

from starfdr_common.base.errors import DamagedFileError, later_format
from starfdr_common.tables.formats import hypotheses
from starfdr_common.tables.formats.encoding import decode
from starfdr_common.tables.formats.source import Content
from starfdr_common.tables.reader import ListColumn, readers

FORMAT = 1
MARK = b"# starfdr ids "


def _columns() -> dict[str, ListColumn]:
    added = (entry for reader in readers() for entry in reader.list_columns.items())
    return {"id": ListColumn(pl.String), **dict(added)}


def parsed(raw: Content) -> pl.DataFrame | None:
    """Return the list in a file, or None unless it begins with the `MARK`.

    It is held to the format as written, and none of the mends for users' tables applies.
    """
    # It may have been saved again on its way, with a byte-order mark or in UTF-16.
    if MARK not in raw[:64].replace(b"\0", b""):
        return None
    data = bytes(decode(raw, None).data).replace(b"\r\n", b"\n")
    first, _, table = data.partition(b"\n")
    stated = first.removeprefix(MARK).strip().decode(errors="replace")
    if stated.isdecimal() and int(stated) > FORMAT:
        raise later_format("it", stated, FORMAT)
    damaged = DamagedFileError(
        "it is not as starfdr wrote it. Restore it, or give a list with one id on each line."
    )
    known = _columns()
    try:
        texts = pl.read_csv(io.BytesIO(table.rstrip(b" \n")), separator="\t", infer_schema=False)
        listed = texts.select(pl.col(name).cast(known[name].dtype) for name in texts.columns)
    except (pl.exceptions.PolarsError, KeyError):
        raise damaged from None
    needed = {"id", *(known[name].needs for name in listed.columns)}
    is_whole = needed.issubset(listed.columns) and not any(map(pl.Series.has_nulls, listed))
    if stated != str(FORMAT) or not is_whole or not data.endswith(b"\n"):
        raise damaged
    hypotheses.checked(listed["id"])
    return listed
