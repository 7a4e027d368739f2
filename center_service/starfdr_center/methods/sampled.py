"""Algorithm 2: BC on counts sampled at L normalized thresholds."""

import numpy as np

from starfdr_center.methods.outcome import Cuts, Outcome, directed, row
from starfdr_center.network import Network
from starfdr_center.options import Options
from starfdr_center.questions import Sample
from starfdr_common.messages import QUANTIZERS
from starfdr_common.stats.bc import Tails


def sampled_bc(network: Network, options: Options) -> Outcome:
    samples = network.ask(Sample(options.samples, options.quantizer))
    pooled = np.sum(samples, axis=0)
    steps = options.samples - 1
    held = np.flatnonzero(pooled.any(axis=0))
    cuts = Cuts.of(Tails(held / steps, *pooled[:, held]), options, "normalized threshold")

    # A value lies strictly above l / (L - 1) when its level among L - 1 is at least l + 1.
    least = directed({sign: place + 1 for sign, place in cuts.places.items()})
    rule = {"level": {"levels": steps, "quantizer": QUANTIZERS[options.quantizer], **least}}
    counts = [sum(own[row(sign), at] for sign, at in cuts.places.items()) for own in samples]
    return cuts.outcome([rule] * len(samples), counts)
