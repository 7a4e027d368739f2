"""The study's unit of parallel work: a seeded batch of trials at one point."""

from collections.abc import Sequence

import numpy as np

from starfdr.keywords import RunKeywords
from starfdr.local_nodes.sources import named_sources
from starfdr.runner import decide
from starfdr.simulation.batch import BATCHED
from starfdr.simulation.study import FITTED, METHODS, Point
from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.methods.options import DEFAULT_AT_LEAST

Measures = dict[tuple[str, str], Floats]

# Only exact-bc's cost depends on the draw, so only it needs more than one measurement.
_RUNS_FOR_BITS = {"exact-bc": 30}


def fdp_and_power(selected: Bools, signals: Bools, at_least: int = 1) -> tuple[Floats, Floats]:
    """Return the false discovery proportion and the power in each trial.

    `signals` has shape (nodes, n), and `selected` has shape (trials, nodes, n). For shared
    hypotheses, `selected` has shape (trials, n), and a signal must be one at `at_least` nodes.
    """
    if selected.ndim == 2:
        signals = signals.sum(axis=0) >= at_least
    flat = selected.reshape(len(selected), -1)
    found, true = flat.sum(axis=1), (flat & signals.ravel()).sum(axis=1)
    return (found - true) / np.maximum(found, 1), true / max(signals.sum(), 1)


def run_batch(
    point: Point, seed: Sequence[int], trials: int, measure_bits: bool, fits: bool = True
) -> Measures:
    """Run every method on a batch of trials, and return the values by (method, measure).

    The measures are "error" and "power" for each trial. With `measure_bits`, "bits" is added from
    the ledger of real runs. Without `fits`, the slow methods that fit a model are skipped.
    """
    rng = np.random.default_rng(seed)
    values, signals = point.draw(rng, trials)
    null = point.draw(rng, trials, null=True)[0] if point.experiment == 2 else None
    measures: Measures = {}
    for method in METHODS[point.experiment]:
        if method in FITTED and not fits:
            continue
        outcome = BATCHED[method](values, point)
        if null is None:
            at_least = DEFAULT_AT_LEAST if method == "replicated-bc" else 1
            error, power = fdp_and_power(outcome, signals, at_least)
        else:
            error, power = BATCHED[method](null, point).astype(float), outcome.astype(float)
        measures[method, "error"], measures[method, "power"] = error, power
        if measure_bits:
            draws = values[: _RUNS_FOR_BITS.get(method, 1)]
            bits = [_payload_bits(draw, point, method) for draw in draws]
            measures[method, "bits"] = np.array(bits)
    return measures


def _payload_bits(draw: Floats, point: Point, method: str) -> float:
    """Run the method on one trial's data, and return the mean payload bits of a node."""
    result = decide(named_sources(draw), RunKeywords(transport="memory", **point.options(method)))
    return sum(node.payload_bits for node in result.nodes) / len(result.nodes)
