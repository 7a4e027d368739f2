"""From a table with a row for each subject to its features, its outcome and its covariates."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import ColumnError, OptionError, TooLargeError, TooLittleDataError
from starfdr_common.base.text import counted, listing, quoted
from starfdr_common.kinds.effects.stats.site import LARGEST
from starfdr_common.kinds.subjects.labels import EVENTS, SEXES, TRUTH
from starfdr_common.kinds.subjects.options import SubjectsReadOptions
from starfdr_common.kinds.subjects.wording import ONE_BY_ONE
from starfdr_common.tables import row_names
from starfdr_common.tables.formats.faults import refuse
from starfdr_common.tables.formats.layout import MISSING
from starfdr_common.tables.formats.numbers import is_empty, is_numeric, parse_column
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import words_of

_TIME = re.compile(
    r"\b(\w*times?|surv\w*|os|[pdre]fs|dss|tte|(day|week|month|year)s?|duration|follow ?up)\b"
)
_FOLLOW_UP = re.compile(
    r"(fu|follow ?up|surv\w*|os|[pdr]fs) ?(time|days|months|years)|[rd]?time|follow ?up|tte"
)
_OTHER_TIME = re.compile(r"\b(age|reaction|response|sleep\w*|screen|clotting|prothrombin|rt)\b")
_STATUS = re.compile(
    r"(.* )?(\w*stat(us)?|events?|cens\w*|cnsr|delta|death|dead|died|deceased|alive|mort\w*"
    r"|recur\w*|relaps\w*|progress\w*|fail\w*|arrest\w*|observed|outcome|churn\w*)( .*)?"
)
_OTHER_STATUS = re.compile(r"smok|marit|employ|meno|nod|receptor|\b(er|pr|her2|hiv|socio\w*)\b")
_SUBJECT = re.compile(
    r"(.* )?([fie]?id|mrn|(subject|patient|sample|participant|person|record) ?(id|no|nr|number)?)"
)
_MOST_GROUPS, _MOST_NUMBERED_GROUPS = 200, 20


class Roles(NamedTuple):
    """The places of a table's columns. The features are in the order of the file."""

    outcome: int
    features: list[int]
    covariates: list[int]
    subject: list[int]
    split: int | None
    warnings: list[str]


def column_names(table: Table, names: tuple[str, ...]) -> list[str]:
    """Return the columns' names. a,b stands for two columns, unless one is called so."""
    return [
        part for name in names for part in ([name] if table.matching(name) else name.split(","))
    ]


def roles_of(
    table: Table, options: SubjectsReadOptions, time: int | None = None, most: int = limits.FEATURES
) -> Roles:
    """Return the columns' roles, with at `most` so many features. A `time` is none of them."""
    if options.outcome is None:
        raise ColumnError(f"name the column to explain with --outcome. It has {table.listed()}.")
    outcome, subject = table.find(options.outcome), [table.find(name) for name in options.id]
    covariates = [table.find(name) for name in column_names(table, options.adjust_for)]
    split = None if options.split_by is None else table.find(options.split_by)
    dropped = {name: table.matching(name) for name in column_names(table, options.drop)}
    others = {*covariates, *subject, split, *(at for places in dropped.values() for at in places)}
    if outcome in others:
        raise OptionError(f"{table.names[outcome]!r} is the --outcome. Name it in no other flag.")
    labels = row_names.row_labels(table)
    taken = {outcome, time, *others, *labels}
    # Labels that are numbers only count rows, and start again in frames that were stacked.
    subject = subject or [at for at in labels if not is_numeric(table.columns[at])]
    features = [at for at in range(len(table.names)) if at not in taken]
    warnings = []
    if empty := [at for at in features if table.height and is_empty(table.cells(at))]:
        said = quoted(table.names[at] for at in empty)
        warnings.append(f"no row has a value for {said}, so that is no feature.")
    ids = [at for at in features if at not in empty and _names_subjects(table, at)]
    if ids:
        said = quoted(table.names[at] for at in ids)
        warnings.append(f"{said} names the subjects, so that is no feature.")
    features = [at for at in features if at not in {*empty, *ids}]
    names = [table.names[at] for at in features]
    _check_names(names, table.names[outcome], most)
    absent = [repr(name) for name, places in dropped.items() if not places]
    warnings += [f"it has no column {listing(absent)} to --drop."] if absent else []
    return Roles(outcome, features, covariates, subject, split, warnings)


def is_named_as_subjects(name: str) -> bool:
    return _SUBJECT.fullmatch(words_of(name)) is not None


