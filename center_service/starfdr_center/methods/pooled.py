"""The baseline: BC on all raw values in one place."""

from typing import Any

import numpy as np

from starfdr_center.methods.outcome import Cuts, Outcome, directed
from starfdr_center.network import Network
from starfdr_center.options import Options
from starfdr_center.questions import Raw
from starfdr_common.messages import SCALES
from starfdr_common.stats.bc import tails_of

AXES = {"none": "threshold", "max": "threshold / largest magnitude", "rank": "threshold as a rank"}


def threshold_rule(cuts: Cuts) -> dict[str, Any]:
    return {"threshold": {"scale": SCALES[cuts.options.scale], **directed(cuts.thresholds)}}


def pooled_bc(network: Network, options: Options) -> Outcome:
    values = network.ask(Raw(options.scale))
    cuts = Cuts.of(tails_of(np.concatenate(values)), options, AXES[options.scale])
    counts = [
        sum(int(np.count_nonzero(sign * own >= t)) for sign, t in cuts.thresholds.items())
        for own in values
    ]
    return cuts.outcome([threshold_rule(cuts)] * len(values), counts)
