"""The outcome, the time and the covariates, and the values of a column of text."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import AmbiguousFileError, BadValueError, ColumnError, TooLargeError
from starfdr_common.base.text import quoted
from starfdr_common.kinds.associations.names import plain_value, rank
from starfdr_common.kinds.associations.options import AssociationsReadOptions
from starfdr_common.kinds.subjects import columns as subject_columns
from starfdr_common.kinds.subjects.labels import TRUTH
from starfdr_common.tables.formats.faults import refuse
from starfdr_common.tables.formats.layout import MISSING
from starfdr_common.tables.formats.numbers import is_empty, is_numeric
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import as_number, words_of
from starfdr_common.tables.values import missing_code_of_subjects

# Under such a name, a 1 may mark the subjects who had no event.
_NO_EVENT = re.compile(r"\b(cens\w*|cnsr|alive|living|surviv(ed|or|es)|free)\b")
_GRADE, _MOST_GRADES = r"^\s*\d([a-dA-D]\d?|\+)\s*$", 20
# Under such a name, whole numbers are labels.
_GROUPING = re.compile(
    r"((seq\w*|rna|ms|tmt|study|match\w*) )?(animal|batch|block|cage|cent(er|re)|chip|clinic|donor"
    r"|family|hospital|id|inst(itution)?|lab|lane|litter|mouse|pair|participant|patient|plate"
    r"|replicate|run|site|strat(a|um)|subject)( ?(id|no|nr|number))?"
)
_HETEROZYGOTE = re.compile(r"(?=[A-Z][a-z]$)(?i:(.)\1)")  # As in AA, Aa and aa.


class Coded(NamedTuple):
    """A column's different values in the order of `rank`, and each row's place among them or -1."""

    values: list[str]
    codes: Ints

    def indicators(self) -> Floats:
        """Return a row of 0 and 1 for each value, with NaN where the column has none."""
        is_equal = self.codes == np.arange(len(self.values))[:, np.newaxis]
        return np.where(self.codes < 0, np.nan, is_equal)


class Outcome(NamedTuple):
    """The outcome's numbers. If it has at most two values, they are 1 and 0 for these labels."""

    numbers: Floats
    event: str = ""
    reference: str = ""


def holds_numbers(table: Table, at: int) -> bool:
    """Tell a column of numbers from text, and from grades such as 1, 2a and 3+."""
    if not is_numeric(column := table.columns[at]):
        return False
    if column.dtype != pl.String or column.n_unique() > _MOST_GRADES:
        return True
    return not column.str.contains(_GRADE).any()


def coded(table: Table, at: int) -> Coded:
    """Return a column of text. A value is spelt as most of its rows spell it."""
    cells = table.text(at)
    counts = cells.rename("text").value_counts().sort(["count", "text"], descending=[True, False])
    spelt: dict[str, str] = {}
    for text in counts["text"]:
        if text.lower() not in MISSING:
            spelt.setdefault(plain_value(text), text)
    for text in filter(_HETEROZYGOTE.match, counts["text"]):
        if counts["text"].is_in([text.upper(), text.lower()]).any():
            raise AmbiguousFileError(
                f"{table.names[at]!r} has {text!r} in several letter cases, which count as one "
                "value. If they are genotypes, write them as AA, AB and BB."
            )
    values = sorted(spelt.values(), key=rank)
    places = {plain_value(value): place for place, value in enumerate(values)}
    codes = {text: places.get(plain_value(text), -1) for text in counts["text"]}
    return Coded(values, cells.replace_strict(codes, return_dtype=pl.Int64).to_numpy())


def numbers_of(table: Table, at: int, options: AssociationsReadOptions) -> Floats | None:
    """Return a column's numbers or None for text, and doubt a number that may mean missing."""
    if (numbers := subject_columns.numbers_of(table, at, options)) is not None:
        table.doubts |= missing_code_of_subjects(numbers, table.names[at])
    return numbers


def has_few_values(table: Table, options: AssociationsReadOptions) -> bool:
    """Test whether the outcome has at most two values."""
    at = table.find(options.outcome or "")
    if not is_numeric(table.columns[at]):
        return len(coded(table, at).values) <= 2
    numbers = subject_columns.numbers_of(table, at, options)
    return numbers is not None and len(np.unique(numbers[~np.isnan(numbers)])) <= 2