def _names_subjects(table: Table, at: int) -> bool:
    """Test whether a column is named as the subjects' ids, and has another one in every row."""
    if not is_named_as_subjects(table.names[at]) or table.height < 2:
        return False
    cells = table.text(at)
    return cells.n_unique() == len(cells) and not cells.str.contains(r"^-?\d*[.,]\d+$").any()


def doubt_censoring(table: Table, outcome: int, numbers: Floats) -> None:
    """Doubt an outcome that is a time, beside a column that says whether it ended in an event."""
    outcome_words = words_of(table.names[outcome])
    if not _TIME.search(outcome_words) or _OTHER_TIME.search(outcome_words) or (numbers < 0).any():
        return
    for at, name in enumerate(table.names):
        words = words_of(name)
        is_named = _STATUS.fullmatch(words) and not _OTHER_STATUS.search(words)
        is_named = is_named or outcome_words in (f"{words} time", f"{words}time")
        if at != outcome and is_named and 2 <= _texts(table, at).drop_nulls().n_unique() <= 3:
            table.doubts["censored-outcome"] = f"That column is {name!r}."
            return


def doubt_follow_up(table: Table, roles: Roles) -> None:
    """Doubt an outcome with two values that marks an event, whose time would be a feature."""
    outcome = words_of(table.names[roles.outcome])
    for at in roles.features if _STATUS.fullmatch(outcome) else ():
        words = words_of(name := table.names[at])
        if _FOLLOW_UP.fullmatch(words) or words in (f"{outcome} time", f"time to {outcome}"):
            table.doubts["censored-outcome"] = f"The time is {name!r}. Or else --drop that."


def _check_names(features: list[str], outcome: str, most: int = limits.FEATURES) -> None:
    if not 1 <= len(features) <= most:
        other = f" {ONE_BY_ONE}" * (most < len(features) <= limits.ASSOCIATED_FEATURES)
        raise (TooLargeError if features else TooLittleDataError)(
            f"it has {len(features):,} features, and must have 1 to {most:,}. Each row must be a "
            f"subject. Choose features without a look at the outcome, and --drop the rest.{other}"
        )
    if twice := [name for name, count in Counter(features).items() if count > 1]:
        raise ColumnError(f"several of its columns are called {twice[0]!r}. Rename all but one.")
    if odd := [n for n in (*features, outcome) if not 0 < len(n.encode()) <= limits.NAME_LENGTH]:
        raise ColumnError(
            f"a column's name must be 1 to {limits.NAME_LENGTH} bytes, and {odd[0][:40]!r} "
            "is not. Rename it."
        )


def number_columns(table: Table, roles: Roles) -> set[int]:
    used = (roles.outcome, *roles.features, *roles.covariates)
    # One cast of all columns is far quicker than a look at each.
    floats = pl.DataFrame({str(at): table.columns[at] for at in used}).cast(
        pl.Float64, strict=False
    )
    unclear = {int(column.name) for column in floats if column.has_nulls()}
    return {at for at in used if at not in unclear or is_numeric(table.columns[at])} - {roles.split}


def _texts(table: Table, at: int) -> pl.Series:
    """Return a column in lower case, with null where a value is missing."""
    cells = table.text(at).str.to_lowercase()
    return cells.set(cells.is_in(MISSING), None)


def numbers_of(table: Table, at: int, options: SubjectsReadOptions) -> Floats | None:
    """Return a column's numbers, or None for text. TRUE and FALSE, or Yes and No, are 1 and 0."""
    if is_empty(table.cells(at)):
        raise ColumnError(
            f"column {table.names[at]!r} holds no values. Fill it in, or do without it."
        )
    if not is_numeric(table.columns[at]):
        cells = _texts(table, at)
        held = {*cells.drop_nulls().unique()}
        if not held <= TRUTH.keys() or len({TRUTH[label] for label in held}) < len(held):
            return None
        return cells.replace_strict(TRUTH, return_dtype=pl.Float64).to_numpy()
    values = parse_column(table, at, options.decimal)
    why = "the value is infinite, or too large to square. Rescale the column, or write NA."
    refuse(np.abs(values) > LARGEST, table.placing(at), why)
    return values


def features_of(table: Table, roles: Roles, options: SubjectsReadOptions) -> dict[str, Floats]:
    """Return each feature by its name.

    One with two labels is called NAME=LABEL, so that sites pool it only if they code it alike.
    """
    found, texts = {}, []
    for at in roles.features:
        if (values := numbers_of(table, at, options)) is not None:
            found[table.names[at]] = values
            continue
        cells = _texts(table, at)
        if cells.drop_nulls().is_in([*SEXES, *SEXES.values()]).all():
            cells = cells.replace(SEXES)
        if len(labels := cells.drop_nulls().unique().sort()) > 2:
            texts.append(repr(table.names[at]))
        else:
            name = f"{table.names[at]}={labels[-1]}"
            found[name] = (cells == labels[-1]).cast(pl.Float64).to_numpy()
    if texts:
        raise ColumnError(
            f"a feature must hold numbers or two labels, and there is other text in "
            f"{listing(texts)}. Leave such a column out with --drop, or keep it untested with "
            f"--adjust-for. {ONE_BY_ONE}"
        )
    _check_names([*found], table.names[roles.outcome])
    return found


