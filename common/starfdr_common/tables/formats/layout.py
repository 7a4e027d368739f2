"""Finding the header and the start of the data in the first rows of a table."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from starfdr_common.kinds import registry
from starfdr_common.tables.options import FileOptions, plain

_DIRECTION = "defaultdirection"
SAMPLE_ROWS = 1000
MISSING = ("", "na", "nan", "-nan", "#na", "#n/a", "n/a", "<na>", ".", "?", "null", "#null!")
MINUS_SIGNS = "−–‐‑‒－"
STARS = "*∗†‡§"

_NUMBER = re.compile(
    rf"\(?[-+{MINUS_SIGNS}]?(([\d.,]*\d[\d.,]*|\d{{1,3}}([ '’\xa0\u202f]\d{{3}})+([.,]\d*)?)"
    rf"(e[-+{MINUS_SIGNS}]?\d+|\s*[x×*·]\s*10\S{{1,8}})?|inf|infinity|∞)\)?\s*[{STARS}]*",
    re.IGNORECASE,
)
# No one names a column so. It is a value that will be reported, and must not pass as a header.
_BROKEN_VALUE = re.compile(r"#\S+!|[-+]?\d*\.\d+\S*|[-<>]\.?\d\S*", re.IGNORECASE)
_MATCH_IDS = ("specid", "psmid")
_ID_HEADER = re.compile(
    r"(.*[ _.])?(id|name)|index|gene|protein|feature|variable|snp|subject|sample|patient"
)


class Row(NamedTuple):
    """Cells without their padding, and the lines on which the row starts and ends."""

    cells: list[str]
    line: int
    last_line: int

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        is_value = first.endswith("!") or first.lower() in MISSING
        return first.startswith(("#", "//", "%", "```")) and not is_value


def is_number(cell: str) -> bool:
    return len(cell) < 400 and _NUMBER.fullmatch(cell) is not None


class Layout(NamedTuple):
    """The data starts after `skipped` lines. `header` is a name short where R wrote row labels.

    `fit` ranks the layouts that different delimiters give: higher is better.
    In an `open_ended` table, further fields continue the last column, as a match's proteins do.
    They continue the column `inner_list` instead, where others follow the proteins.
    A `warning` is about a line that was taken for a title, or without a header for data.
    In a list of ids (`is_list`), rows may have any number of fields, and `#1` is no comment.
    """

    width: int
    header: list[str] | None
    skipped: int
    numeric: list[int]
    fit: tuple[bool, float, bool] = (False, 0, False)
    warning: str | None = None
    header_line: int = 0
    open_ended: bool = False
    inner_list: int | None = None
    is_list: bool = False

    @property
    def names(self) -> list[str]:
        if self.header is None:
            return [str(number) for number in range(1, self.width + 1)]
        return [""] * (self.width - len(self.header)) + self.header


def find_layout(sample: Sequence[Row], options: FileOptions, *, tabs: bool = False) -> Layout:
    """Find the header and the width of a table.

    `tabs` says that no text can hold the delimiter, so further fields are meant as such.
    """
    rows = [row for row in sample if any(row.cells)]
    # Percolator's input may give each feature's direction on the line below the header.
    direction = next((r for r in rows[1:20] if _DIRECTION in map(str.lower, r.cells)), None)
    rows = [row for row in rows if row is not direction]
    inner_list = _inner_list(rows) if tabs else None
    if inner_list is not None:
        rows = [r._replace(cells=fold_inner(r.cells, len(rows[0].cells), inner_list)) for r in rows]
    wanted = _wanted(rows, options)
    rows = _evened(rows, wanted, tabs)
    if not rows:
        return Layout(1, None, sample[-1].last_line if sample else 0, [])
    # Delimiters at the ends of lines add columns that hold nothing.
    with_numbers = [r for r in rows if any(map(is_number, r.cells))]
    body = [r for r in with_numbers if not r.is_comment] or with_numbers or rows
    used = max(max(at for at, cell in enumerate(row.cells) if cell) + 1 for row in rows)
    widths = Counter(min(len(row.cells), used) for row in reversed(body))
    width, fitting = widths.most_common(1)[0]
    spare = min(len(row.cells) for row in body) - width
    rows = [_trimmed(row, width, spare) for row in rows]
    full = [row.cells for row in rows if len(row.cells) == width and row.line >= body[0].line]
    numeric = [at for at in range(width) if are_mostly_numbers([cells[at] for cells in full])]

    header, start, warning = _find_header(rows, width, numeric, wanted, options)
    if header is not None and len(header) > width:
        width = len(header)  # The rows leave out their last, empty cells.
        fitting = 0
    exact = header is not None and len(header) == width
    fit = bool(numeric), round(fitting / len(body), 1), exact
    open_ended = header is not None and exact and _may_run_on(header, numeric, tabs)
    skipped = (
        max(start, direction.last_line) if direction and direction.line < body[0].line else start
    )
    return Layout(width, header, skipped, numeric, fit, warning, start, open_ended, inner_list)


def _wanted(rows: list[Row], options: FileOptions) -> set[str]:
    """Return the names that mark a row as the header: a flag's, or else those of a kind of data."""
    if named := options.header_names:
        return set(map(plain, named))
    cells = {plain(cell) for row in rows[:20] for cell in row.cells if len(row.cells) > 2}
    each = [set(part.READER.header_names) for part in registry.parts("read")]
    return next((names for names in each if names & cells), each[0])


