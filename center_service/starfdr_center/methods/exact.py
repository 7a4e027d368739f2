"""exact-bc: pooled BC's very selection, found by probing the nodes' counts."""

import numpy as np

from starfdr_center.methods.outcome import Cuts, Outcome, row
from starfdr_center.methods.pooled import AXES, threshold_rule
from starfdr_center.network import Network
from starfdr_center.options import Options
from starfdr_center.questions import Probe
from starfdr_common.arrays import Ints
from starfdr_common.stats.scores import landmarks
from starfdr_common.stats.search import Search, keys_of
from starfdr_common.v1 import node_pb2 as pb


def exact_bc(network: Network, options: Options) -> Outcome:
    scored = {node.info.better for node in network.nodes if options.scale == "none"}
    marks = landmarks(pb.BETTER_LOWER in scored).tolist() if any(scored) else []
    search = Search(options.sides, marks)
    counts: Ints = np.zeros((len(network.nodes), 2, 1), dtype=np.int32)
    while ranges := search.next_probes():
        answers = np.stack(network.ask(Probe(ranges, options.scale)), dtype=np.int32)
        order = search.learn(keys_of(ranges), answers.sum(axis=0, dtype=np.int64))
        counts = np.concatenate([counts, answers], axis=2)[..., order]
        if rising := np.flatnonzero((counts[..., 1:] > counts[..., :-1]).any(axis=(1, 2))).tolist():
            nodes = [network.nodes[place] for place in rising]
            raise network.refuse(nodes, "counts rise with the threshold")

    cuts = Cuts.of(search.tails(), options, AXES[options.scale])
    found = np.zeros(len(counts), dtype=np.int64)
    for sign, threshold in cuts.thresholds.items():
        found += counts[:, row(sign), search.place_of(threshold)]
    return cuts.outcome([threshold_rule(cuts)] * len(counts), found.tolist())
