"""The model that orders the bins of guided-bc. A wrong model costs power, but never FDR control.

With M knockoffs, a statistic is negative with probability M / (M + 1 + e^f), where f is the log
odds that it is a signal. docs/methods.md defines f, the priors and the symbols used here. Several
candidate priors are fitted at once, and lie along the first axis of each array.
"""

from itertools import product
from statistics import NormalDist

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.kinds.signed.stats.guided import Bins
from starfdr_common.stats.units import logs_of

_NODE_SPREADS = {0.01: 0.7, 0.3: 0.29, 1.0: 0.009, 3.0: 0.001}  # Each tau, and its weight.
_STRATUM_SPREADS = (0.01, 1.0)
_MIN_SLOPES = np.array([0, 0.2])
_MAX_STEPS, _MAX_STEP_LENGTH, _TOLERANCE = 5, 1.0, 0.1
_TIE_BREAK = 1 / 128  # In codes. It keeps a unit's bins in order where their codes are equal.
_ROUNDING = 1e-9  # A spread below this is rounding.
_MIN_SPREAD = 0.8  # The priors suit normal magnitudes, whose logs spread by 1.1.


class LogOdds:
    """A `Guide` that scores each bin by f, fitted to the signs in the removed bins.

    The coefficients theta are two slopes in the log magnitude, the intercept, the coefficient of
    the node's scale g, and an effect for each stratum. Each node also has a random effect delta.
    """

    def __init__(self, bins: Bins, knockoffs: int = 1, *, by_rank: bool = False) -> None:
        """Set up the candidates at their prior means.

        Set `by_rank` if only the order of the magnitudes has meaning, as for target-decoy scores.
        """
        codes = bins.codes + _TIE_BREAK * bins.places
        logs = _normal_logs(codes, bins.sizes) if by_rank else logs_of(codes)
        centred = _centre_logs(logs, bins.sizes)
        shifts, g = _node_shifts(centred, bins.sizes, bins.nodes)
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
        n_strata = indicators.shape[1]
        spreads = np.broadcast_arrays(2, 1, 3, np.minimum(1, 3 * tau), *[kappa] * n_strata)
        self._means = np.array([2.0, 1, -3, 0, *[0] * n_strata])
        self._precisions, self._node_precision = np.transpose(spreads) ** -2.0, tau[:, None] ** -2
        self._log_prior = (
            np.log([_NODE_SPREADS[node_spread] for node_spread in tau])
            - 8 * (1 - beta) * np.mean(shifts**2)
            + np.log(self._precisions).sum(axis=1) / 2
            - len(g) * np.log(tau)
        )
        self._theta = np.tile(self._means, (len(tau), 1))
        self._delta = np.zeros((len(tau), len(g)))

    def scores(self, removed: Bools, negatives: Ints) -> Floats:
        """Refit, and return each bin's f, averaged over the candidates by prior times evidence."""
        for _ in range(_MAX_STEPS):
            evidence, step_lengths = self._fisher_step(self._sizes * removed, negatives)
            weights = np.exp(evidence - evidence.max())
            weights /= weights.sum()
            if weights @ step_lengths < _TOLERANCE:
                break
        return np.asarray(weights @ self._log_odds(np.maximum(self._theta[:, :2], _MIN_SLOPES)))

    def _log_odds(self, slopes: Floats) -> Floats:
        """Return f for the given slopes, with shape (candidates, bins)."""
        by_unit = self._theta[:, 2:] @ self._design.T + self._delta[:, self._nodes]
        f = (slopes[:, None] @ self._shapes)[:, 0] + np.repeat(by_unit, self._lengths, axis=1)
        return np.asarray(f)

    def _fisher_step(self, n: Ints, k: Ints) -> tuple[Floats, Floats]:
        """Take one step of penalized Fisher scoring, given k negatives among n values in each bin.

        Returns each candidate's log prior weight plus Laplace log evidence, and the length of its
        undamped step.
        """
        odds = np.exp(np.clip(self._log_odds(self._theta[:, :2]), -30, 30))
        p = self._knockoffs / (self._knockoffs + 1 + odds)
        signal = odds / (1 + odds)
        score, information = (n * p - k) * signal, n * p * (1 - p) * signal**2
        deviation, delta = self._theta - self._means, self._delta

        # Sums by unit. The nodes' effects have a diagonal block, which is eliminated.
        weighted = information[:, None] * self._shapes
        unit_score, unit_information, unit_slopes = (
            np.add.reduceat(terms, self._starts, axis=-1)
            for terms in (score, information, weighted)
        )
        cross = np.concatenate([unit_slopes, unit_information[:, None] * self._design.T], axis=1)
        lower = cross @ self._design
        upper = np.concatenate([weighted @ self._shapes.mT, lower[:, :2].mT], axis=1)
        hessian = np.concatenate([upper, lower], axis=2)
        hessian += self._precisions[:, None] * np.eye(len(self._means))
        gradient = np.concatenate(
            [(self._shapes @ score[..., None])[..., 0], unit_score @ self._design], axis=1
        )
        gradient -= self._precisions * deviation
        cross, node_information, node_score = (
            np.add.reduceat(terms, self._first_units, axis=-1)
            for terms in (cross, unit_information, unit_score)
        )
        node_information = node_information + self._node_precision
        node_score = node_score - self._node_precision * delta
        scaled = cross / node_information[:, None]
        hessian -= scaled @ cross.mT
        step = np.linalg.solve(hessian, gradient[..., None] - scaled @ node_score[..., None])
        node_step, step = node_score / node_information - (step.mT @ scaled)[:, 0], step[..., 0]

        length = np.maximum(np.abs(step).max(axis=1), np.abs(node_step).max(axis=1))
        damping = _MAX_STEP_LENGTH / np.maximum(length, _MAX_STEP_LENGTH)
        gain = ((gradient * step).sum(axis=1) + (node_score * node_step).sum(axis=1)) / 2
        evidence = (
            self._log_prior
            + np.log(p) @ k
            + np.log1p(-p) @ (n - k)
            + gain * damping * (2 - damping)
            - (self._precisions * deviation**2).sum(axis=1) / 2
            - (self._node_precision * delta**2 + np.log(node_information)).sum(axis=1) / 2
            - np.linalg.slogdet(hessian)[1] / 2
        )
        self._theta += damping[:, None] * step
        self._delta += damping[:, None] * node_step
        return evidence, length


