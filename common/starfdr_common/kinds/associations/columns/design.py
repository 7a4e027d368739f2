"""A model's outcome, time and covariates, from a table or a sheet with a row for each subject."""

from typing import NamedTuple

import numpy as np
import polars as pl

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import ColumnError, OptionError, TooLittleDataError
from starfdr_common.base.text import counted, is_name, quoted
from starfdr_common.kinds.associations.columns import values
from starfdr_common.kinds.associations.options import AssociationsReadOptions
from starfdr_common.kinds.associations.outline import Model
from starfdr_common.kinds.associations.stats.subjects import Family, Subjects
from starfdr_common.kinds.subjects import columns as subject_columns
from starfdr_common.tables import row_names
from starfdr_common.tables.formats.faults import refuse
from starfdr_common.tables.formats.table import Table

IS_MISSING = "the value is missing. Fill it in, or drop --missing error."


class Group(NamedTuple):
    """One node's complete rows, and the number of its others. --split-by gives it a `label`."""

    label: str | None
    rows: Ints
    missing: int


class Design(NamedTuple):
    """The columns of a model but its features, with a row for each of the table's."""

    model: Model
    outcome: Floats
    covariates: Floats
    times: Floats | None
    groups: list[Group]

    def subjects(self, features: Floats, columns: Ints, rows: Ints) -> Subjects:
        """Return the subjects in these rows, whose `features` are given."""
        times = None if self.times is None else self.times[rows]
        outcome, covariates = self.outcome[rows], self.covariates[rows]
        return Subjects(self.model.family, features, columns, outcome, covariates, times)

    @property
    def reading(self) -> list[tuple[str, str]]:
        model = self.model
        coding = [f"{label!r} counts as {int(label == model.event)}" for label in model.labels]
        said = [("model", model.family), ("outcome", ", ".join([repr(model.outcome), *coding]))]
        said += [("time", repr(model.time))] if model.time else []
        return said + ([("adjusted for", quoted(model.covariates, 20))] if model.covariates else [])

    def repeated_subjects(self, sheet: Table) -> dict[str, str]:
        """Doubt a sheet on which a subject has several samples with one outcome, unadjusted."""
        for at, name in enumerate(sheet.names):
            if subject_columns.is_named_as_subjects(name) and name not in self.model.covariates:
                pairs = pl.DataFrame({"id": sheet.text(at), "outcome": self.outcome})
                pairs = pairs.filter(pl.col("id") != "")
                if pairs["id"].n_unique() > 2 and pairs.is_duplicated().any():
                    return {"subjects": f"On {sheet.origin}, {name!r} repeats. Merge replicates."}
        return {}


def design_of(table: Table, options: AssociationsReadOptions, family: Family) -> Design:
    """Read the design. A table whose outcome has two values gets another family than `linear`."""
    at = table.find(options.outcome or "")
    time = None if options.time is None else table.find(options.time)
    places = [*map(table.find, subject_columns.column_names(table, options.adjust_for))]
    if len({at, time, *places}) < 2 + len({*places}):
        raise OptionError("--outcome, --time and --adjust-for each need columns of their own.")
    used = [at, *([] if time is None else [time]), *places]
    if odd := [table.names[one] for one in used if not is_name(table.names[one])]:
        raise ColumnError(f"a name may have {limits.NAME_LENGTH} letters. Rename {odd[0][:40]!r}.")
    outcome = values.outcome_of(table, at, options)
    times = None if time is None else values.times_of(table, time, options)
    each = values.covariates_of(table, places, options)
    if family == "linear" and (outcome.event or outcome.reference):
        family = "logistic" if time is None else "cox"
    names = tuple(dict.fromkeys(table.names[one] for one in places))
    timed = "" if time is None else table.names[time]
    model = Model(family, table.names[at], timed, names, outcome.event, outcome.reference)
    firsts = [outcome.numbers, *([] if times is None else [times]), *(one[0] for one in each)]
    groups = _groups(table, dict(zip(used, firsts, strict=True)), options)
    covariates = np.vstack([np.empty((0, table.height)), *each]).T
    return Design(model, outcome.numbers, covariates, times, groups)


def _groups(table: Table, used: dict[int, Floats], options: AssociationsReadOptions) -> list[Group]:
    """Return each node's rows that have all the `used` columns, and warn of the others."""
    gaps = {at: np.isnan(numbers) for at, numbers in used.items()}
    for at, is_missing in gaps.items() if options.missing == "error" else ():
        refuse(is_missing, table.placing(at), IS_MISSING)
    is_whole = ~np.any([*gaps.values()], axis=0)
    worst = max(gaps, key=lambda at: gaps[at].sum())
    said = (
        f"{counted(int((~is_whole).sum()), 'row')} of {table.height:,} left out for a missing "
        f"value. Column {table.names[worst]!r} lacks the most, {int(gaps[worst].sum()):,}."
    )
    parts: list[tuple[str | None, Ints]] = [(None, np.arange(table.height))]
    if options.split_by is not None:
        parts = [*row_names.groups(table.filled(table.find(options.split_by), "--split-by"))]
    groups = [
        Group(label, rows[is_whole[rows]], int((~is_whole[rows]).sum())) for label, rows in parts
    ]
    if empty := [group for group in groups if not len(group.rows)]:
        where = "" if empty[0].label is None else f" None remains for {empty[0].label!r}."
        raise TooLittleDataError(f"{said}{where} Fill in such columns, or leave them out.")
    table.warnings += [] if is_whole.all() else [said]
    return groups
