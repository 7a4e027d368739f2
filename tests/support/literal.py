"""Each method as its definition reads: slow, in fractions, and sharing no code with the product.

Nodes are lists of floats. Selections are one list of indices for each node.
"""

import math
from collections import Counter
from fractions import Fraction
from statistics import NormalDist

import numpy as np

from starfdr_common.kinds.signed.stats.meta import in_own_order


def sign(w):
    return (w > 0) - (w < 0)


def bc(nodes, alpha):
    pooled = [w for node in nodes for w in node]
    for t in sorted({abs(w) for w in pooled if w}):
        v, r = sum(w <= -t for w in pooled), sum(w >= t for w in pooled)
        if r and Fraction(1 + v, r) <= alpha:
            return [[j for j, w in enumerate(node) if w >= t] for node in nodes]
    return [[] for _ in nodes]


def competition(nodes, alpha, lower):
    """Each node's selected {spectrum: score}, from its rows of (spectrum, label, score)."""
    side, winners = -1 if lower else 1, []
    for at, rows in enumerate(nodes):
        for spectrum in {row[0] for row in rows}:
            own = [(side * score, label) for key, label, score in rows if key == spectrum]
            labels = {label for score, label in own if score == max(own)[0]}
            winners.append((at, spectrum, max(own)[0], sum(labels)))
    for t in sorted({score for _, _, score, _ in winners}):
        labels = [label for _, _, score, label in winners if score >= t]
        if 1 in labels and Fraction(1 + labels.count(-1), labels.count(1)) <= alpha:
            chosen = [row for row in winners if row[2] >= t and row[3] == 1]
            return [
                {key: side * s for n, key, s, _ in chosen if n == at} for at in range(len(nodes))
            ]
    return [{} for _ in nodes]


def normalized(node, how):
    magnitudes = [abs(w) for w in node if w]
    if how == "rank":
        ranks = [sum(m <= abs(w) for m in magnitudes) for w in node]
        return [
            sign(w) * Fraction(r, len(magnitudes) or 1) for w, r in zip(node, ranks, strict=True)
        ]
    return [Fraction(w) / Fraction(max(magnitudes, default=1)) for w in node]


def quantized(node, q, how):
    """Signed level / q."""
    return [Fraction(sign(x) * math.ceil(q * abs(x)), q) for x in normalized(node, how)]


def sampled_bc(nodes, alpha, samples, how):
    nodes = [normalized(node, how) for node in nodes]
    pooled = [x for node in nodes for x in node]
    for t in (Fraction(place, samples - 1) for place in range(samples)):
        if Fraction(1 + sum(x < -t for x in pooled), max(1, sum(x > t for x in pooled))) <= alpha:
            return [[j for j, x in enumerate(node) if x > t] for node in nodes]
    return [[] for _ in nodes]


def sign_p(values):
    n, positives = sum(w != 0 for w in values), sum(w > 0 for w in values)
    return Fraction(sum(math.comb(n, k) for k in range(positives, n + 1)), 2**n)


def mid_ranks(values):
    return [
        sum(abs(v) < abs(w) for v in values) + (sum(abs(v) == abs(w) for v in values) + 1) / 2
        for w in values
    ]


def wilcoxon_p(values):
    """The share of all sign patterns whose positive ranks sum to at least the observed ones."""
    values = [w for w in values if w]
    ranks, sums = mid_ranks(values), Counter([0])
    for rank in ranks:
        sums += Counter({total + rank: ways for total, ways in sums.items()})
    observed = sum(rank for rank, w in zip(ranks, values, strict=True) if w > 0)
    return Fraction(sum(ways for total, ways in sums.items() if total >= observed), 2 ** len(ranks))


def simes_p(p_values, ks):
    sent = sorted(Fraction(max(1, math.ceil(k * p)), k) for p, k in zip(p_values, ks, strict=True))
    return min(p * len(sent) / i for i, p in enumerate(sent, 1))


def bh(p_values, alpha):
    m = len(p_values)
    cut = max((p for k, p in enumerate(sorted(p_values), 1) if p <= alpha * k / m), default=-1)
    return [j for j, p in enumerate(p_values) if p <= cut]


def pooled_bh(nodes, alpha, adjust):
    """The selections and the threshold. Each rank's threshold is rounded to a float, once."""
    pooled = sorted(p for node in nodes for p in node if not math.isnan(p))
    m, highest = len(pooled), 1.0
    tests = Fraction(m)
    if adjust == "by":
        tests *= sum(Fraction(1, n) for n in range(1, m + 1))
    if adjust == "storey":
        tests, highest = (1 + sum(p > 0.5 for p in pooled)) / Fraction(1, 2), 0.5
    lines = (min(float(alpha * k / tests), highest) for k in range(1, m + 1))
    cut = max((t for p, t in zip(pooled, lines, strict=True) if p <= t), default=None)
    return [[j for j, p in enumerate(node) if cut and p <= cut] for node in nodes], cut


