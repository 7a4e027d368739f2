"""Setting II: is there any signal at any node?"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from starfdr_center.methods.outcome import Outcome
from starfdr_center.methods.quantized import quantized_bc
from starfdr_center.methods.sampled import sampled_bc
from starfdr_center.network import Network
from starfdr_center.options import Options
from starfdr_center.questions import CountSigns, LocalPValue, Quantize
from starfdr_common.stats import pvalues
from starfdr_common.stats.levels import pool_levels
from starfdr_common.stats.pvalues import PValue
from starfdr_common.text import listing
from starfdr_common.v1 import node_pb2 as pb


def _verdict(network: Network, reject: bool, **more: Any) -> Outcome:
    return Outcome(rules=[{"reject": reject}] * len(network.nodes), reject=reject, **more)


def _from_selection(network: Network, bc: Outcome) -> Outcome:
    """Under the global null, the FDR is the chance of selecting anything."""
    more = {"curves": bc.curves, "per_node": bc.per_node, "explanation": bc.explanation}
    return _verdict(network, bool(bc.discoveries), rivals=bc.rivals, **more)


def _from_p_values(
    network: Network, options: Options, sides: Sequence[PValue], **more: Any
) -> Outcome:
    p = pvalues.bonferroni(sides)
    reject = p.value <= options.alpha
    why = f"The p-value is above {float(options.alpha):g}. That does not show that all are null."
    return _verdict(network, reject, p=p, explanation=None if reject else why, **more)


def global_quantized_bc(network: Network, options: Options) -> Outcome:
    return _from_selection(network, quantized_bc(network, options))


def global_sampled_bc(network: Network, options: Options) -> Outcome:
    return _from_selection(network, sampled_bc(network, options))


def wilcoxon(network: Network, options: Options) -> Outcome:
    question = Quantize(options)
    levels = network.ask(question)
    qs = [question.q(node) for node in network.nodes]
    tails, normal = pool_levels(levels, qs), options.wilcoxon == "asymptotic"
    sides = [
        pvalues.wilcoxon_of_tails(tails.facing(s), asymptotic=normal) for s, _ in options.sides
    ]
    return _from_p_values(network, options, sides, per_node={"levels": qs})


def sign(network: Network, options: Options) -> Outcome:
    negatives, positives = np.sum(network.ask(CountSigns()), axis=0).tolist()
    sides = [pvalues.sign_test(*(positives, negatives)[::s]) for s, _ in options.sides]
    return _from_p_values(network, options, sides)


def wilcoxon_simes(network: Network, options: Options) -> Outcome:
    if options.wilcoxon == "auto":
        return _simes(network, options, pb.PValueRequest.TEST_WILCOXON_AUTO)
    return _simes(network, options, pb.PValueRequest.TEST_WILCOXON_ASYMPTOTIC)


def sign_simes(network: Network, options: Options) -> Outcome:
    return _simes(network, options, pb.PValueRequest.TEST_SIGN)


def _simes(network: Network, options: Options, test: "pb.PValueRequest.Test.ValueType") -> Outcome:
    """Algorithm 3, with Remark 1 as --censor."""
    question = LocalPValue(options, test, len(network.nodes))
    local = network.ask(question)
    asymptotic = any(own[0].asymptotic for own in local)
    sides = [
        PValue.exactly(pvalues.simes([p.value for p in side]), asymptotic=asymptotic)
        for side in zip(*local, strict=True)
    ]
    ks = [question.k(node) for node in network.nodes]
    each = [float(pvalues.bonferroni(own).value) for own in local]
    outcome = _from_p_values(network, options, sides, per_node={"p_levels": ks}, node_p_values=each)

    needed = len(ks) * options.fewest_discoveries
    pairs = zip(network.nodes, ks, strict=True)
    if coarse := [node.name for node, k in pairs if k * options.sides[0][1] < len(ks)]:
        outcome.warnings.append(
            f"--p-levels is below N/alpha at {listing(coarse)}, so no such node can trigger a "
            f"rejection alone. {needed:,} would be enough."
        )
    return outcome
