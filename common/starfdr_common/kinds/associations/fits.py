"""A site's sums, which are fitted when they are first needed."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import RunError, TooLargeError, TooLittleDataError, WrongMethodError
from starfdr_common.base.text import counted, log
from starfdr_common.kinds.associations.stats.disclosure import may_leave
from starfdr_common.kinds.associations.stats.fitting import sums_of
from starfdr_common.kinds.associations.stats.subjects import Subjects
from starfdr_common.kinds.associations.stats.sums import Sums, aligned
from starfdr_common.kinds.subjects.stats.products import basis_of

# What a joint model needs at each site, for each of its coefficients.
_LINEAR_ROWS, _ROWS, _EVENTS = 3, 10, 3
_LONG_CELLS = 5_000_000


@dataclass(frozen=True, eq=False)
class Fits:
    """The sums of some `rows` of the subjects' features, by whether they are fitted jointly.

    A stored copy has no `subjects`, and only the sums that were `known` when it was stored. A
    running site has a `least` number of subjects on each side of a feature.
    """

    subjects: Subjects | None
    rows: Ints
    known: dict[bool, Sums] = field(default_factory=dict)
    least: int = 0
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def get(self, *, jointly: bool, on_progress: Callable[[int], object] | None = None) -> Sums:
        """Return the sums. Raise InputError, for the site alone, if it cannot fit them jointly."""
        with self._lock:
            if jointly not in self.known:
                if self.subjects is None:
                    raise RunError("its data has changed since this run began. Start a new run.")
                fit = self._joint if jointly else self._single
                self.known[jointly] = fit(self.subjects, on_progress or self._logger(jointly))
            return self.known[jointly]

    def _single(self, subjects: Subjects, on_progress: Callable[[int], object]) -> Sums:
        if not np.array_equal(self.rows, np.arange(len(subjects.features))):
            subjects = replace(subjects, features=subjects.features[self.rows])
        return sums_of(subjects, on_progress=on_progress)

    def _joint(self, subjects: Subjects, on_progress: Callable[[int], object]) -> Sums:
        complete, rows = for_a_joint_model(subjects), self.rows
        if self.least:
            is_safe = may_leave(complete, self.least, is_two_valued=subjects.family != "linear")
            rows = np.where(is_safe[rows], rows, -1)
        sums = sums_of(complete, jointly=True, on_progress=on_progress)
        return aligned(sums, rows, np.ones_like(rows))

    def _logger(self, jointly: bool) -> Callable[[int], None]:
        """Return a function that logs each tenth of a long fit."""
        assert self.subjects
        count, cells = len(self.subjects.features), self.subjects.features.size
        tenths = set() if cells * (count if jointly else 1) > _LONG_CELLS else {*range(11)}

        def note(done: int) -> None:
            if (tenth := 10 * done // count) not in tenths:
                tenths.add(tenth)
                log.info("Fitted %s of %s.", f"{done:,}", counted(count, "feature"))

        return note


def for_a_joint_model(subjects: Subjects) -> Subjects:
    """Return the subjects who have every feature, or raise InputError if they are too few."""
    if subjects.family == "limma":
        raise WrongMethodError("a matrix's genes are each tested by themselves. Drop --jointly.")
    if (count := len(subjects.features) + subjects.covariates.shape[1]) > limits.COEFFICIENTS:
        raise TooLargeError(
            f"it has {count:,} features and covariates, and --jointly takes {limits.COEFFICIENTS}. "
            "Choose some without a look at the outcome, and --drop the rest."
        )
    complete = subjects.complete()
    rows, events = len(complete.outcome), int(complete.outcome.sum())
    if rows > count:
        count = basis_of(np.hstack([complete.covariates, complete.features.T])).shape[1]
    has, needs = counted(rows, "complete row"), f"{_LINEAR_ROWS * count:,}"
    is_enough = rows >= _LINEAR_ROWS * count
    if subjects.family != "linear":
        is_cox = subjects.family == "cox"
        fewer = events if is_cox else min(events, rows - events)
        has += f", and {fewer:,} with {'an event' if is_cox else 'the rarer outcome'}"
        needs = f"{_ROWS * count:,} and {_EVENTS * count:,}"
        is_enough = rows >= _ROWS * count and fewer >= _EVENTS * count
    if not is_enough:
        raise TooLittleDataError(
            f"it has {has}. For {count:,} coefficients, --jointly needs {needs} at every site. "
            "--drop some features, first those with missing values, or leave this site out."
        )
    return complete
