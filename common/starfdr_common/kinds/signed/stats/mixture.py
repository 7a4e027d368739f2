"""The rule by which adaptive-bc picks a node: a two-groups model, fitted to the masked counts.

A node is modelled as standard normal nulls and a share of signals with one mean. Each pair of share
and mean, called a shape, predicts the negatives in every bin of ranks. The removed bins give each
node a likelihood over the shapes, and a prior fitted to the whole network shrinks the nodes toward
each other. The node whose lowest bin has the highest expected share of negatives loses that bin. A
wrong model costs power, but never FDR control.
"""

import math
from functools import cache

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.kinds.signed.stats.adaptive import Masked
from starfdr_common.stats.bc import tail_sums

_SHARES = np.array([0.0001, 0.001, 0.005, 0.02, 0.05, 0.1, 0.15, 0.22, 0.3, 0.4, 0.52, 0.66, 0.85])
_MEANS = np.array([1.5, 2.0, 2.6, 3.5])
# Pairs of a prior's spread around the network's shape, in steps of the grids above, and its weight.
# Most weight is on nodes that are alike: with few statistics, a looser prior chases noise.
_SPREADS = ((0.4, 0.7), (0.8, 0.28), (4.0, 0.02))
_OUTLIERS = 0.002
_TIE = 1e-9


@cache
def _component_tails() -> tuple[Floats, Floats]:
    """Return P(|W| > t) and P(W < -t) under each shape, for t falling from 9 to 0.

    Each is an array of shape (shapes, thresholds).
    """
    thresholds = np.linspace(9, 0, 361)

    def normal_tail(points: Floats) -> Floats:
        return np.array([math.erfc(point / math.sqrt(2)) / 2 for point in points])

    tails, negatives = [], []
    for share in _SHARES:
        for mean in _MEANS:
            null = (1 - share) * normal_tail(thresholds)
            negatives.append(null + share * normal_tail(thresholds + mean))
            tails.append(negatives[-1] + null + share * normal_tail(thresholds - mean))
    return np.array(tails), np.array(negatives)


@cache
def _priors() -> tuple[Floats, Floats]:
    """Return the candidate priors, with shape (candidates, shapes), and the log weight of each."""
    share, mean = np.divmod(np.arange(len(_SHARES) * len(_MEANS)), len(_MEANS))
    distance = (share[:, None] - share) ** 2 + (2 * (mean[:, None] - mean)) ** 2
    priors = np.concatenate([np.exp(-distance / (2 * spread**2)) for spread, _ in _SPREADS])
    priors = (1 - _OUTLIERS) * priors / priors.sum(axis=1, keepdims=True) + _OUTLIERS / len(share)
    return priors, np.repeat(np.log([weight for _, weight in _SPREADS]), len(share))


def _chances(sizes: Ints) -> Floats:
    """Return the probability that a value is negative, with shape (layouts, bins + 1, shapes).

    A layout is one distinct vector of bin sizes. `sizes` has a row for each.
    """
    sizes = np.pad(sizes, ((0, 0), (0, 2)))
    edges = tail_sums(sizes) / np.maximum(sizes.sum(axis=1, keepdims=True), 1)
    shapes = zip(*_component_tails(), strict=True)
    mass = np.stack([np.interp(edges, *shape) for shape in shapes], axis=-1)
    widths = np.maximum(-np.diff(edges, axis=1), 1e-12)[..., None]
    return np.asarray(np.clip(-np.diff(mass, axis=1) / widths, 0.002, 0.5))


class MixtureRule:
    """A `Chooser` that removes the bin with the highest expected share of negatives.

    Nodes that look exactly alike lose their bins together, so their order does not matter.
    """

    def __init__(self, masked: Masked) -> None:
        trials, nodes, bins = masked.sizes.shape
        indices: dict[bytes, int] = {}
        rows = masked.sizes.reshape(-1, bins)
        layout = np.array([indices.setdefault(row.tobytes(), len(indices)) for row in rows])
        layouts = rows[np.unique(layout, return_index=True)[1]]
        self._layout = layout.reshape(trials, nodes)
        self._sizes = np.pad(layouts, ((0, 0), (0, 1)))
        self._chances = _chances(layouts)
        self._log_odds = np.log(self._chances / (1 - self._chances))
        self._log_positive = np.log1p(-self._chances) * self._sizes[..., None]
        expected = self._chances * self._sizes[..., None]
        self._expected = np.cumsum(expected[:, ::-1], axis=1)[:, ::-1]

        self._negatives = masked.total_negatives.astype(float)
        self._removed = np.zeros((trials, nodes), dtype=np.int64)
        self._log_likelihood = np.zeros((trials, nodes, self._chances.shape[-1]))
        self._prior = np.empty((trials, self._chances.shape[-1]))
        self._scores = np.empty((trials, nodes))
        self._steps = 0

    def choose(self, trials: Ints) -> Bools:
        """Mark the nodes with the highest score. The prior is refitted every 2 * nodes steps."""
        nodes = self._removed.shape[1]
        if self._steps % (2 * nodes) == 0:
            self._fit_prior(trials)
            self._score(np.repeat(trials, nodes), np.tile(np.arange(nodes), len(trials)))
        self._steps += 1
        scores = self._scores[trials]
        return np.asarray(scores >= scores.max(axis=1, keepdims=True) - _TIE)

    def reveal(self, trials: Ints, nodes: Ints, negatives: Ints) -> None:
        """Update these nodes' likelihoods and scores with the negatives in their removed bins."""
        index = self._layout[trials, nodes], self._removed[trials, nodes]
        updated = self._log_likelihood[trials, nodes] + self._log_positive[index]
        updated += negatives[:, None] * self._log_odds[index]
        self._log_likelihood[trials, nodes] = updated - updated.max(axis=1, keepdims=True)
        self._removed[trials, nodes] += 1
        np.subtract.at(self._negatives, trials, negatives)
        self._score(trials, nodes)

    def _score(self, trials: Ints, nodes: Ints) -> None:
        """Set each of these nodes' scores to the expected share of negatives in its lowest bin."""
        index = self._layout[trials, nodes], self._removed[trials, nodes]
        weights = np.exp(self._log_likelihood[trials, nodes]) * self._prior[trials]
        scores = (weights * self._chances[index]).sum(axis=1) / weights.sum(axis=1)
        self._scores[trials, nodes] = np.where(self._sizes[index] > 0, scores, -np.inf)

    def _fit_prior(self, trials: Ints) -> None:
        """Average the candidate priors by their fit to the removed bins and to the remaining V."""
        priors, log_weights = _priors()
        likelihood = np.exp(self._log_likelihood[trials])
        expected = self._expected[self._layout[trials], self._removed[trials]]

        def over_shapes(terms: Floats) -> Floats:
            return (terms.reshape(-1, terms.shape[-1]) @ priors.T).reshape(*terms.shape[:2], -1)

        evidence = over_shapes(likelihood)
        means = over_shapes(likelihood * expected) / evidence
        squares = over_shapes(likelihood * expected**2) / evidence
        # The spread among shapes, plus a binomial term p (1 - p) with p near 0.4.
        variance = np.maximum(squares - means**2 + 0.6 * means, 0).sum(axis=1) + 1
        chi_squared = (self._negatives[trials, None] - means.sum(axis=1)) ** 2 / variance
        log_fit = log_weights + np.log(evidence).sum(axis=1) - (chi_squared + np.log(variance)) / 2
        self._prior[trials] = np.exp(log_fit - log_fit.max(axis=1, keepdims=True)) @ priors
