"""Algorithm 1: BC on the pooled signed levels."""

import numpy as np

from starfdr_center.methods.outcome import Cuts, Outcome, directed
from starfdr_center.network import Network
from starfdr_center.options import Options
from starfdr_center.questions import Quantize
from starfdr_common.messages import QUANTIZERS
from starfdr_common.stats.levels import pool_levels, uniform_levels


def quantized_bc(network: Network, options: Options) -> Outcome:
    question = Quantize(options)
    levels = network.ask(question)
    qs = [question.q(node) for node in network.nodes]
    cuts = Cuts.of(pool_levels(levels, qs), options, "level / q")

    rules, counts = [], []
    for own, q in zip(levels, qs, strict=True):
        # The node compares its signed level, not its raw statistic, with the threshold.
        least = {s: int(uniform_levels(np.array(t), 1.0, q)) for s, t in cuts.thresholds.items()}
        rule = {"levels": q, "quantizer": QUANTIZERS[options.quantizer], **directed(least)}
        rules.append({"level": rule})
        counts.append(sum(int(np.count_nonzero(s * own >= level)) for s, level in least.items()))
    return cuts.outcome(rules, counts, per_node={"levels": qs})
