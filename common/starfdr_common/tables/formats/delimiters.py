"""Finding a text table's delimiter, and refusing commas that could also mark decimals."""

import re
from collections.abc import Callable

from starfdr_common.base.errors import AmbiguousFileError, InputError
from starfdr_common.tables.formats.layout import MINUS_SIGNS, Layout, Row
from starfdr_common.tables.formats.tokenizer import DELIMITERS, NO_DELIMITER, WHITESPACE
from starfdr_common.tables.options import FileOptions

_BEST_FIT = True, 1.0, True
_DECIMAL_COMMA = re.compile(rf"[-+{MINUS_SIGNS}]?\d+(,\d+)?([eE][-+]?\d+)?|NA|NaN")


def find_delimiter(
    head: list[str],
    skip: int,
    options: FileOptions,
    trial: Callable[[str], tuple[list[Row], Layout]],
) -> str:
    """Return the delimiter of the lines `head`, which follow `skip` others.

    `trial` gives their rows and layout under a delimiter.
    The best one gives numbers, rows of one width, and a header to match, in that order.
    """
    present = [d for d in DELIMITERS if any(d in line for line in head)]
    if "\t" in present and WHITESPACE not in present:
        present.append(WHITESPACE)  # Runs of tabs may align columns.
    if "\t" in present:  # It wins any tie, so a perfect fit spares the other trials.
        by_tabs = trial("\t")[1]
        if by_tabs.width > 1 and by_tabs.fit == _BEST_FIT:
            return "\t"
    single = trial(NO_DELIMITER)[1]
    layouts = {d: layout for d in present if (layout := trial(d)[1]).width > 1}
    best = max(layouts, key=lambda d: layouts[d].fit, default=NO_DELIMITER)
    lines = [line.strip() for line in head if line.strip()]
    if best == NO_DELIMITER:  # A lone column may still end each line with a delimiter.
        return next((d for d in present if lines and all(line[-1] == d for line in lines)), best)
    if single.fit[:2] > layouts[best].fit[:2]:
        return NO_DELIMITER
    is_even = {d: len({line.count(d) for line in lines}) == 1 for d in ",;"}
    if best == "," and ";" in layouts and is_even[";"] and not is_even[","]:
        return ";"  # The commas are decimal ones, within text such as 1,4 (0,9-2,0).
    if best != ",":
        return best
    if options.decimal == ",":
        rivals = [d for d in layouts if d != "," and layouts[d].fit >= layouts[best].fit]
        if rivals or single.fit[:2] >= layouts[best].fit[:2]:
            return next(iter(rivals), NO_DELIMITER)
    body = [line.strip() for line in head[layouts[best].skipped - skip :] if line.strip()]
    if _hides_decimal_commas(layouts[best], trial(best)[0]):
        raise AmbiguousFileError(
            f"lines such as {body[0][:60]!r} have one field more than the header. If the first is "
            "a row label, give --delimiter , and if a comma marks decimals, save the file with "
            "semicolons between the columns."
        )
    if options.decimal is None and not layouts[best].fit[2]:
        if all(_DECIMAL_COMMA.fullmatch(line) for line in body):
            # Row labels are never negative, and a whole number has no leading zero.
            if any(re.search(rf"^[-{MINUS_SIGNS}]|,0\d|^\d+$", line) for line in body):
                return NO_DELIMITER
            raise _ambiguous(body[0])
        spaced = layouts.get(WHITESPACE)
        if spaced and spaced.fit >= layouts[best].fit and all(", " not in line for line in body):
            raise _ambiguous(body[0])
    return best


def _hides_decimal_commas(layout: Layout, sample: list[Row]) -> bool:
    """Test whether what looks like R's row labels could be numbers split at decimal commas."""
    if layout.header is None or not 1 < len(layout.header) < layout.width:
        return False
    rows = [row.cells for row in sample if row.line > layout.skipped and any(row.cells)]
    numbers = [cells[at] for cells in rows for at in layout.numeric if at < len(cells)]
    lines = (",".join(cells) for cells in rows)
    return all("." not in n for n in numbers) and all(re.search(r"\d,\d", line) for line in lines)


def _ambiguous(line: str) -> InputError:
    return AmbiguousFileError(
        f"in lines such as {line[:60]!r} the comma may separate columns or decimals. "
        "Say which with --delimiter , or --decimal ,"
    )