def outcome_of(table: Table, at: int, options: AssociationsReadOptions) -> Outcome:
    name = table.names[at]
    if is_empty(table.cells(at)):
        raise ColumnError(f"the outcome {name!r} holds no values. Check --outcome.")
    if is_numeric(table.columns[at]):
        numbers = numbers_of(table, at, options)
        assert numbers is not None
        if len(np.unique(numbers[~np.isnan(numbers)])) > 2 and not (options.time or options.event):
            return Outcome(numbers)
        found = _coded_numbers(numbers)
    else:
        found = coded(table, at)
    if len(found.values) > 2:
        values = f"{len(found.values):,} values ({quoted([v[:40] for v in found.values], 5)})"
        if options.time:
            raise BadValueError(
                f"the event {name!r} has {values}, and must have two: an event, or none. Code a "
                "competing event as none. The times go to --time."
            )
        raise ColumnError(
            f"the outcome {name!r} has {values}. Merge them into two, or leave out the rows of all "
            "but two."
        )
    event = _event_among(found.values, name, options)
    is_event = found.codes == (found.values.index(event) if event else -2)
    reference = next((value for value in found.values if value != event), "")
    labels = (label[: limits.NAME_LENGTH] for label in (event, reference))
    return Outcome(np.where(found.codes < 0, np.nan, is_event), *labels)


def _event_among(values: list[str], name: str, options: AssociationsReadOptions) -> str:
    """Return the value that counts as 1, or "" if the only one does not."""
    if options.event is not None:
        wanted = options.event if (number := as_number(options.event)) is None else f"{number:.12g}"
        named = [value for value in values if plain_value(value) == plain_value(wanted)]
        if not named and len(values) == 2:
            raise BadValueError(
                f"--event is {options.event!r}, and {name!r} has {quoted(values)}. Give either."
            )
        return "".join(named)
    ranks, plain = zip(*map(rank, values), strict=True)
    is_bare = all(value in TRUTH or as_number(value) is not None for value in plain)
    is_clear = plain in (("1",), ("1", "2")) or (ranks[0] != ranks[-1] if ranks[1:] else ranks[0])
    if options.time and (not is_clear or (is_bare and _NO_EVENT.search(words_of(name)))):
        raise BadValueError(
            f"{name!r} has {quoted(values)}, and it is not clear which value marks an event. Name "
            "that one with --event."
        )
    return "" if len(values) == 1 and ranks[0] < 0 else values[-1]


def times_of(table: Table, at: int, options: AssociationsReadOptions) -> Floats:
    if not is_numeric(table.columns[at]) or (times := numbers_of(table, at, options)) is None:
        raise ColumnError(
            f"the time {table.names[at]!r} holds no numbers. Give each subject's time from the "
            "start, such as in days, and not a date."
        )
    why = "the time is negative. Correct it, or if it means missing, give it as --na."
    refuse(times < 0, table.placing(at), why)
    return times


def _coded_numbers(numbers: Floats) -> Coded:
    distinct = np.unique(numbers[~np.isnan(numbers)])
    codes = np.where(np.isnan(numbers), -1, distinct.searchsorted(numbers))
    return Coded([f"{value:.12g}" for value in distinct], codes)


def _numbered_groups(name: str, numbers: Floats) -> Coded | None:
    """Return the groups of a column that numbers batches, donors or the like."""
    is_named = _GROUPING.fullmatch(words_of(name))
    return _coded_numbers(numbers) if is_named and not (numbers % 1 > 0).any() else None


def covariates_of(
    table: Table, places: list[int], options: AssociationsReadOptions
) -> list[Floats]:
    """Return each covariate's rows: one for a measurement, and else one for each value."""
    each, count = [], 0
    for at in places:
        is_graded = is_numeric(table.columns[at]) and not holds_numbers(table, at)
        numbers = None if is_graded else numbers_of(table, at, options)
        groups = coded(table, at) if numbers is None else _numbered_groups(table.names[at], numbers)
        if (count := count + (len(groups.values) if groups else 1)) > limits.COEFFICIENTS:
            raise TooLargeError(
                f"with {table.names[at]!r}, the covariates need {count:,} coefficients, and "
                f"--adjust-for takes {limits.COEFFICIENTS}. Merge some values, or leave it out."
            )
        each.append(groups.indicators() if groups else np.array([numbers]))
    return each