def _may_run_on(header: list[str], numeric: list[int], tabs: bool) -> bool:
    ends_in_text = bool(numeric) and numeric[-1] < len(header) - 1
    return ends_in_text and (tabs or "protein" in header[-1].lower())


def lines_up(cells: list[str], numeric: list[int]) -> bool:
    """Test whether a row's numbers end where the table's do. A lost or added field moves them."""
    last = numeric[-1]
    held = len(cells) > last and all(
        is_number(cells[at]) or _is_missing(cells[at]) for at in numeric
    )
    return held and not any(map(is_number, cells[last + 1 : last + 2]))


def fold(cells: list[str], width: int) -> list[str]:
    """Return exactly `width` cells: further ones join the last, and those left out are empty."""
    padding = [""] * (width - 1 - len(cells))
    return [*cells[: width - 1], *padding, ";".join(filter(None, cells[width - 1 :]))]


def _inner_list(rows: list[Row]) -> int | None:
    """Return the place of Percolator's proteins, which take a field each, if a column follows."""
    if len(rows) < 2 or plain(rows[0].cells[0]) not in _MATCH_IDS:
        return None
    header = [plain(name) for name in rows[0].cells]
    if all(len(r.cells) == len(header) + 1 and r.cells[0].isdecimal() for r in rows[1:]):
        return None  # R's row labels.
    lists = (at for at, name in enumerate(header[:-1]) if name in ("proteinids", "proteins"))
    return next(lists, None) if header[-1] else None


def fold_inner(cells: list[str], width: int, at: int) -> list[str]:
    """Return at most `width` cells: further ones join the cell `at`."""
    while len(cells) > width and not cells[-1]:
        cells = cells[:-1]
    end = at + 1 + len(cells) - width
    return cells if end <= at + 1 else [*cells[:at], ";".join(cells[at:end]), *cells[end:]]


def _is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def _evened(rows: list[Row], wanted: set[str], tabs: bool) -> list[Row]:
    """Give ragged rows their header's width, so that most of them cannot outvote it."""
    for at, (top, first) in enumerate(pairwise(rows[:20])):
        header, width = top.cells, len(top.cells)
        if top.is_comment or any(map(is_number, header)) or not any(map(is_number, first.cells)):
            continue
        below = [row.cells for row in rows[at + 1 :] if not row.is_comment]
        if below and width > 1 and all(header[1:]) and _is_ragged(header, below, wanted, tabs):
            return rows[: at + 1] + [
                row if row.is_comment else row._replace(cells=fold(row.cells, width))
                for row in rows[at + 1 :]
            ]
    return rows


def _is_ragged(header: list[str], below: list[list[str]], wanted: set[str], tabs: bool) -> bool:
    width, lengths = len(header), {len(cells) for cells in below}
    if max(lengths) <= width:
        names_statistic = not wanted.isdisjoint(map(plain, header))
        return 1 < min(lengths) < width and (width in lengths or names_statistic)
    numeric = [k for k in range(width) if are_mostly_numbers([c[k] for c in below if len(c) > k])]
    longer = (cells for cells in below if len(cells) > width)
    if not (_may_run_on(header, numeric, tabs) and all(lines_up(c, numeric) for c in longer)):
        return False
    # One more field in every row is how R writes row labels, and a title is shorter than all.
    if "protein" in header[-1].lower() and lengths != {width + 1}:
        return True
    return width in lengths or (plain(header[0]) in _MATCH_IDS and not below[0][0].isdecimal())


def _trimmed(row: Row, width: int, spare: int) -> Row:
    """Drop a row's empty last cells.

    The data's lines end in `spare` delimiters. So does a header that R wrote a name short.
    """
    is_a_name_short = spare > 0 and len(row.cells) == width - 1 + spare
    end = width - 1 if is_a_name_short and not any(row.cells[width - 1 :]) else width
    return row if any(row.cells[width:]) else row._replace(cells=row.cells[:end])


