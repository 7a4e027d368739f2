"""The logistic and the Cox log-likelihood with two derivatives, for many features at once.

Each feature has its own coefficients: first its effect, and then one for each covariate.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints, blocks
from starfdr_common.kinds.associations.stats.linear import weighted_grams

_CELLS = 1 << 16  # Of one block's arrays, so that they stay in the cache.
_CERTAIN = 40.0  # A subject with such log odds adds nothing that a float could hold.
_LEAST_LOG_WEIGHT, _LEAST_RISK = -600.0, 1e-200


class Derivatives(NamedTuple):
    """The log-likelihood, its gradient, and minus its Hessian. The first axis is the feature."""

    value: Floats
    gradient: Floats
    information: Floats


class Likelihood(ABC):
    """A model of n subjects. `features` has shape (m, n), and `covariates` (q, n).

    A feature is 0 wherever it `is_missing`, and that subject is then left out of its model.
    """

    def __init__(self, features: Floats, is_missing: Bools, covariates: Floats) -> None:
        self.features, self.covariates = features, np.ascontiguousarray(covariates)
        self.is_missing = is_missing if is_missing.any() else None

    def at(self, rows: Ints, coefficients: Floats) -> Derivatives:
        """Return the derivatives for these features, each at its row of `coefficients`."""
        size = max(_CELLS // self.features.shape[1], 1)
        parts = [self._block(rows[some], coefficients[some]) for some in blocks(len(rows), size)]
        return Derivatives(*map(np.concatenate, zip(*parts, strict=True)))

    @abstractmethod
    def _block(self, rows: Ints, coefficients: Floats) -> Derivatives: ...

    def _predictors(self, x: Floats, coefficients: Floats) -> Floats:
        predictors = coefficients[:, 1:] @ self.covariates
        predictors += coefficients[:, :1] * x
        return predictors

    def _first_moments(self, x: Floats, weights: Floats) -> Floats:
        """Return the weighted sum of the feature and of each covariate."""
        return np.column_stack([np.vecdot(weights, x), weights @ self.covariates.T])

    def _second_moments(self, x: Floats, weights: Floats) -> Floats:
        """Return the weighted sums of products of the feature and the covariates."""
        size = 1 + len(self.covariates)
        moments = np.empty((len(x), size, size))
        moments[:, 1:, 1:] = weighted_grams(weights, self.covariates)
        moments[:, 0] = moments[:, :, 0] = self._first_moments(x, weights * x)
        return moments


class Logistic(Likelihood):
    """Logistic regression. The covariates must span the intercept."""

    def __init__(
        self, features: Floats, is_missing: Bools, covariates: Floats, outcome: Floats
    ) -> None:
        signs = 2 * outcome - 1  # Each predictor is then the log odds of the subject's own outcome.
        super().__init__(features * signs, is_missing, covariates * signs)

    def _block(self, rows: Ints, coefficients: Floats) -> Derivatives:
        x = self.features[rows]
        work = self._predictors(x, coefficients)
        np.minimum(work, _CERTAIN, out=work)
        if self.is_missing is not None:
            np.putmask(work, self.is_missing[rows], _CERTAIN)
        value = work.sum(axis=1)
        np.exp(work, out=work)
        work += 1
        misses = np.reciprocal(work)  # The chance of the other outcome.
        value -= np.log(work, out=work).sum(axis=1)
        variances = np.subtract(misses, np.square(misses, out=work), out=work)
        return Derivatives(
            value, self._first_moments(x, misses), self._second_moments(x, variances)
        )


class _CoxFit(NamedTuple):
    """The baseline hazard's `steps` at the events, and each subject's `expected` events."""

    value: Floats
    weights: Floats
    steps: Floats
    expected: Floats
    residuals: Floats


class Cox(Likelihood):
    """Cox's partial likelihood, with Efron's (1977) rule for tied events.

    The subjects are sorted from the latest time, with the events last among equal times, so each
    risk set is a prefix. Efron's rule mixes the prefixes with and without the tied events.
    """

    def __init__(
        self, features: Floats, is_missing: Bools, covariates: Floats, events: Floats, times: Floats
    ) -> None:
        order = np.lexsort((events, -times))
        super().__init__(features.take(order, 1), is_missing.take(order, 1), covariates[:, order])
        self._events = np.flatnonzero(events[order])
        at_events = -times[order][self._events]
        # For each event, the first and the last of those that it is tied with.
        self._first = at_events.searchsorted(at_events)
        self._last = at_events.searchsorted(at_events, side="right") - 1
        self._has_ties = bool((self._first < self._last).any())
        self._with, self._without = self._events[self._last] + 1, self._events[self._first]
        # For each subject, the first event whose prefix holds it.
        self._from_with, self._from_without = (
            ends.searchsorted(np.arange(len(order)), side="right")
            for ends in (self._with, self._without)
        )

    def residual_squares(self, coefficients: Floats) -> Floats:
        """Return each feature's sum of squares of the martingale residuals."""
        rows = np.arange(len(coefficients))
        residuals = self._fit(*self._setting(rows, self.features, coefficients)).residuals
        return np.asarray(np.vecdot(residuals, residuals))

    def _setting(
        self, rows: Ints, x: Floats, coefficients: Floats
    ) -> tuple[Floats, Bools, Floats | None]:
        """Return the predictors, the events that each feature has, and Efron's shares."""
        predictors = self._predictors(x, coefficients)
        is_held = np.ones((len(rows), len(self._events)), dtype=bool)
        if self.is_missing is not None:
            np.putmask(predictors, self.is_missing[rows], -1e300)
            is_held = ~self.is_missing[rows][:, self._events]
        return predictors, is_held, self._efrons_shares(is_held) if self._has_ties else None

    def _block(self, rows: Ints, coefficients: Floats) -> Derivatives:
        x = self.features[rows]
        predictors, is_open, shares = self._setting(rows, x, coefficients)
        found, is_open = self._of_events(x, predictors, is_open, shares)
        # Small risk sets may underflow. They are done again, shifted by their own largest term.
        while len(again := np.flatnonzero(is_open.any(axis=1))):
            ends = (is_open[again] * self._with).max(axis=1, keepdims=True)
            within = np.where(np.arange(x.shape[1]) < ends, predictors[again], -1e300)
            further, is_open[again] = self._of_events(
                x[again], within, is_open[again], None if shares is None else shares[again]
            )
            for total, part in zip(found, further, strict=True):
                total[again] += part
        return found

    def _efrons_shares(self, is_held: Bools) -> Floats:
        """Return k / d for the kth of each d tied events, counted from 0."""
        counts = _prefix_sums(is_held.astype(np.float64))
        earlier = counts[:, self._first]
        tied = np.maximum(counts[:, self._last + 1] - earlier, 1)
        return np.asarray((counts[:, :-1] - earlier) / tied)

    def _at_risk(self, terms: Floats, shares: Floats | None) -> Floats:
        """Return the sum of the terms over each event's risk set."""
        prefixes = _prefix_sums(terms)
        sums: Floats = prefixes.take(self._with, axis=1)
        if shares is not None:
            sums -= shares * (sums - prefixes.take(self._without, axis=1))
        return sums

    def _fit(self, predictors: Floats, is_open: Bools, shares: Floats | None) -> _CoxFit:
        shifted = predictors - predictors.max(axis=1, keepdims=True)
        weights = np.exp(np.maximum(shifted, _LEAST_LOG_WEIGHT))
        risks = self._at_risk(weights, shares)
        is_done = is_open & (risks > _LEAST_RISK)
        risks = np.where(is_done, risks, 1)
        steps = is_done / risks
        value = np.vecdot(shifted.take(self._events, axis=1), is_done) - np.log(risks).sum(axis=1)
        if shares is None:
            hazards = _suffix_sums(steps).take(self._from_with, axis=1)
        else:
            hazards = _suffix_sums(steps * (1 - shares)).take(self._from_with, axis=1)
            hazards += _suffix_sums(steps * shares).take(self._from_without, axis=1)
        expected = hazards * weights
        residuals = -expected
        residuals[:, self._events] += is_done
        return _CoxFit(value, weights, steps, expected, residuals)

    def _of_events(
        self, x: Floats, predictors: Floats, is_open: Bools, shares: Floats | None
    ) -> tuple[Derivatives, Bools]:
        """Return the terms of the open events, and which are left since their risk underflows."""
        fit = self._fit(predictors, is_open, shares)
        sums = [self._at_risk(fit.weights * one, shares) for one in (x, *self.covariates)]
        means = np.stack(sums, axis=1) * fit.steps[:, np.newaxis]
        information = self._second_moments(x, fit.expected) - means @ means.swapaxes(1, 2)
        gradient = self._first_moments(x, fit.residuals)
        return Derivatives(fit.value, gradient, information), is_open & (fit.steps == 0)


def _prefix_sums(terms: Floats) -> Floats:
    """Return each row's sums of its first k terms, for k from 0 to all."""
    sums = np.zeros((len(terms), terms.shape[1] + 1))
    np.cumsum(terms, axis=1, out=sums[:, 1:])
    return sums


def _suffix_sums(terms: Floats) -> Floats:
    """Return each row's sums from its kth term on, for k from 0 to past the last."""
    return _prefix_sums(terms[:, ::-1])[:, ::-1]
