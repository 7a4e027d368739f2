"""From one site's subjects to its sums."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints, blocks
from starfdr_common.base.parallel import parallel_map
from starfdr_common.kinds.associations.stats import curves, linear, profiles
from starfdr_common.kinds.associations.stats.likelihoods import Cox, Likelihood, Logistic
from starfdr_common.kinds.associations.stats.spreads import spreads_of
from starfdr_common.kinds.associations.stats.subjects import FITTED_BY_LIKELIHOOD, Subjects
from starfdr_common.kinds.associations.stats.sums import Sums, at, joined

_CELLS = 1 << 19  # Of the features that are fitted together.
_FARTHEST = 25  # A window ends at this effect, for a feature's typical spread.
_LEAST_INFORMATION = 1e-4  # Below it, the covariates alone separate the outcome.


def sums_of(
    subjects: Subjects,
    *,
    jointly: bool = False,
    with_curves: bool = True,
    on_progress: Callable[[int], object] = lambda done: None,
) -> Sums:
    """Return each feature's sums. `on_progress` is told how many features are done.

    With `jointly`, every subject must have every feature.
    """
    if jointly:
        order = subjects.columns.argsort(kind="stable")
        jobs = np.split(order, np.flatnonzero(np.diff(subjects.columns[order])) + 1)
    else:
        order = np.arange(len(subjects.features))
        jobs = [order[some] for some in blocks(len(order), max(_CELLS // len(subjects.outcome), 1))]

    def fit(rows: Ints) -> Sums:
        if jointly:
            return _sums(subjects.given_the_others(subjects.columns[rows[0]]), None, with_curves)
        return _sums(replace(subjects, features=subjects.features[rows]), basis, with_curves)

    def reporting() -> Iterator[Sums]:
        done = 0
        for part in parallel_map(fit, jobs):
            on_progress(done := done + len(part["n"]))
            yield part

    basis = subjects.basis
    return at(joined(reporting()), order.argsort())


def _sums(subjects: Subjects, basis: Floats | None, with_curves: bool) -> Sums:
    basis = subjects.basis if basis is None else basis
    is_matrix = subjects.family == "limma"
    sums = linear.products(subjects.features, subjects.outcome, basis, are_responses=is_matrix)
    if subjects.family not in FITTED_BY_LIKELIHOOD:
        return sums
    count = len(subjects.features)
    found: Sums = {"n": sums["n"], "score": np.zeros(count), "information": np.zeros(count)}
    if subjects.family == "cox":
        found["variance"] = np.zeros(count)
    if with_curves:
        found["first"] = np.zeros(count, np.int16)
        found["slopes"] = np.zeros((count, 2, curves.SITE_WIDTH), np.float32)
    events = ~np.isnan(subjects.features) @ subjects.outcome
    has_contrast = (events > 0) & ((events < sums["n"]) | (subjects.family == "cox"))
    if len(rows := np.flatnonzero(has_contrast & (sums["information"] > 0))):
        fitted = replace(subjects, features=subjects.features[rows])
        for name, values in _profiled(fitted, basis, at(sums, rows), with_curves).items():
            found[name][rows] = values
    return found


def _profiled(subjects: Subjects, basis: Floats, products: Sums, with_curves: bool) -> Sums:
    """Return the score, the information and the curve of features that vary.

    The covariates take up whatever part of a feature they explain, so only the rest is fitted.
    """
    is_missing, centred = np.isnan(subjects.features), linear.centred_rows(subjects.features)
    errors = np.sqrt(products["information"] / products["n"])
    standard = (centred - centred @ basis @ basis.T) / errors[:, np.newaxis]
    standard[is_missing] = 0
    likelihood = _likelihood(subjects, standard, is_missing, basis.T * np.sqrt(len(basis)))
    zero = profiles.at_zero(likelihood)
    is_telling = zero.information > _LEAST_INFORMATION
    # Fitting q coefficients to n subjects makes the information too small, by about (n - q) / n.
    widening = products["n"] / np.maximum(products["freedom"], 1)
    found: Sums = {
        "score": zero.slope * errors * is_telling,
        "information": zero.information * errors**2 * widening * is_telling,
    }
    if isinstance(likelihood, Cox):
        # The information understates the score's variance for a rare feature at a small site, and
        # where other causes are left out of the model. That over all permutations does not.
        squares = likelihood.residual_squares(zero.coefficients) * is_telling
        found["variance"] = squares * errors**2 * widening
    if not with_curves:
        return found

    spreads = spreads_of(subjects.features).typical
    spreads *= np.sqrt(products["information"] / np.vecdot(centred, centred))
    # A window must also start where even the farthest outlier has hardly any effect.
    starts = 1 / (4 * errors * np.abs(standard).max(axis=1))
    last = curves.STEPS * np.log2(_FARTHEST / spreads)
    first = np.minimum(last - curves.SITE_WIDTH + 1, curves.STEPS * np.log2(starts))
    found["first"] = np.floor(first).astype(np.int16)
    sizes = curves.effects_in(found["first"], curves.SITE_WIDTH) * errors[:, np.newaxis]
    found["slopes"] = np.zeros((len(errors), 2, curves.SITE_WIDTH))
    rows = np.repeat(np.flatnonzero(is_telling), 2)
    effects = (sizes[is_telling, np.newaxis] * curves.SIDES).reshape(-1, curves.SITE_WIDTH)
    slopes = profiles.slopes_at(likelihood, rows, zero.at(rows), effects) * errors[rows, np.newaxis]
    found["slopes"][is_telling] = slopes.reshape(-1, 2, curves.SITE_WIDTH)
    return found


def _likelihood(
    subjects: Subjects, features: Floats, is_missing: Bools, covariates: Floats
) -> Likelihood:
    if subjects.times is None:
        return Logistic(features, is_missing, covariates, subjects.outcome)
    return Cox(features, is_missing, covariates[1:], subjects.outcome, subjects.times)
