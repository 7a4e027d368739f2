"""The agreed list of ids, for sites that test the same hypotheses."""

import re
from collections.abc import Sequence
from itertools import islice, product

import polars as pl

from starfdr_common.base.errors import AmbiguousFileError, BadValueError, TooLittleDataError
from starfdr_common.base.text import log
from starfdr_common.tables import row_names
from starfdr_common.tables.formats import text
from starfdr_common.tables.formats.encoding import decode
from starfdr_common.tables.formats.layout import SAMPLE_ROWS, Layout
from starfdr_common.tables.formats.source import Content
from starfdr_common.tables.formats.tokenizer import (
    DELIMITERS,
    NO_DELIMITER,
    WHITESPACE,
    lines_of,
    split_sample,
)
from starfdr_common.tables.options import FileOptions, plain

_TITLE_LINES = 20
_NO_IDS = ("# ", "sep=", "```")  # A comment, Excel's delimiter, and a fence of Markdown.


def ids_in(raw: Content, options: FileOptions) -> pl.Series:
    """Return the ids in a text: one on each line, or in the --id columns or one called id."""
    decoded = decode(raw, options.encoding)
    if decoded.is_guessed:
        log.warning("--hypotheses is not UTF-8, so it was read as cp1252. If not, give --encoding.")
    head = list(islice(lines_of(decoded.data), SAMPLE_ROWS))
    for names in filter(None, [options.id, ("id",)]):
        if plan := _plan_of_table(head, names):
            table = text.parse(decoded.data, plan)
            places = [table.matching(name)[0] for name in names]
            if table.short_lines:  # Such a row may lack its id.
                return row_names.joined([table.filled(at, "--hypotheses") for at in places])
            return row_names.joined([table.text(at) for at in places])
    ids = text.parse(decoded.data, _plan_of_lines(head)).text(0)
    ids = ids.filter(~ids.str.starts_with("```"))  # It was copied from a page in Markdown.
    headers = "id", plain(":".join(options.id))
    return ids[1:] if len(ids) and plain(ids[0]) in headers else ids


def _plan_of_table(head: list[str], names: tuple[str, ...]) -> text.Plan | None:
    """Return the plan for a table whose header has these names and others, if there is one."""
    top = [at for at, line in enumerate(head) if line.strip() and line[:2] not in ("# ", "``")]
    for at, delimiter in product(top[:_TITLE_LINES], DELIMITERS):
        header = [cell for row in split_sample([head[at]], 0, delimiter) for cell in row.cells]
        if len(header) < 2 or not {*map(plain, names)} <= {*map(plain, header)}:
            continue
        if delimiter == WHITESPACE and "\t" in head[at]:
            continue  # The word is a part of a column's name.
        plan = _plan(head, delimiter, header, at + 1)
        widths = {len(row.cells) for row in plan.sample if any(row.cells) and not row.is_comment}
        # Below a title, only rows that all fit tell a header from an id with the word in it.
        if at == top[0] or widths == {len(header)}:
            return plan
    return None


def _plan_of_lines(head: list[str]) -> text.Plan:
    """Return the plan for one id on each line, or for the quoted row names that R writes first."""
    lines = [plain(line).strip('"') for line in head[:_TITLE_LINES]]
    start = lines.index("id") if "id" in lines else 0
    if start and lines[start - 1] and not lines[start - 1].startswith("sep="):
        start = 0  # Nothing sets it apart from a title, so it is an id like the others.
    _check_title(head[:start], head[start + 1 :])
    with_commas = [line for line in head if "," in line and not line.startswith(_NO_IDS)]
    has_row_names = with_commas and all(re.match(r'"[^"]*",', line) for line in with_commas)
    return _plan(head, "," if has_row_names else NO_DELIMITER, None, start)


def _check_title(above: list[str], below: list[str]) -> None:
    """Refuse lines above a list's header, unless they have several words and no id does."""
    title, ids = (
        [line.strip().strip('"') for line in lines if not line.startswith(_NO_IDS)]
        for lines in (above, below)
    )
    ids_have_words = any(" " in line for line in ids)
    if doubtful := [line for line in title if line and (ids_have_words or " " not in line)]:
        raise AmbiguousFileError(
            f"{doubtful[0][:60]!r} stands above the header 'id', and may be a title or an id. "
            "Remove the title, or put the header on the first line."
        )


def _plan(head: list[str], delimiter: str, header: list[str] | None, skipped: int) -> text.Plan:
    layout = Layout(len(header) if header else 1, header, skipped, numeric=[], is_list=True)
    return text.Plan(delimiter, layout, split_sample(head[skipped:], skipped, delimiter))


def checked(ids: Sequence[str] | pl.Series) -> pl.Series:
    """Return the ids as a Series. Raise InputError if there are none, or one is repeated."""
    series = pl.Series("", ids, dtype=pl.String)
    if not len(series):
        raise TooLittleDataError("it lists no hypotheses. Write one id on each line.")
    if series.n_unique() < len(series):
        twice = series.filter(series.is_duplicated())[0]
        raise BadValueError(f"it lists the id {twice!r} twice. List each hypothesis once.")
    return series
