"""Setting III: every node holds the same hypotheses, and each is tested across all of them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from starfdr_center.methods.outcome import Cuts, Outcome, directed, make_curve, smallest_estimate
from starfdr_center.network import Network
from starfdr_center.options import Options
from starfdr_center.questions import Quantize
from starfdr_center.summary import Shared
from starfdr_common.arrays import Bools, Floats, Ints
from starfdr_common.messages import packed
from starfdr_common.packing import pack_positions
from starfdr_common.stats import sequential
from starfdr_common.stats.bc import tails_of
from starfdr_common.stats.levels import sum_levels


def _ask_levels(network: Network, question: Quantize) -> tuple[list[Ints], list[int]]:
    levels = network.ask(question)
    return levels, [question.q(node) for node in network.nodes]


def _broadcast(outcome: Outcome, selected: dict[int, Bools], means: Floats, nodes: int) -> Outcome:
    """Add the selected hypotheses. One selected both ways keeps the direction of its mean."""
    signs = np.zeros(len(means), dtype=np.int8)
    for sign, chosen in selected.items():
        signs[chosen & ((signs == 0) | (sign * means > 0))] = sign
    sets = {}
    for sign in selected:
        members, width = pack_positions(np.flatnonzero(signs == sign), len(signs))
        sets[sign] = {"members": packed(members), "gap_width": width}
    places = np.flatnonzero(signs)
    return replace(
        outcome,
        rules=[{"hypotheses": directed(sets)}] * nodes,
        discoveries=len(places),
        node_discoveries=[len(places)] * nodes,
        shared=Shared(places, signs[places], means[places]),
    )


def _mean_levels(levels: Sequence[Ints], qs: Sequence[int]) -> Floats:
    """Summed in integers and divided once, so that exact zeros and ties survive."""
    sums, denominator = sum_levels(levels, qs)
    return sums / (denominator * len(qs))


def averaged_bc(network: Network, options: Options) -> Outcome:
    """Algorithm 4."""
    levels, qs = _ask_levels(network, Quantize(options))
    means = _mean_levels(levels, qs)
    cuts = Cuts.of(tails_of(means), options, "mean level / q")
    selected = {sign: sign * means >= threshold for sign, threshold in cuts.thresholds.items()}
    return _broadcast(cuts.outcome([], [], per_node={"levels": qs}), selected, means, len(qs))


def _on_signs(
    levels: Sequence[Ints],
    qs: Sequence[int],
    options: Options,
    axis: str,
    rule: Callable[[list[Fraction], Ints, Fraction], sequential.Selection],
) -> Outcome:
    """Apply a rule to each hypothesis's sign-test p-value across the nodes."""
    counts = {sign: np.zeros(len(levels[0]), dtype=np.int64) for sign in (1, -1)}
    for own in levels:
        counts[1] += own > 0
        counts[-1] += own < 0
    selected, curves = {}, []
    for sign, alpha in options.sides:
        found = rule(*sequential.sign_p_values(counts[sign], counts[-sign]), alpha)
        selected[sign] = found.selected
        curves.append(make_curve(sign, alpha, axis, found.stops, found.estimates, found.stop))
    nothing = not any(chosen.any() for chosen in selected.values())
    outcome = Outcome(
        rules=[],
        thresholds={curve.direction: curve.chosen for curve in curves},
        curves=curves,
        per_node={"levels": list(qs)},
        explanation=smallest_estimate(curves) if nothing else None,
    )
    return _broadcast(outcome, selected, _mean_levels(levels, qs), len(qs))


def sign_bh(network: Network, options: Options) -> Outcome:
    signs, qs = _ask_levels(network, Quantize(options, only_signs=True))
    return _on_signs(signs, qs, options, "p-value", sequential.benjamini_hochberg)


def _seqstep(network: Network, options: Options, *, selective: bool) -> Outcome:
    levels, qs = _ask_levels(network, Quantize(options))
    order, denominator = sum_levels([np.abs(own) for own in levels], qs)

    def rule(distinct: list[Fraction], places: Ints, alpha: Fraction) -> sequential.Selection:
        found = sequential.seqstep(
            order, distinct, places, alpha, options.cutoff, selective=selective
        )
        return replace(found, stops=found.stops / (denominator * len(qs)))

    return _on_signs(levels, qs, options, "mean unsigned level / q", rule)


sign_seqstep = partial(_seqstep, selective=False)
sign_selective_seqstep = partial(_seqstep, selective=True)