def seqstep(p_values, weights, alpha, c, selective):
    for least in sorted(set(weights) - {0}):
        first = [j for j, weight in enumerate(weights) if weight >= least]
        k, a = len(first), sum(p_values[j] > c for j in first)
        if selective and Fraction(1 + a, max(k - a, 1)) <= alpha * (1 - c) / c:
            return [j for j in first if p_values[j] <= c]
        if not selective and Fraction(1 + a, 1 + k) <= (1 - c) * alpha:
            return [j for j in first if p_values[j] <= max(c, Fraction(1, 2))]
    return []


def median_levels(node):
    sizes = sorted(abs(Fraction(w)) for w in node if w) or [1]
    step = Fraction(4, 5) * (sizes[len(sizes) // 2] + sizes[(len(sizes) - 1) // 2]) / 2
    return [sign(w) * min(7, math.ceil(abs(Fraction(w)) / step)) for w in node]


def replicated_bc(nodes, alpha, at_least=2):
    """Selective SeqStep+ on binomial p-values, without those whose count is the very middle."""

    def sizes(node):
        """In thousandths."""
        share = sum(w != 0 for w in node) / len(node) or 1
        z0, z1 = (NormalDist().inv_cdf(1 - share / parts) for parts in (2, 4))
        scores = [z0 + 0.8 * (z1 - z0) * (abs(level) - 0.5) for level in median_levels(node)]
        return [round(1000 * min(z, 2.5)) * (w != 0) for z, w in zip(scores, node, strict=True)]

    p_values, weights = [], [sum(column) for column in zip(*map(sizes, nodes), strict=True)]
    for j, column in enumerate(zip(*nodes, strict=True)):
        n, negatives = len(nodes) - at_least + 1 - column.count(0), sum(w < 0 for w in column)
        ways = sum(math.comb(n, k) for k in range(negatives + 1)) if n > 0 else 1
        p_values.append(Fraction(ways, 2 ** max(n, 0)))
        weights[j] *= n > 0 and 2 * negatives != n
    return seqstep(p_values, weights, alpha, Fraction(1, 2), selective=True)


def two_sided_meta_bc(nodes, alpha):
    """Only the order that breaks ties is the product's own."""
    levels = [median_levels(node) for node in nodes]
    levels = [levels[at] for at in in_own_order(np.array(levels))]
    products = []
    for column in zip(*levels, strict=True):
        dealt = sorted(column, key=abs, reverse=True)
        a = sum(dealt[0::4]) + sum(dealt[3::4])
        products.append(a * (sum(dealt) - a))
    return bc([products], alpha) * len(nodes)


def one_sided(method, nodes, alpha, *, qs, samples, how, ks, cutoff):
    """A selection, a verdict, or a p-value."""
    levels = [quantized(node, q, how) for node, q in zip(nodes, qs, strict=True)]
    match method:
        case "exact-bc" | "pooled-bc":
            return bc(nodes, alpha)
        case "quantized-bc":
            return bc(levels, alpha)
        case "sampled-bc":
            return sampled_bc(nodes, alpha, samples, how)
        case "global-quantized-bc":
            return any(bc(levels, alpha))
        case "global-sampled-bc":
            return any(sampled_bc(nodes, alpha, samples, how))
        case "replicated-bc":
            return [replicated_bc(nodes, alpha)] * len(nodes)
        case "sign":
            return sign_p([w for node in nodes for w in node])
        case "wilcoxon":
            return wilcoxon_p([x for node in levels for x in node])
        case "sign-simes":
            return simes_p(map(sign_p, nodes), ks)
        case "wilcoxon-simes":
            return simes_p(map(wilcoxon_p, nodes), ks)
    columns = list(zip(*levels, strict=True))
    if method == "averaged-bc":
        return bc([[sum(column) / len(nodes) for column in columns]], alpha) * len(nodes)
    p_values = [sign_p(column) for column in columns]
    if method == "sign-bh":
        return [bh(p_values, alpha)] * len(nodes)
    weights = [sum(map(abs, column)) for column in columns]
    return [seqstep(p_values, weights, alpha, cutoff, "selective" in method)] * len(nodes)


def decide(method, nodes, alpha, alternative, **options):
    if (method, alternative) == ("meta-bc", "two-sided"):
        return two_sided_meta_bc(nodes, alpha)
    signs = {"greater": [1], "less": [-1], "two-sided": [1, -1]}[alternative]
    sides = [
        one_sided(method, [[s * w for w in node] for node in nodes], alpha / len(signs), **options)
        for s in signs
    ]
    if isinstance(sides[0], bool):
        return any(sides)
    if isinstance(sides[0], Fraction):
        return min(1, len(sides) * min(sides))
    return [sorted({j for side in own for j in side}) for own in zip(*sides, strict=True)]
