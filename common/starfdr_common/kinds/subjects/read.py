"""From a raw table to its cross-products, and to a knockoff statistic W for each feature."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.base.errors import BadValueError, InputError, TooLittleDataError
from starfdr_common.base.ids import agreed_order
from starfdr_common.base.text import counted, listing, quoted
from starfdr_common.data.dataset import Dataset
from starfdr_common.kinds.signed import SIGNED
from starfdr_common.kinds.signed import messages_pb2 as signed_pb2
from starfdr_common.kinds.subjects import TABLE
from starfdr_common.kinds.subjects import columns as subject_columns
from starfdr_common.kinds.subjects.columns import Roles
from starfdr_common.kinds.subjects.dataset import WITHHELD, SubjectsDataset
from starfdr_common.kinds.subjects.options import SubjectsReadOptions
from starfdr_common.kinds.subjects.stats import products
from starfdr_common.kinds.subjects.stats.products import Products, Standardized
from starfdr_common.kinds.subjects.stats.samplers import FixedX, gaussian_statistics
from starfdr_common.tables import row_names
from starfdr_common.tables.formats.numbers import is_numeric, parse_column
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.reader import Reader
from starfdr_common.tables.values import missing_code_of_subjects

_LEAST_FREEDOM = 2


@dataclass(frozen=True)
class _Subjects:
    """Rows without a missing value. `columns` are the features and then the outcome.

    `about` has the names, for the products that are made from them.
    """

    columns: Floats
    covariates: Floats
    about: Products

    def at(self, rows: Ints) -> "_Subjects":
        if len(rows) == len(self.columns):
            return self
        return replace(self, columns=self.columns[rows], covariates=self.covariates[rows])

    def centred(self) -> tuple[Products, Floats, Floats]:
        """Return the products, their residuals, and the basis that was projected out."""
        basis = products.basis_of(self.covariates)
        left, rows = products.residuals_of(self.columns, basis), len(self.columns)
        found = replace(self.about, matrix=left.T @ left, rows=rows, freedom=rows - basis.shape[1])
        return found, left, basis


def holds_subjects(options: SubjectsReadOptions) -> bool:
    return options.outcome is not None or (
        options.expected is TABLE and SIGNED not in options.named_kinds
    )


def number_columns(table: Table, options: SubjectsReadOptions) -> set[int] | None:
    if not holds_subjects(options):
        return None
    return subject_columns.number_columns(table, subject_columns.roles_of(table, options))


def datasets_of(table: Table, options: SubjectsReadOptions) -> list[Dataset] | None:
    if not holds_subjects(options):
        return None
    roles = subject_columns.roles_of(table, options)
    if not table.height:
        raise TooLittleDataError("it has only a header. Give a row for each subject.")
    outcome, labels = subject_columns.outcome_of(table, roles.outcome, options)
    features = subject_columns.features_of(table, roles, options)
    order = agreed_order(pl.Series(list(features))).tolist()
    names = [*map(list(features).__getitem__, order)]
    roles = roles._replace(features=[roles.features[at] for at in order])
    columns = np.array([*map(features.__getitem__, names), outcome]).T
    each = [subject_columns.covariates_of(table, at, options) for at in roles.covariates]
    about = Products(
        tuple(names),
        np.empty(0),
        rows=0,
        freedom=0,
        outcome=table.names[roles.outcome],
        labels=labels,
        covariates=len(each),
    )
    everyone = _Subjects(columns, np.hstack([np.empty((table.height, 0)), *each]), about)
    gaps = np.column_stack([np.isnan(columns), *(np.isnan(covariate[:, 0]) for covariate in each)])
    warnings = table.warnings + roles.warnings
    warnings += _of_missing(
        table, [*roles.features, roles.outcome, *roles.covariates], gaps, options
    )
    _add_doubts(table, roles, columns, labels, options)
    groups: list[tuple[str | None, Ints]] = [(None, np.arange(table.height))]
    if roles.split is not None:
        groups = [*row_names.groups(table.filled(roles.split, "--split-by"))]
    is_whole = ~np.asarray(gaps.any(axis=1))
    datasets: list[Dataset] = []
    for label, rows in groups:
        whole = rows[is_whole[rows]]
        subjects = replace(everyone.at(whole), about=replace(about, missing=len(rows) - len(whole)))
        try:
            found = _dataset(subjects, whole, options)
        except InputError as error:
            raise InputError(
                f"{'' if label is None else f'in the group {label!r}, '}{error}",
                code=error.reason,
            ) from None
        doubted = subject_columns.doubts_about_subjects(
            table, roles.subject, names, subjects.columns, whole
        )
        datasets.append(
            replace(
                found,
                label=label,
                covariate_names=tuple(table.names[at] for at in roles.covariates),
                warnings=(*([] if datasets else warnings), *found.warnings),
                reading=(*table.reading, *_described(table, roles, labels, each), *found.reading),
                doubts=doubted,
                has_second_kind=True,
                rows=np.argsort(np.argsort(roles.features)),
            )
        )
    return datasets


READER = Reader(datasets_of, number_columns)


def _of_missing(
    table: Table, places: list[int], gaps: Bools, options: SubjectsReadOptions
) -> list[str]:
    """Warn of missing values. `gaps` has a column for each of these places."""
    if not (lacking := int(gaps.any(axis=1).sum())):
        return []
    row, worst = int(gaps.any(axis=1).argmax()), int(gaps.sum(axis=0).argmax())
    if options.missing == "error":
        where = table.where(row, places[int(gaps[row].argmax())])
        raise BadValueError(f"{where}: the value is missing. Fill it in, or drop --missing error.")
    said = (
        f"{counted(lacking, 'row')} of {table.height:,} left out for a missing value. Column "
        f"{table.names[places[worst]]!r} lacks the most, {int(gaps[:, worst].sum()):,}."
    )
    if lacking == table.height:
        raise TooLittleDataError(f"{said} Fill in or --drop such columns.")
    return [said]


def _add_doubts(
    table: Table,
    roles: Roles,
    columns: Floats,
    labels: tuple[str, ...],
    options: SubjectsReadOptions,
) -> None:
    """Add the doubts about a table.

    `columns` are the features and then the outcome, which has these `labels` if it has two.
    """
    numbers = dict(zip([*roles.features, roles.outcome], columns.T, strict=True))
    for at in roles.covariates:
        if is_numeric(table.columns[at]):
            numbers[at] = parse_column(table, at, options.decimal)
    for at, values in numbers.items():
        table.doubts |= missing_code_of_subjects(values, table.names[at])
    if labels:
        table.doubts["two-valued-outcome"] = ""
    else:
        subject_columns.doubt_censoring(table, roles.outcome, columns[:, -1])


def _described(
    table: Table, roles: Roles, labels: tuple[str, ...], covariates: list[Floats]
) -> list[tuple[str, str]]:
    def names(places: list[int]) -> str:
        return quoted([table.names[at] for at in places], 20)

    coding = f", whose lower value is {labels[0]!r} and higher {labels[1]!r}" if labels else ""
    fitted = [
        f"{table.names[at]!r} as "
        + ("a line" if columns.shape[1] == 1 else f"{columns.shape[1]} groups")
        for at, columns in zip(roles.covariates, covariates, strict=True)
    ]
    adjusted = [("adjusted for", listing(fitted, 20))] if fitted else []
    features = f"{len(roles.features):,}: {names(sorted(roles.features))}"
    return [("outcome", names([roles.outcome]) + coding), ("features", features), *adjusted]


def _dataset(subjects: _Subjects, rows: Ints, options: SubjectsReadOptions) -> SubjectsDataset:
    """Return the dataset of these subjects, who have these `rows` of their table."""
    if (
        len(subjects.columns) <= _LEAST_FREEDOM
        or (centred := subjects.centred())[0].freedom < _LEAST_FREEDOM
    ):
        raise TooLittleDataError(
            f"it has {counted(len(subjects.columns), 'whole row')}, too few to fit anything. "
            "Give more subjects, or fewer columns to --adjust-for."
        )
    whole = centred[0]
    if not whole.matrix[-1, -1]:
        beside = ", once it is adjusted" if whole.covariates else ""
        raise TooLittleDataError(
            f"the outcome {whole.outcome!r} is constant{beside}. Check --outcome."
        )
    ids, cells = pl.Series(whole.features), subjects.columns.size
    # Only the analyst's own files are read so. Their products take every row, and no W is drawn.
    # A running site must get the guarded products below.
    if options.expected is TABLE:
        undrawn = signed_pb2.OWN_KNOCKOFFS_UNSPECIFIED
        return SubjectsDataset(
            np.zeros(len(ids)), ids, cells=cells, how_drawn=undrawn, products=whole
        )
    statistics, is_fixed, warnings = _own_statistics(*centred, options.seed)
    common = products.without_rare(np.hstack([subjects.columns[:, :-1], subjects.covariates]))
    guarded = _guarded(subjects, common)
    reading = [
        ("rows", f"{whole.rows:,} used, and {whole.missing:,} left out for a missing value"),
        ("its own W", _own_guarantee(is_fixed, whole)),
        ("cross-products", _joint_guarantee(guarded)),
    ]
    fixed = signed_pb2.OWN_KNOCKOFFS_APPROXIMATE if whole.labels else signed_pb2.OWN_KNOCKOFFS_EXACT
    return SubjectsDataset(
        statistics,
        ids,
        warnings=tuple(warnings),
        reading=tuple(reading),
        column="W",
        cells=cells,
        how_drawn=fixed if is_fixed else signed_pb2.OWN_KNOCKOFFS_GAUSSIAN,
        products=guarded,
        subjects=rows[common],
        whole_columns=tuple(
            name
            for name, values in zip(
                [*whole.features, whole.outcome], subjects.columns.T, strict=True
            )
            if (values == np.rint(values)).all()
        ),
    )


def _own_statistics(
    whole: Products, residuals: Floats, basis: Floats, seed: int
) -> tuple[Floats, bool, list[str]]:
    """Return W, whether the rows were enough for fixed-X knockoffs, and any warnings."""
    statistics, table = np.zeros(len(whole.features)), Standardized.of(whole.matrix)
    if not len(table.places):
        raise TooLittleDataError("every feature is constant. Check its columns.")
    warnings = []
    if is_fixed := whole.freedom > 2 * len(table.places):
        table = products.full_rank(whole.matrix)
        if close := [repr(whole.features[at]) for at in table.nearly_determined()]:
            warnings.append(
                f"the other features all but determine {listing(close)}, which costs every feature "
                "its power. --drop one of each such group."
            )
        found = FixedX(table, whole.freedom).statistics(table.generator(seed), 1)[:, 0]
    else:
        features, outcome = residuals[:, table.places], residuals[:, -1]
        found = gaussian_statistics(features, outcome, basis, table.generator(seed))
    statistics[table.places] = found
    untested = [repr(name) for at, name in enumerate(whole.features) if at not in table.places]
    said = f"its own W is 0 for {listing(untested)}, as constant or determined by other features."
    return statistics, is_fixed, [said, *warnings] if untested else warnings


def _guarded(subjects: _Subjects, common: Ints) -> Products | None:
    """Return the products that a running site may send, of the rows without a rare feature."""
    kept = subjects.at(common)
    if (
        len(kept.columns) < products.LEAST_ROWS
        or products.rarely_differing(kept.columns[:, -1:]).any()
    ):
        return None
    found = replace(kept.centred()[0], rare=len(subjects.columns) - len(kept.columns))
    return found if found.matrix[-1, -1] and found.freedom >= products.LEAST_ROWS - 1 else None


def _own_guarantee(is_fixed: bool, whole: Products) -> str:
    if not is_fixed:
        return "Gaussian knockoffs, since the rows are few. The guarantee is at best approximate"
    if whole.labels:
        return "fixed-X knockoffs. There is no guarantee for an outcome with two values"
    return "fixed-X knockoffs. The guarantee is finite-sample for a linear model with normal noise"


def _joint_guarantee(guarded: Products | None) -> str:
    if guarded is None:
        return WITHHELD
    said = f"a running site sums {guarded.rows:,} rows"
    if guarded.rare:
        said += f", and leaves out {guarded.rare:,} for rare features"
    if guarded.labels:
        return said
    stated = "approximate, or with --equal-noise finite-sample"
    return f"{said}. The guarantee of joint-knockoffs is {stated}"
