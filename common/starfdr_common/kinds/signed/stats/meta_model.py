"""The likelihood ratio of meta-bc. A wrong one costs power only. docs/methods.md defines it.

Tables are shaped (..., nodes, 15), with a column for each level from -7 to 7.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.stats.levels import MEDIAN_LEVELS, level_scores

# The kinds of signal: the share of nodes that carry it, its mean, and the cap on a node's score.
_RHO, _MU, _CAP = np.transpose([(0.1, 3, 9), (0.4, 2, 9), (1, 1, 9), (1, 1, 1.5)])[..., None, None]
_ROUNDS = 5


def likelihood_ratio(
    levels: Ints, counts: Ints, on_weights: Callable[[Floats], object] | None = None
) -> Floats:
    """W for each column of `levels`, which stands for so many hypotheses."""
    places = levels + np.int8(MEDIAN_LEVELS)
    seen = np.array([np.bincount(own, counts, 2 * MEDIAN_LEVELS + 1) for own in places])
    seen = (seen + seen[:, ::-1]) / (2 * counts.sum())
    scores = np.array([level_scores(share) for share in 1 - seen[:, MEDIAN_LEVELS]])
    weights = _weights(np.clip(scores, -3, 3), places, counts, seen)
    if on_weights:
        on_weights(weights)
    return _fitted(seen, scores, weights, counts, partial(_summed, places=places))


def likelihood_ratio_of_counts(at_levels: Floats, counts: Ints, scores: Floats) -> Floats:
    """W for each row of `at_levels`, which says how many nodes have each level.

    No node is known, so all have one weight and one null distribution.
    """
    seen = counts @ at_levels
    seen = (seen + seen[::-1]) / (2 * seen.sum())

    def summed(table: Floats) -> Floats:
        return np.stack([table[:, 0] @ at_levels.T, table[:, 0, ::-1] @ at_levels.T])

    return _fitted(seen[np.newaxis], scores[np.newaxis], np.ones(1), counts, summed)


def _fitted(
    seen: Floats, scores: Floats, weights: Floats, counts: Ints, summed: Callable[[Floats], Floats]
) -> Floats:
    """`seen` holds each level's share at each node, and `summed` is as `_summed`."""
    # With very many nodes, one weight can be large enough to overflow.
    tilts = np.exp(np.clip(_MU * weights[:, None] * np.clip(scores, -_CAP, _CAP), -300, 300))

    def ratios(nulls: Floats) -> Floats:
        return np.asarray(tilts / (nulls * tilts).sum(axis=-1, keepdims=True))

    nulls, shares = seen, np.array([0.9, *[0.1 / len(_RHO)] * len(_RHO)])
    for _ in range(_ROUNDS):
        for _ in range(_ROUNDS):
            each = ratios(nulls)
            even = (each + each[..., ::-1]) / 2
            nulls = seen / (1 + (shares[1:, None, None] * _RHO * (even - 1)).sum(axis=0))
            nulls /= nulls.sum(axis=-1, keepdims=True)
        logs = summed(np.log(1 - _RHO + _RHO * ratios(nulls)))
        shares = _shares(shares, np.logaddexp(*logs) - np.log(2), counts)
    own, mirrored = np.logaddexp.reduce(logs + np.log(shares[1:, None]), axis=1)
    return np.asarray(
        np.sign(own - mirrored) * _rounded(np.logaddexp(0, np.maximum(own, mirrored)))
    )


def _rounded(sizes: Floats) -> Floats:
    """To seven digits. The last bits differ between machines, which should give one answer."""
    scales = 10 ** (6 - np.floor(np.log10(np.maximum(sizes, 1e-300))))
    return np.asarray(np.rint(sizes * scales) / scales)


def _weights(z: Floats, places: Ints, counts: Ints, seen: Floats) -> Floats:
    """How far each node agrees with the others, drawn toward their mean."""
    nodes = len(z)
    weights = np.ones(nodes)

    def with_others(table: Floats, by: Floats) -> Floats:
        """T T' `by` without the diagonal, where T holds each hypothesis's entry at each node."""
        mixed = counts * sum(w * row[own] for w, row, own in zip(by, table, places, strict=True))
        whole = np.array([row[own] @ mixed for row, own in zip(table, places, strict=True)])
        return np.asarray(whole - by * counts.sum() * (seen * table**2).sum(axis=1))

    for _ in range(2 if nodes >= 3 else 0):
        r = with_others(z, weights)
        if r.mean() <= 0:
            return np.ones(nodes)
        noise = (1 + 2 * np.sqrt(2 / (nodes - 1))) * with_others(z**2, weights**2).mean()
        trust = 1 - noise / r.var(ddof=1) if r.var(ddof=1) > max(noise, 0) else 0
        weights = np.maximum(0, r.mean() + trust * (r - r.mean()))
        weights /= np.sqrt(np.mean(weights**2))
    return weights


def _summed(table: Floats, places: Ints) -> Floats:
    """Over the nodes, for each column and then for its negative: shaped (2, kinds, columns)."""
    both = np.concatenate([table, table[..., ::-1]])
    total = np.zeros((len(both), places.shape[1]))
    for node, own in enumerate(places):
        total += both[:, node].take(own, axis=1)
    return total.reshape(2, len(table), -1)


def _shares(shares: Floats, logs: Floats, counts: Ints) -> Floats:
    """Steps of EM for the shares of the nulls and of each kind of signal."""
    logs = np.concatenate([np.zeros_like(logs[:1]), logs])
    likelihoods = np.exp(logs - logs.max(axis=0))
    for _ in range(_ROUNDS):
        expected = shares * (likelihoods @ (counts / (shares @ likelihoods))) + 0.5
        shares = expected / expected.sum()
    return shares
