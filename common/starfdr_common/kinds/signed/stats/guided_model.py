"""The model that guides guided-bc. A wrong one costs power only. docs/methods.md defines it.

With M knockoffs a value is negative with chance M / (M + 1 + e^f), so f is the log odds that it
is a signal. Several candidates are fitted at once: they lie along the first axis of each array.
"""

from itertools import product
from statistics import NormalDist

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.kinds.signed.stats.guided import Bins
from starfdr_common.stats.units import logs_of

_NODE_SPREADS = {0.01: 0.7, 0.3: 0.29, 1.0: 0.009, 3.0: 0.001}  # Each tau, and its weight.
_STRATUM_SPREADS = (0.01, 1.0)
_LEAST_SLOPES = np.array([0, 0.2])
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 5, 1.0, 0.1
_APART = 1 / 128  # Of a code: it keeps the order of a unit's bins where their codes are equal.
_EQUAL = 1e-9  # A spread below this is rounding.
_LEAST_SPREAD = 0.8  # The priors suit normal magnitudes, whose logs spread by 1.1.


class LogOdds:
    """The fitted f: two slopes, the intercept, the coefficient of g, and one for each stratum."""

    def __init__(self, bins: Bins, knockoffs: int = 1, *, by_rank: bool = False) -> None:
        """`by_rank` is for magnitudes that only keep an order, as those of scores do."""
        codes = bins.codes + _APART * bins.places
        centred = _centred(
            _normal_logs(codes, bins.sizes) if by_rank else logs_of(codes), bins.sizes
        )
        shifts, g = _scales(centred, bins.sizes, bins.nodes)
        self._sizes, self._knockoffs = bins.sizes, knockoffs
        _, self._starts, self._lengths = np.unique(
            bins.units, return_index=True, return_counts=True
        )
        self._nodes, strata = bins.nodes[self._starts], bins.strata[self._starts]
        self._first_units = np.unique(self._nodes, return_index=True)[1]
        indicators = np.eye(strata.max() + 1)[strata] if strata.any() else strata[:, None][:, :0]
        self._design = np.column_stack([np.ones(len(strata)), g[self._nodes], indicators])

        betas = (1, 0) if shifts.any() else (1,)
        kappas = _STRATUM_SPREADS if strata.any() else (1.0,)
        tau, beta, kappa = np.array(list(product(_NODE_SPREADS, betas, kappas))).T
        u = centred - beta[:, None] * shifts[bins.nodes]
        self._shapes = np.stack([np.logaddexp(0, u), u], axis=1)
        count = indicators.shape[1]
        spreads = np.broadcast_arrays(2, 1, 3, np.minimum(1, 3 * tau), *[kappa] * count)
        self._means = np.array([2.0, 1, -3, 0, *[0] * count])
        self._precisions, self._node_precision = np.transpose(spreads) ** -2.0, tau[:, None] ** -2
        self._log_prior = (
            np.log([_NODE_SPREADS[one] for one in tau])
            - 8 * (1 - beta) * np.mean(shifts**2)
            + np.log(self._precisions).sum(axis=1) / 2
            - len(g) * np.log(tau)
        )
        self._theta = np.tile(self._means, (len(tau), 1))
        self._delta = np.zeros((len(tau), len(g)))

    def scores(self, gone: Bools, negatives: Ints) -> Floats:
        """f, averaged over the candidates by prior times evidence."""
        for _ in range(_MOST_STEPS):
            evidence, moved = self._step(self._sizes * gone, negatives)
            weights = np.exp(evidence - evidence.max())
            weights /= weights.sum()
            if weights @ moved < _SETTLED:
                break
        return np.asarray(weights @ self._f(np.maximum(self._theta[:, :2], _LEAST_SLOPES)))

    def _f(self, slopes: Floats) -> Floats:
        by_unit = self._theta[:, 2:] @ self._design.T + self._delta[:, self._nodes]
        f = (slopes[:, None] @ self._shapes)[:, 0] + np.repeat(by_unit, self._lengths, axis=1)
        return np.asarray(f)

    def _step(self, n: Ints, k: Ints) -> tuple[Floats, Floats]:
        """One of Fisher scoring: each candidate's log weight, and how far it was from its fit."""
        odds = np.exp(np.clip(self._f(self._theta[:, :2]), -30, 30))
        p = self._knockoffs / (self._knockoffs + 1 + odds)
        signal = odds / (1 + odds)
        pull, information = (n * p - k) * signal, n * p * (1 - p) * signal**2
        off, delta = self._theta - self._means, self._delta

        # Sums by unit. The nodes' effects have a diagonal block, which is eliminated.
        weighted = information[:, None] * self._shapes
        unit_pull, unit_information, unit_slopes = (
            np.add.reduceat(one, self._starts, axis=-1) for one in (pull, information, weighted)
        )
        cross = np.concatenate([unit_slopes, unit_information[:, None] * self._design.T], axis=1)
        lower = cross @ self._design
        upper = np.concatenate([weighted @ self._shapes.mT, lower[:, :2].mT], axis=1)
        hessian = np.concatenate([upper, lower], axis=2)
        hessian += self._precisions[:, None] * np.eye(len(self._means))
        gradient = np.concatenate(
            [(self._shapes @ pull[..., None])[..., 0], unit_pull @ self._design], axis=1
        )
        gradient -= self._precisions * off
        cross, own, own_pull = (
            np.add.reduceat(one, self._first_units, axis=-1)
            for one in (cross, unit_information, unit_pull)
        )
        own, own_pull = own + self._node_precision, own_pull - self._node_precision * delta
        scaled = cross / own[:, None]
        hessian -= scaled @ cross.mT
        step = np.linalg.solve(hessian, gradient[..., None] - scaled @ own_pull[..., None])
        node_step, step = own_pull / own - (step.mT @ scaled)[:, 0], step[..., 0]

        length = np.maximum(np.abs(step).max(axis=1), np.abs(node_step).max(axis=1))
        share = _LONGEST_STEP / np.maximum(length, _LONGEST_STEP)
        gain = ((gradient * step).sum(axis=1) + (own_pull * node_step).sum(axis=1)) / 2
        evidence = (
            self._log_prior
            + np.log(p) @ k
            + np.log1p(-p) @ (n - k)
            + gain * share * (2 - share)
            - (self._precisions * off**2).sum(axis=1) / 2
            - (self._node_precision * delta**2 + np.log(own)).sum(axis=1) / 2
            - np.linalg.slogdet(hessian)[1] / 2
        )
        self._theta += share[:, None] * step
        self._delta += share[:, None] * node_step
        return evidence, length