def _normal_logs(codes: Floats, counts: Ints) -> Floats:
    """Return the log of the half-normal quantile at each bin's mid-rank in the whole network."""
    _, group = np.unique(codes, return_inverse=True)
    sizes = np.bincount(group, counts)
    shares = (sizes.cumsum() - sizes / 2) / sizes.sum()
    return np.asarray(np.log([NormalDist().inv_cdf((1 + share) / 2) for share in shares])[group])


def _centre_logs(logs: Floats, sizes: Ints) -> Floats:
    """Return the log magnitudes less their weighted mean, stretched if they hardly differ.

    Without a spread of at least 0.8, the nodes' effects would drown their order.
    """
    centred = logs - sizes @ logs / sizes.sum()
    spread = np.sqrt(sizes @ centred**2 / sizes.sum())
    return np.asarray(
        centred * _MIN_SPREAD / spread if _ROUNDING < spread < _MIN_SPREAD else centred
    )


def _node_shifts(centred: Floats, sizes: Ints, nodes: Ints) -> tuple[Floats, Floats]:
    """Return each node's mean log magnitude, shrunk toward 0 (d), and the same standardized (g).

    Both are 0 unless the nodes' means differ by more than chance explains.
    """
    n = np.bincount(nodes, sizes)
    n_nodes, total = len(n), n.sum()
    means = np.bincount(nodes, sizes * centred) / n
    within = sizes @ (centred - means[nodes]) ** 2 / max(total - n_nodes, 1)
    excess = n @ means**2 - within * (n_nodes - 1 + 2 * np.sqrt(2 * (n_nodes - 1)))
    if n_nodes == 1 or excess <= 0:
        return np.zeros(n_nodes), np.zeros(n_nodes)
    between = excess / (total - n @ n / total)
    variances = between + within / n
    shifts = means * between / variances
    return shifts, shifts / np.sqrt(variances)