def outcome_of(
    table: Table, at: int, options: SubjectsReadOptions
) -> tuple[Floats, tuple[str, ...]]:
    """Return the outcome, and its two values if it has just two. Text becomes 0 and 1."""
    is_worded = not (
        is_numeric(table.columns[at]) or _texts(table, at).is_in(["true", "false"]).any()
    )
    if (values := numbers_of(table, at, options)) is not None and not is_worded:
        distinct = np.unique(values[~np.isnan(values)])
        return values, tuple(f"{value:g}" for value in distinct) if len(distinct) == 2 else ()
    cells = _texts(table, at)
    labels = sorted(cells.drop_nulls().unique(), key=lambda label: (label in EVENTS, label))
    if len(labels) > 2:
        raise ColumnError(
            f"the outcome {table.names[at]!r} holds {len(labels):,} different texts "
            f"({quoted([label[:40] for label in labels], 4)}). Give numbers, or just two values."
        )
    coded = (cells == labels[-1]).cast(pl.Float64).to_numpy()
    return coded, tuple(label[: limits.NAME_LENGTH // 4] for label in labels)


def covariates_of(table: Table, at: int, options: SubjectsReadOptions) -> Floats:
    """Return a covariate's columns: indicators for text or a few whole numbers, else itself."""
    if (values := numbers_of(table, at, options)) is not None:
        column, codes = values[:, np.newaxis], np.unique(values[~np.isnan(values)])
        if (codes % 1).any() or len(codes) > min(_MOST_NUMBERED_GROUPS, len(values) // 2):
            return column
        return np.where(np.isnan(column), np.nan, column == codes)
    cells = _texts(table, at)
    if len(groups := cells.drop_nulls().unique().sort()) > _MOST_GROUPS:
        raise TooLargeError(
            f"column {table.names[at]!r} holds {len(groups):,} different texts, and --adjust-for "
            f"takes {_MOST_GROUPS}. Merge some, or --drop it."
        )
    return np.column_stack([(cells == group).cast(pl.Float64).to_numpy() for group in groups])


def naming_subjects(table: Table, roles: Roles) -> list[int]:
    """Return the columns that name the subjects: those of --id, or a feature that seems to."""
    named = (at for at in roles.features if is_named_as_subjects(table.names[at]))
    return (
        roles.subject
        or [at for at in named if table.text(at).n_unique() > table.height / 20 > 1][:1]
    )


def doubts_about_subjects(
    table: Table, subject: list[int], features: Sequence[str], columns: Floats, rows: Ints
) -> dict[str, str]:
    """Doubt these rows if a feature counts them, or if they are not each another subject's.

    `columns` holds their features, and then the outcome. `subject` are the columns that name them.
    """
    pairs = zip(features, columns.T, strict=False)
    numbering = [repr(name) for name, values in pairs if numbers_subjects(name, values)]
    said = [f"{listing(numbering)} may be the subjects' numbers."] if numbering else []
    if copies := copied_rows(columns):
        said.append(f"It has {counted(copies, 'exact copy', 'exact copies')} of other rows.")
    if subject:
        ids = row_names.joined([table.text(at) for at in subject]).gather(rows)
        if repeats := len(ids) - ids.n_unique():
            said.append(f"A subject's name stands again in {counted(repeats, 'row')}.")
    return {"subjects": " ".join(said)} if said else {}


def numbers_subjects(name: str, values: Floats) -> bool:
    """Test whether these whole numbers all differ, and are named or spaced as subjects' ids are."""
    if (values[:50] % 1).any() or (values % 1).any() or len(np.unique(values)) < len(values):
        return False
    counts_up = len(values) >= 10 and (
        np.ptp(values) < 2 * len(values) or (np.diff(values) > 0).all()
    )
    return bool(counts_up or is_named_as_subjects(name))


def copied_rows(columns: Floats) -> int:
    """Count the rows that repeat another, if two columns are too fine for that to be chance."""
    for part in (columns[:, :8], columns):  # A few columns mostly settle it.
        distinct = pl.from_numpy(part, orient="row").hash_rows().n_unique()
        if distinct == len(columns):
            return 0
    fine = sum(len(np.unique(column)) > 0.9 * distinct for column in columns.T)
    return len(columns) - distinct if fine >= 2 else 0
