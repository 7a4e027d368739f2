"""A site's profile likelihood of each feature's effect, traced outward from an effect of 0.

At each effect, the site's own coefficients are at their best. The features are standardized, so
one tolerance serves them all.
"""

from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.kinds.associations.stats.likelihoods import Likelihood

_NEWTON_STEPS = 40
_DAMPING = 1e-9  # It keeps the system solvable where covariates separate the outcome.
_ACCURACY = 0.005  # Of a cubic's slope, in standard errors. The quartic that is used is far closer.
_LEAST_GAIN = 0.001  # Of the log-likelihood. It sets the tolerance where the profile is a line.
_LEAST_STEP = 0.15  # As a share of the effect.


class Profile(NamedTuple):
    """A point on each feature's profile likelihood.

    `coefficients` start with the effect, and `tangent` is their derivative by it. `slope` and
    `information` are the first derivative of the `value`, and minus the second.
    """

    coefficients: Floats
    tangent: Floats
    value: Floats
    slope: Floats
    information: Floats

    def at(self, rows: Ints) -> "Profile":
        return Profile(*(values[rows] for values in self))

    def put(self, rows: Ints, points: "Profile") -> None:
        for values, new in zip(self, points, strict=True):
            values[rows] = new


def _tolerance(points: Profile, looseness: Floats) -> Floats:
    """Return the error that a slope may have. `looseness` is a further share of the slope."""
    allowed = _ACCURACY * np.sqrt(points.information) + looseness * np.abs(points.slope)
    return np.asarray(allowed + _LEAST_GAIN / (1 + np.abs(points.coefficients[:, 0])))


def fitted(likelihood: Likelihood, rows: Ints, start: Floats, looseness: Floats | None) -> Profile:
    """Maximize over all coefficients but the first, by Newton's method from `start`.

    The last step is not evaluated, but allowed for to first order. Without a `looseness`, the fit
    is as exact as it can be.
    """
    count, size = start.shape
    best = Profile(start.copy(), np.zeros_like(start), np.zeros(count), *np.zeros((2, count)))
    trials, accepted, heights = start.copy(), start.copy(), np.full(count, -np.inf)
    active = np.arange(count)
    for _ in range(_NEWTON_STEPS):
        value, gradient, hessian = likelihood.at(rows[active], trials[active])
        is_better = value >= heights[active] - 1e-9
        retried, active = active[~is_better], active[is_better]
        trials[retried] = (trials[retried] + 2 * accepted[retried]) / 3
        value, gradient, hessian = value[is_better], gradient[is_better], hessian[is_better]
        accepted[active], heights[active] = trials[active], value

        damping = _DAMPING * (1 + hessian.diagonal(0, 1, 2).sum(axis=1))[:, None, None]
        sides = np.stack([gradient[:, 1:], -hessian[:, 1:, 0]], axis=2)
        solved = np.linalg.solve(hessian[:, 1:, 1:] + damping * np.eye(size - 1), sides)
        step, tangent = solved[..., 0], np.column_stack([np.ones(len(active)), solved[..., 1]])
        decrement = np.vecdot(gradient[:, 1:], step)
        longest = 2 + np.abs(trials[active]).max(axis=1) / 2
        lengths = np.sqrt(np.vecdot(step, step))
        trials[active, 1:] += step * (longest / np.maximum(lengths, longest))[:, np.newaxis]
        information = np.maximum(np.vecdot(hessian[:, 0], tangent), 0)
        slope = np.vecdot(gradient, tangent)
        points = Profile(trials[active], tangent, value + decrement / 2, slope, information)
        best.put(active, points)

        enough = 1e-8 if looseness is None else _tolerance(points, looseness[active]) / 4
        if not len(active := np.concatenate([retried, active[decrement > enough]])):
            break
    return best


def at_zero(likelihood: Likelihood) -> Profile:
    """Return each feature's profile at an effect of 0, starting from the first one's fit."""
    count, start = len(likelihood.features), np.zeros((1, 1 + len(likelihood.covariates)))
    first = fitted(likelihood, np.zeros(1, dtype=np.intp), start, None).coefficients
    is_sound = np.abs(first).max() < 5  # Otherwise its subjects are nearly separated.
    return fitted(likelihood, np.arange(count), np.repeat(first * is_sound, count, axis=0), None)


def slopes_at(likelihood: Likelihood, rows: Ints, zero: Profile, effects: Floats) -> Floats:
    """Return the profiles' slopes at `effects`, each row of which has one sign and grows in size.

    Each row steps outward from its point at `zero`, and starts each fit from the last. The values
    at both ends of a step tell how well the slopes were interpolated, and so how long the next
    step may be.
    """
    signs, sizes = np.sign(effects[:, 0]), np.abs(effects)
    reached, slopes = zero.at(np.arange(len(rows))), np.empty_like(effects)
    subjects = likelihood.features.shape[1]
    steps, active = np.full(len(rows), min(2 * subjects**-0.2, 1)), np.arange(len(rows))
    while len(active):
        old = reached.at(active)
        starts = np.abs(old.coefficients[:, 0])
        least = np.maximum(_LEAST_STEP * starts, sizes[active, 0])
        ends = np.minimum(starts + np.maximum(steps[active], least), sizes[active, -1])
        lengths = signs[active] * (ends - starts)
        # The pooled estimate lies where a site fits far worse than at 0 only if others outweigh it.
        looseness = np.clip(0.02 * (zero.value[active] - old.value) / subjects, 0, 0.01)
        guesses = old.coefficients + lengths[:, np.newaxis] * old.tangent
        guesses[:, 0] = signs[active] * ends
        new = fitted(likelihood, rows[active], guesses, looseness)

        cubic = (old.slope + new.slope) / 2 + lengths * (new.information - old.information) / 12
        excess = (new.value - old.value) / lengths - cubic
        # The values miss an error that is odd about the step's middle, as where a curve is an S.
        mean = np.abs((old.slope - new.slope) / lengths) + 1e-300
        bump = mean - (old.information + new.information) / 2
        odd = np.abs(lengths) * np.maximum(bump, 0) ** 2 / (2 * mean)
        errors = np.maximum(np.abs(excess), odd) / _tolerance(new, looseness)
        is_shortest = steps[active] <= least
        steps[active] = np.abs(lengths) * np.clip(0.85 * (errors + 1e-9) ** -0.25, 0.25, 3)
        good = np.flatnonzero((errors <= 1) | is_shortest)
        is_passed = (sizes[active[good]] > starts[good, None]) & (
            sizes[active[good]] <= ends[good, None]
        )
        row, column = np.nonzero(is_passed)
        at = good[row]
        shares = (sizes[active[at], column] - starts[at]) / (ends - starts)[at]
        tangents = -lengths * old.information, -lengths * new.information
        between = hermite(shares, old.slope[at], new.slope[at], tangents[0][at], tangents[1][at])
        slopes[active[at], column] = between + 30 * excess[at] * (shares * (1 - shares)) ** 2
        reached.put(active[good], new.at(good))
        active = active[np.abs(reached.coefficients[active, 0]) < sizes[active, -1]]
    return slopes


def hermite(
    shares: Floats, start: Floats, end: Floats, leaving: Floats, arriving: Floats
) -> Floats:
    """Return the cubic on [0, 1] with these values and derivatives at its ends, at `shares`."""
    rise = end - start
    bend = (1 - shares) * (leaving - rise) - shares * (arriving - rise)
    return np.asarray(start + shares * (rise + (1 - shares) * bend))