def are_mostly_numbers(cells: list[str]) -> bool:
    """Test whether at least half of the cells that are not missing are numbers."""
    present = [cell for cell in cells if not _is_missing(cell)]
    numbers = (cell for cell in present if is_number(cell))
    # The search ends at the number that completes the half.
    return bool(present) and any(islice(numbers, (len(present) - 1) // 2, None))


def _find_header(
    rows: list[Row], width: int, numeric: list[int], wanted: set[str], options: FileOptions
) -> tuple[list[str] | None, int, str | None]:
    """Return the names, the number of lines before the data, and a warning if that was a guess."""

    def taken(row: Row, warning: str | None = None) -> tuple[list[str], int, str | None]:
        return _uncommented(row, width), row.last_line, warning

    def is_data(row: Row) -> bool:
        if row.is_comment and (len(row.cells) != width or " " in row.cells[0] or width == 1):
            return False
        cells = [row.cells[at] for at in numeric if at < len(row.cells)]
        data = sum(is_number(cell) or cell.lower() in MISSING[1:] for cell in cells)
        data = data or sum(bool(_BROKEN_VALUE.fullmatch(cell)) for cell in cells)
        return row.cells[0] != "#" and data > 0 and 2 * data >= sum(map(bool, cells))

    first = next((at for at, row in enumerate(rows) if is_data(row)), len(rows))
    if options.header is False:
        top = next((row for row in rows if not row.is_comment or is_data(row)), rows[-1])
        return None, top.line - 1, None
    if options.skip is not None and (options.header or first > 0):
        return taken(rows[0])

    # A row that names the wanted column is the header, whatever stands around it.
    wanted = wanted - {str(place) for place in range(1, width + 1)}
    for row in rows[: first + 5]:
        names = _uncommented(row, width)
        shift = width - len(names)
        named = [at + shift for at, name in enumerate(names) if plain(name) in wanted]
        usable = not row.is_comment and (shift == 0 or (shift == 1 and _has_labels(rows[first:])))
        if usable and named and (not is_data(row) or set(named) & set(numeric)):
            return taken(row)

    above = [row for row in rows[:first] if not row.is_comment and _fills(row, width, numeric)]
    if above and numeric:
        warning = None
        while len(above) > 1 and options.skip is None:
            if above[1].line > above[0].last_line + 1:
                above.pop(0)  # An empty line sets a title apart.
            elif _words(above[0]) > _words(above[1]) + (1 if width > 1 else 0):
                warning = f"line {above.pop(0).line} was taken for a title. If not, give --skip."
            else:
                break
        return taken(above[0], warning)
    if first == len(rows):
        return taken(next(iter(above), next((r for r in rows if not r.is_comment), rows[-1])))
    if options.header or _is_numeric_header(rows[first].cells, rows[first + 1 :], numeric):
        return taken(rows[first])
    if first:
        last = rows[first - 1]
        names = _uncommented(last, width)
        if len(names) == width and (last.is_comment or all(names[1:])):
            return taken(last)
        if not last.is_comment and len(names) == width - 1 and _has_labels(rows[first:]):
            return taken(last)
    warning = None
    if _stands_out(rows[first].cells, rows[first + 1 :], numeric):
        warning = (
            f"line {rows[first].line} was read as data. If it is a header or a title, give "
            "--header or --skip; if it is data, --no-header."
        )
    # A row just above with an id and no value is data, not a title.
    while first and len(rows[first - 1].cells) == width and _words(rows[first - 1]) == 1:
        first -= 1
    return None, rows[first].line - 1, warning if len(rows) > first + 1 else None


def _stands_out(cells: list[str], below: list[Row], numeric: list[int]) -> bool:
    """Test whether a first row is pandas' name for a column, or whole where the others are not."""
    if len(cells) == 1:
        return cells == ["0"]
    fractions = sum(not cell.lstrip("-").isdecimal() for row in below for cell in row.cells[-1:])
    whole = all(cells[at].isdecimal() for at in numeric if at < len(cells))
    return whole and 2 * fractions > len(below)


def _uncommented(row: Row, width: int) -> list[str]:
    """Return a header's names, which numpy and many genetics tools write as a comment."""
    if not row.is_comment or (row.cells[0] == "#" and len(row.cells) == width):
        return row.cells
    first = "" if row.cells[0].startswith("`") else row.cells[0].lstrip("#/% ")
    return [first, *row.cells[1:]] if first else row.cells[1:]


def _words(row: Row) -> int:
    return len(" ".join(row.cells).split())


def _fills(row: Row, width: int, numeric: list[int]) -> bool:
    """Test whether a row could name the columns. A spreadsheet pads a title with empty cells."""
    named = len(row.cells) == width and all(row.cells[at] for at in numeric if at)
    return named and (width == 1 or any(row.cells[1:]))


def _has_labels(rows: list[Row]) -> bool:
    """Test whether the first column could be R's row names: text or whole numbers."""
    return not any(is_number(row.cells[0]) and not row.cells[0].isdecimal() for row in rows)


def _is_numeric_header(cells: list[str], below: list[Row], numeric: list[int]) -> bool:
    """Test whether numbers name the columns: pandas counts them from 0, and people use years."""
    if len(cells) < 2:
        return False
    words = (cells[at] for at in numeric if at < len(cells) and not _is_missing(cells[at]))
    if any(not (is_number(word) or _BROKEN_VALUE.fullmatch(word)) for word in words):
        return True
    if not all(cell.isdecimal() for cell in cells[1:]):
        return False
    if not cells[0]:
        return all(row.cells[0] for row in below)
    counts_up = cells == [str(place) for place in range(len(cells))]
    return bool(_ID_HEADER.fullmatch(plain(cells[0]))) or (counts_up and not _has_labels(below))
