"""adaptive-bc: a threshold for each node, from one round of binned counts."""

import numpy as np

from starfdr_center.methods.outcome import Outcome, bc_curve, rivals_at_top, row, why_nothing
from starfdr_center.network import Network
from starfdr_center.options import Options
from starfdr_center.questions import Bin
from starfdr_common.messages import DIRECTIONS
from starfdr_common.stats.adaptive import peel
from starfdr_common.stats.bc import tail_sums
from starfdr_common.stats.mixture import MixtureRule


def adaptive_bc(network: Network, options: Options) -> Outcome:
    bins = options.samples
    counts = np.stack(network.ask(Bin(bins)))
    sizes = counts.sum(axis=1)
    rules = [{"bins": bins} for _ in counts]
    found, curves = np.zeros(len(counts), dtype=np.int64), []
    for sign, alpha in options.sides:
        negatives, positives = counts[:, row(-sign)], counts[:, row(sign)]
        peeled = peel(negatives[None], positives[None], alpha, MixtureRule)
        (firsts,) = peeled.first_bins
        kept = np.arange(bins) >= firsts[:, None]
        found += (positives * kept).sum(axis=1)
        for rule, first in zip(rules, firsts.tolist(), strict=True):
            if first < bins:
                rule[DIRECTIONS[sign]] = first
        v, r = np.array(peeled.path)[..., 0].T
        v, r = v[v + r > 0], r[v + r > 0]
        stop = len(v) - 1 if peeled.passed[0] else None
        removed = 1 - (v + r) / max(sizes.sum(), 1)
        curves.append(bc_curve(sign, options, "share of values removed", removed, v, r, stop))

    shares = (sizes * ~kept).sum(axis=1) / np.maximum(sizes.sum(axis=1), 1)
    all_negatives, all_positives = tail_sums(counts.sum(axis=0))
    return Outcome(
        rules=[{"first_bin": rule} for rule in rules],
        discoveries=int(found.sum()),
        node_discoveries=found.tolist(),
        node_thresholds=shares.tolist() if found.any() and len(curves) == 1 else None,
        curves=curves,
        explanation=None if found.any() else why_nothing(curves, options),
        rivals=rivals_at_top(all_negatives, all_positives, options),
    )
