"""The features of a table with a row for each subject."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import polars as pl

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import ColumnError, TooLargeError, TooLittleDataError
from starfdr_common.base.ids import agreed_order
from starfdr_common.base.text import quoted
from starfdr_common.kinds.associations.columns.values import Coded, coded, holds_numbers, numbers_of
from starfdr_common.kinds.associations.names import Category
from starfdr_common.kinds.associations.options import AssociationsReadOptions
from starfdr_common.tables.formats.layout import MISSING
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import words_of

MOST_VALUES = 50
_DATE = r"^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.](\d\d?|[A-Za-z]{3})[-/.](\d\d){1,2})($|[ T]\d)"


class Features(NamedTuple):
    """The features' ids, their numbers with shape (m, n), and each one's column in the table."""

    ids: list[str]
    numbers: Floats
    columns: Ints
    categories: list[Category]


def features_of(table: Table, places: list[int], options: AssociationsReadOptions) -> Features:
    """Return a feature for each numeric column, and for each value of a text against the others."""
    columns: list[int] = []
    ids, rows, categories, free, dates = [], [], [], [], []
    for at in places:
        name = table.names[at]
        if _holds_dates(table, at):
            dates.append(name)
        elif holds_numbers(table, at):
            ids.append(name)
            rows.append(numbers_of(table, at, options))
        elif (groups := _groups_in(table, at)) is None:
            free.append(name)
        else:
            categories.append(category := Category(name, tuple(groups.values)))
            ids += category.features
            rows += list(groups.indicators()[-len(category.features) :])
        columns += [at] * (len(ids) - len(columns))
        if len(ids) > limits.ASSOCIATED_FEATURES:
            raise TooLargeError(
                f"with one for each value of a text, it has over {limits.ASSOCIATED_FEATURES:,} "
                "features. --drop some columns."
            )
    if free:
        table.warnings.append(
            f"{quoted(free)} holds free text, or over {MOST_VALUES} values, so that is no feature."
        )
    if dates:
        table.warnings.append(f"{quoted(dates)} holds dates, so that is no feature.")
    if not ids:
        raise TooLittleDataError("it has no feature beside the outcome. Check its columns.")
    if twice := [name for name, count in Counter(ids).items() if count > 1]:
        raise ColumnError(f"two of its features would be called {twice[0]!r}. Rename a column.")
    # In a running site's order, so that its sums are the same to the last digit.
    order = agreed_order(pl.Series(ids)).tolist()
    sorted_ids, numbers = [ids[at] for at in order], np.array([rows[at] for at in order])
    return Features(sorted_ids, numbers, np.array(columns)[order], categories)


def _holds_dates(table: Table, at: int) -> bool:
    """Test whether a column's first cells are dates. Those without marks need such a name too."""
    is_named = not {"date", "dob", "datum"}.isdisjoint(words_of(table.names[at]).split())
    if table.columns[at].dtype.is_numeric() and not is_named:
        return False
    cells = table.text(at).head(200)
    cells = cells.filter(~cells.str.to_lowercase().is_in(MISSING))
    return bool(len(cells) and cells.str.contains(_DATE + r"|^\d{5,8}(\.0)?$" * is_named).all())


def _groups_in(table: Table, at: int) -> Coded | None:
    """Return a column's groups, or None if its texts are too many, too long or hardly repeat."""
    if table.text(at).n_unique() > 4 * MOST_VALUES:
        return None
    values, codes = groups = coded(table, at)
    filled = np.count_nonzero(codes >= 0)
    if len(values) > MOST_VALUES or any(len(value) > limits.NAME_LENGTH for value in values):
        return None
    return None if len(values) == filled > 2 or len(values) > max(5, 0.6 * filled) else groups