def _normal_logs(codes: Floats, counts: Ints) -> Floats:
    """The logarithms of normal magnitudes with the same ranks in the whole network."""
    _, which = np.unique(codes, return_inverse=True)
    sizes = np.bincount(which, counts)
    shares = (sizes.cumsum() - sizes / 2) / sizes.sum()
    return np.asarray(np.log([NormalDist().inv_cdf((1 + share) / 2) for share in shares])[which])


def _centred(logs: Floats, sizes: Ints) -> Floats:
    """Logs that hardly differ are stretched, or the nodes' effects would drown their order."""
    centred = logs - sizes @ logs / sizes.sum()
    spread = np.sqrt(sizes @ centred**2 / sizes.sum())
    return np.asarray(
        centred * _LEAST_SPREAD / spread if _EQUAL < spread < _LEAST_SPREAD else centred
    )


def _scales(centred: Floats, sizes: Ints, nodes: Ints) -> tuple[Floats, Floats]:
    """Each node's d and g: how its scale differs, beyond chance."""
    n = np.bincount(nodes, sizes)
    count, total = len(n), n.sum()
    means = np.bincount(nodes, sizes * centred) / n
    within = sizes @ (centred - means[nodes]) ** 2 / max(total - count, 1)
    excess = n @ means**2 - within * (count - 1 + 2 * np.sqrt(2 * (count - 1)))
    if count == 1 or excess <= 0:
        return np.zeros(count), np.zeros(count)
    between = excess / (total - n @ n / total)
    variances = between + within / n
    shifts = means * between / variances
    return shifts, shifts / np.sqrt(variances)
