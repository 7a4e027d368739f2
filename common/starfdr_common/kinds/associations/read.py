"""From a table of subjects, or a matrix with its sample sheet, to datasets."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from starfdr_common.base import limits
from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.base.errors import (
    BadValueError,
    TooLargeError,
    TooLittleDataError,
)
from starfdr_common.base.ids import NO_IDS, is_repeated
from starfdr_common.base.text import counted, quoted
from starfdr_common.data.dataset import Dataset
from starfdr_common.kinds import registry
from starfdr_common.kinds.associations import ASSOCIATIONS
from starfdr_common.kinds.associations.answers import Headcount
from starfdr_common.kinds.associations.columns import matrix, values
from starfdr_common.kinds.associations.columns.design import IS_MISSING, design_of
from starfdr_common.kinds.associations.columns.features import features_of
from starfdr_common.kinds.associations.dataset import AssociationsDataset
from starfdr_common.kinds.associations.fits import Fits
from starfdr_common.kinds.associations.options import AssociationsReadOptions
from starfdr_common.kinds.associations.outline import Outline, codings_of
from starfdr_common.kinds.associations.stats import spreads
from starfdr_common.kinds.associations.stats.counts import log_cpm
from starfdr_common.kinds.associations.stats.fitting import sums_of
from starfdr_common.kinds.associations.stats.pooling import own_z
from starfdr_common.kinds.associations.stats.subjects import FITTED_BY_LIKELIHOOD, Subjects
from starfdr_common.kinds.subjects import TABLE
from starfdr_common.kinds.subjects import columns as subject_columns
from starfdr_common.tables import row_names
from starfdr_common.tables.formats.faults import about, refuse
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.reader import Reader


def _is_asked_for(options: AssociationsReadOptions) -> bool:
    """Test whether the flags, or the questions that will be asked, leave no other kind."""
    if ASSOCIATIONS in options.named_kinds:
        return True
    if options.expected is ASSOCIATIONS:
        return options.named_kinds.keys() <= {TABLE}
    return _may_be_asked(options) and not any(map(options.may_ask, registry.questions_about(TABLE)))


def _may_be_asked(options: AssociationsReadOptions) -> bool:
    return options.outcome is not None and options.may_ask(ASSOCIATIONS.default_question)


def number_columns(table: Table, options: AssociationsReadOptions) -> set[int] | None:
    if options.sample_sheet:
        return matrix.number_columns(table, options)
    if not (_is_asked_for(options) or _may_be_asked(options)):
        return None
    return subject_columns.number_columns(table, _roles(table, options))


def datasets_of(table: Table, options: AssociationsReadOptions) -> list[Dataset] | None:
    """Take a table that a flag asks for, and by default one whose outcome has two values."""
    if not _is_asked_for(options) and not (
        _may_be_asked(options) and table.height and values.has_few_values(table, options)
    ):
        return None
    if not table.height:
        raise TooLittleDataError("it has only a header. Check the file.")
    found = [*(_of_matrix if options.sample_sheet else _of_table)(table, options)]
    return [replace(found[0], warnings=tuple(table.warnings)), *found[1:]]


READER = Reader(datasets_of, number_columns)


def _roles(table: Table, options: AssociationsReadOptions) -> subject_columns.Roles:
    time = None if options.time is None else table.find(options.time)
    return subject_columns.roles_of(table, options, time, limits.ASSOCIATED_FEATURES)


def _of_table(table: Table, options: AssociationsReadOptions) -> Iterator[AssociationsDataset]:
    if table.height > limits.SUBJECTS:
        raise TooLargeError(
            f"it has {table.height:,} rows, and a site may have {limits.SUBJECTS:,} subjects. "
            "Split it into several files."
        )
    roles = _roles(table, options)
    table.warnings += roles.warnings
    design = design_of(table, options, "linear")
    features = features_of(table, roles.features, options)
    if options.missing == "error":
        for at, numbers in zip(features.columns.tolist(), features.numbers, strict=True):
            refuse(np.isnan(numbers), table.placing(at), IS_MISSING)
    if not design.model.labels:
        subject_columns.doubt_censoring(table, roles.outcome, design.outcome)
    elif options.time is None:
        subject_columns.doubt_follow_up(table, roles)
    names = tuple(table.names[at] for at in np.unique(features.columns))
    in_the_files_order = [features.ids[at] for at in features.columns.argsort(kind="stable")]
    named = subject_columns.naming_subjects(table, roles)
    for label, rows, missing in design.groups:
        numbers = features.numbers if len(rows) == table.height else features.numbers.take(rows, 1)
        subjects = design.subjects(numbers, features.columns, rows)
        outcome = spreads.spreads_of(subjects.outcome[np.newaxis]).bounds
        bounds = np.vstack([spreads.spreads_of(numbers).bounds, outcome])
        columns = np.column_stack([np.nan_to_num(numbers.T), subjects.outcome])
        doubted = subject_columns.doubts_about_subjects(table, named, features.ids, columns, rows)
        yield _dataset(
            subjects,
            pl.Series(features.ids),
            options,
            outline=Outline(
                design.model, tuple(features.categories), bounds, codings_of(numbers), names
            ),
            headcount=Headcount(len(rows), missing),
            label=label,
            rows=np.arange(len(features.ids)),
            subjects=rows,
            doubts=doubted,
            reading=(
                *table.reading,
                *design.reading,
                ("features", f"{len(features.ids):,}: {quoted(in_the_files_order, 20)}"),
            ),
        )


def _of_matrix(table: Table, options: AssociationsReadOptions) -> Iterator[AssociationsDataset]:
    matrix.check_size(table)
    sheet = table.further["sample_sheet"]
    with about(sheet.origin):
        samples = matrix.samples_of(table, sheet, options)
        design = design_of(sheet := replace(sheet.at(samples.rows), warnings=[]), options, "limma")
    table.warnings += [f"{sheet.origin}: {warning}" for warning in sheet.warnings]
    table.doubts |= sheet.doubts | design.repeated_subjects(sheet)
    id_columns = matrix.id_columns(table, samples.columns, options)
    ids, kept = row_names.joined([*map(table.text, id_columns)]), matrix.kept_of(table, options)
    row_names.check_dates(table, ids)
    table.warnings += row_names.guessed_ids(table, [ids])
    unlisted = matrix.unlisted_columns(table, {*samples.columns, *id_columns}, options)
    numbers, transform = matrix.values_of(table, samples.columns, options)
    is_gene = ~ids.str.contains(matrix.NO_GENE).to_numpy()
    genes = _named_once(table, ids, is_gene)
    model = replace(design.model, transform=transform)
    for label, rows, missing in design.groups:
        own = numbers if len(rows) == numbers.shape[1] else numbers.take(rows, axis=1)
        if transform == "log-cpm":
            own = _from_counts(own, is_gene, [table.names[samples.columns[at]] for at in rows])
        own = own if len(genes) == len(own) else own[genes]
        if transform == "log2":
            own = np.log2(own, out=np.full_like(own, np.nan), where=own > 0)
        subjects = design.subjects(own, np.arange(len(genes)), rows)
        seen = matrix.some_of(own)[np.newaxis]
        bounds = np.vstack(
            [spreads.spreads_of(one).bounds for one in (seen, subjects.outcome[None])]
        )
        if transform == "log-cpm":
            bounds[0] = spreads.UNKNOWN  # Counts have no unit to get wrong.
        yield _dataset(
            subjects,
            ids.gather(genes),
            options,
            outline=Outline(model, (), bounds, np.zeros(0, np.uint8)),
            headcount=Headcount(len(rows), missing, 0 if label else len(unlisted)),
            sheet=samples.sheet,
            label=label,
            rows=genes,
            kept=None if kept is None else kept[genes],
            subjects=np.array(samples.columns)[rows],
            reading=(
                *table.reading,
                ("ids", row_names.describe(table, id_columns)),
                *design.reading,
                ("not on the sheet", quoted(unlisted) or "no column of numbers"),
                ("transform", transform),
            ),
        )


def _named_once(table: Table, ids: pl.Series, is_gene: Bools) -> Ints:
    """Return the rows of the genes that have an id of their own, and warn of the others."""
    is_unnamed = ids.is_in(NO_IDS).to_numpy()
    is_twice = is_repeated(ids) & ~is_unnamed
    causes = {
        "of decoys, contaminants or the reads of no gene": ~is_gene,
        "without an id": is_unnamed,
        "whose id stands more than once": is_twice,
    }
    for cause, is_out in causes.items():
        if is_out.any():
            rows, first = counted(int(is_out.sum()), "row"), int(is_out.argmax())
            table.warnings.append(f"{rows} {cause} left out, the first in row {first + 1:,}.")
    if not len(genes := np.flatnonzero(is_gene & ~is_unnamed & ~is_twice)):
        raise TooLittleDataError("no row has an id of its own. Name the column of ids with --id.")
    return genes


def _from_counts(counts: Floats, is_gene: Bools, names: list[str]) -> Floats:
    """Return log-cpm. A library is all the reads of genes, also of those that are left out."""
    if empty := [names[at] for at in np.flatnonzero(~counts[is_gene].any(axis=0))]:
        raise BadValueError(f"{quoted(empty)} has no reads. Take that sample off the sheet.")
    logarithms = np.full(counts.shape, np.nan)
    logarithms[is_gene] = log_cpm(counts[is_gene])
    return logarithms


def _dataset(
    fitted: Subjects, ids: pl.Series, options: AssociationsReadOptions, **fields: Any
) -> AssociationsDataset:
    """Return a dataset. The curves of a logistic or Cox model are left until they are needed."""
    sums = sums_of(fitted, with_curves=False)
    if fields["outline"].model.transform == "log-cpm":
        sums["total"] = fitted.features.sum(axis=1)
    known = {} if fitted.family in FITTED_BY_LIKELIHOOD else {False: sums}
    fits = Fits(fitted, np.arange(len(ids)), known)
    return AssociationsDataset(
        own_z(sums), ids=ids, fits=fits, min_group=options.min_group, **fields
    )
