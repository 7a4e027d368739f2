"""The likelihood ratio behind meta-bc. A wrong model costs power, but never FDR control.

The model is a mixture of nulls and four kinds of signal, and docs/methods.md defines it. With L(x)
its likelihood ratio for the levels x, W = sign(L(x) - L(-x)) * log(1 + max(L(x), L(-x))). Tables by
level have shape (..., nodes, 15), with a column for each level from -7 to 7.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.stats.levels import MEDIAN_LEVELS, level_scores

# The kinds of signal: the share of nodes that carry it, its mean, and the cap on a node's score.
_RHO, _MU, _CAP = np.transpose([(0.1, 3, 9), (0.4, 2, 9), (1, 1, 9), (1, 1, 1.5)])[..., None, None]
_ITERATIONS = 5


def likelihood_ratio(
    levels: Ints, counts: Ints, on_weights: Callable[[Floats], object] | None = None
) -> Floats:
    """Fit the model, and return W for each column of `levels`, which has shape (nodes, vectors).

    `counts` holds the number of hypotheses with each vector. `on_weights` is called with the nodes'
    fitted weights.
    """
    columns = levels + np.int8(MEDIAN_LEVELS)
    frequencies = np.array([np.bincount(row, counts, 2 * MEDIAN_LEVELS + 1) for row in columns])
    frequencies = (frequencies + frequencies[:, ::-1]) / (2 * counts.sum())
    scores = np.array([level_scores(share) for share in 1 - frequencies[:, MEDIAN_LEVELS]])
    weights = _node_weights(np.clip(scores, -3, 3), columns, counts, frequencies)
    if on_weights:
        on_weights(weights)
    sum_over_nodes = partial(_sum_over_nodes, columns=columns)
    return _fit_mixture(frequencies, scores, weights, counts, sum_over_nodes)


def likelihood_ratio_of_counts(at_levels: Floats, counts: Ints, scores: Floats) -> Floats:
    """Fit the model, and return W for each row of `at_levels`, which has shape (rows, 15).

    A row holds the number of nodes at each level, and `counts` the number of hypotheses with that
    row. The nodes cannot be told apart, so they share one weight and one null distribution.
    """
    frequencies = counts @ at_levels
    frequencies = (frequencies + frequencies[::-1]) / (2 * frequencies.sum())

    def sum_over_nodes(table: Floats) -> Floats:
        return np.stack([table[:, 0] @ at_levels.T, table[:, 0, ::-1] @ at_levels.T])

    return _fit_mixture(
        frequencies[np.newaxis], scores[np.newaxis], np.ones(1), counts, sum_over_nodes
    )


def _fit_mixture(
    frequencies: Floats,
    scores: Floats,
    weights: Floats,
    counts: Ints,
    sum_over_nodes: Callable[[Floats], Floats],
) -> Floats:
    """Fit the null distributions and the mixture's shares, and return each vector's W.

    `frequencies` holds each node's symmetrized histogram of levels. `sum_over_nodes` behaves like
    `_sum_over_nodes` for the vectors in question.
    """
    # With very many nodes, one weight can be large enough to overflow.
    tilts = np.exp(np.clip(_MU * weights[:, None] * np.clip(scores, -_CAP, _CAP), -300, 300))

    def ratios(nulls: Floats) -> Floats:
        return np.asarray(tilts / (nulls * tilts).sum(axis=-1, keepdims=True))

    nulls, shares = frequencies, np.array([0.9, *[0.1 / len(_RHO)] * len(_RHO)])
    for _ in range(_ITERATIONS):
        for _ in range(_ITERATIONS):
            by_level = ratios(nulls)
            even = (by_level + by_level[..., ::-1]) / 2
            nulls = frequencies / (1 + (shares[1:, None, None] * _RHO * (even - 1)).sum(axis=0))
            nulls /= nulls.sum(axis=-1, keepdims=True)
        logs = sum_over_nodes(np.log(1 - _RHO + _RHO * ratios(nulls)))
        shares = _em_shares(shares, np.logaddexp(*logs) - np.log(2), counts)
    observed, mirrored = np.logaddexp.reduce(logs + np.log(shares[1:, None]), axis=1)
    magnitudes = _round_to_seven_digits(np.logaddexp(0, np.maximum(observed, mirrored)))
    return np.asarray(np.sign(observed - mirrored) * magnitudes)


def _round_to_seven_digits(magnitudes: Floats) -> Floats:
    """Round to seven significant digits, since the last bits differ between machines."""
    scales = 10 ** (6 - np.floor(np.log10(np.maximum(magnitudes, 1e-300))))
    return np.asarray(np.rint(magnitudes * scales) / scales)


def _node_weights(z: Floats, columns: Ints, counts: Ints, frequencies: Floats) -> Floats:
    """Return a weight for each node: its agreement with the others, shrunk toward the mean.

    `z` holds the clipped score of each level at each node. The weights have a mean square of 1.
    """
    nodes = len(z)
    weights = np.ones(nodes)

    def off_diagonal_product(table: Floats, vector: Floats) -> Floats:
        """Return T T' vector without the diagonal of T T', for T of shape (nodes, hypotheses).

        T holds the entry of `table` at each hypothesis's level.
        """
        mixed = counts * sum(w * row[at] for w, row, at in zip(vector, table, columns, strict=True))
        whole = np.array([row[at] @ mixed for row, at in zip(table, columns, strict=True)])
        return np.asarray(whole - vector * counts.sum() * (frequencies * table**2).sum(axis=1))

    for _ in range(2 if nodes >= 3 else 0):
        agreement = off_diagonal_product(z, weights)
        if agreement.mean() <= 0:
            return np.ones(nodes)
        noise = (1 + 2 * np.sqrt(2 / (nodes - 1))) * off_diagonal_product(z**2, weights**2).mean()
        variance = agreement.var(ddof=1)
        reliability = 1 - noise / variance if variance > max(noise, 0) else 0
        weights = np.maximum(0, agreement.mean() + reliability * (agreement - agreement.mean()))
        weights /= np.sqrt(np.mean(weights**2))
    return weights


def _sum_over_nodes(table: Floats, columns: Ints) -> Floats:
    """Sum a table of shape (kinds, nodes, 15) over the nodes, at each vector x and at -x.

    The result has shape (2, kinds, vectors).
    """
    both = np.concatenate([table, table[..., ::-1]])
    total = np.zeros((len(both), columns.shape[1]))
    for node, node_columns in enumerate(columns):
        total += both[:, node].take(node_columns, axis=1)
    return total.reshape(2, len(table), -1)


def _em_shares(shares: Floats, logs: Floats, counts: Ints) -> Floats:
    """Return the shares of the nulls and of each kind of signal, after five more steps of EM.

    `logs` holds the log likelihood ratios, with shape (kinds, vectors).
    """
    logs = np.concatenate([np.zeros_like(logs[:1]), logs])
    likelihoods = np.exp(logs - logs.max(axis=0))
    for _ in range(_ITERATIONS):
        expected = shares * (likelihoods @ (counts / (shares @ likelihoods))) + 0.5
        shares = expected / expected.sum()
    return shares
