"""Confidence intervals that are typed into one cell, as papers print them."""

import re
from dataclasses import replace

import polars as pl

from starfdr_common.tables.formats.layout import MINUS_SIGNS
from starfdr_common.tables.formats.table import Table

_NAME = re.compile(r"(?i)(.*?)[\s,(\[_.]*(9[059])?[\s%_.]*\b(?:C\.?I\.?|conf\w*\.? int\w*)[\s)\]]*")
_NUMBER = r"(-?\d*\.?\d+(?:[eE]-?\d+)?)"
_LIMITS = rf"{_NUMBER}\s*(?:-|to|bis|,|;)\s*{_NUMBER}"
_CELL = rf"^\s*(?:{_NUMBER}\**\s*[(\[]|[(\[])?\s*{_LIMITS}\s*[)\]]?\**\s*$"


def with_limits(table: Table) -> Table:
    """Split a column such as `95% CI` or `OR (95% CI)` into its limits and any estimate."""
    for name, column in zip(table.names, table.columns, strict=True):
        if column.dtype != pl.String or not (named := _NAME.fullmatch(name)):
            continue
        cells = column.str.replace_all(f"[{MINUS_SIGNS}]", "-")
        cells = cells.set(cells.str.contains(r"(?i)\bref").fill_null(False), None)
        if not cells.str.contains(r"\d\.\d").any():  # Its commas mark decimals.
            cells = cells.str.replace_all(r"(\d),(\d)", "${1}.${2}")
        estimate, low, high = cells.str.extract_groups(_CELL).struct.unnest()
        if low.null_count() == len(low):
            continue
        level = named[2] or "95"
        # A cell that does not fit stays as it is, so that an error can quote it.
        parts = {f"lower {level}": low.fill_null(cells), f"upper {level}": high.fill_null(cells)}
        if estimate.null_count() < len(estimate):
            parts = {named[1]: estimate.fill_null(cells)} | parts
        names, columns = [*table.names, *parts], [*table.columns, *parts.values()]
        return replace(table, names=names, columns=columns, padded=True)
    return table
