"""The demo: every method run on one synthetic network, and scored against the known truth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from starfdr.centers.base import Center
from starfdr.keywords import RunKeywords, Transport
from starfdr.result import Result
from starfdr.runner import decide
from starfdr.simulation import model
from starfdr.simulation.tables import draw_tables
from starfdr_center.methods import METHODS
from starfdr_center.run.options import RunOptions
from starfdr_center.transport.status import HEALTH_SECONDS
from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.base.errors import InputError, PolicyError
from starfdr_common.kinds.associations import ASSOCIATIONS
from starfdr_common.kinds.effects import EFFECTS
from starfdr_common.kinds.p_values import P_VALUES
from starfdr_common.kinds.registry import DATA_KINDS
from starfdr_common.kinds.signed import SIGNED
from starfdr_common.kinds.subjects import TABLE

_ROWS_IN_ALL, _LEAST_ROWS = 1000, 10

# Each node's data, and the mask of its true signals.
Truth = dict[str, tuple[Floats, Bools]]


@dataclass(frozen=True)
class ScoredRun:
    """One method's result, or the nodes' refusal. FDP and power are None without a known truth."""

    method: str
    result: Result | None
    fdp: float | None = None
    power: float | None = None
    refusal: str = ""

    def to_dict(self) -> dict[str, Any]:
        """Return the result's JSON object, with the true FDP and the power added."""
        base = self.result.to_dict() if self.result else {"method": self.method}
        return base | {"refused": self.result is None, "true_fdp": self.fdp, "power": self.power}


class Demo(NamedTuple):
    """The methods that suit a network's data, and the function that runs and scores one of them."""

    methods: list[str]
    run: Callable[[str], ScoredRun]


def _run(truth: Truth, method: str, alpha: Fraction, transport: Transport) -> Result:
    """Run one method on temporary nodes that hold the synthetic data."""
    sources = [(name, values) for name, (values, _) in truth.items()]
    options = RunKeywords(method=method, alpha=alpha, transport=transport)
    if EFFECTS in METHODS[method].takes:
        options = replace(options, z="1")
    if METHODS[method].takes[0] in (TABLE, ASSOCIATIONS):
        options = replace(options, outcome=str(sources[0][1].shape[1]))
    return decide(sources, options)


def _score(result: Result, truth: Truth) -> tuple[float | None, float | None]:
    """Return the result's true FDP and power, or None for both if the method is a global test."""
    if result.setting == "II":
        return None, None
    signals = [truth[node.name][1] for node in result.nodes]
    if result.setting == "III":
        signals = [np.sum(signals, axis=0) >= result.parameters.get("at_least", 1)]
    true = sum(int(mask[n.selected].sum()) for mask, n in zip(signals, result.nodes, strict=False))
    found = result.discoveries or 0
    return (found - true) / max(found, 1), true / max(sum(int(mask.sum()) for mask in signals), 1)


def _run_or_refusal(run_and_score: Callable[[str], ScoredRun], method: str) -> ScoredRun:
    """Run a method, and return its refusal if this network cannot run it.

    A site's rules may forbid any method. A method for shared hypotheses may also be impossible with
    these nodes' number or ids.
    """
    try:
        return run_and_score(method)
    except (PolicyError, InputError) as error:
        if isinstance(error, PolicyError) or METHODS[method].setting == "III":
            return ScoredRun(method, None, refusal=str(error))
        raise


def on_loopback(nodes: int, size: int, seed: int, alpha: Fraction) -> Demo:
    """Return the demo for synthetic nodes that are started here, and called over gRPC.

    A method for p-values or effects gets the p-values or z-scores of the same statistics. A method
    for raw tables gets tables of 80 features, which for associations are independent.
    """
    from scipy.special import ndtri

    values, signals = model.draw_network(
        np.random.default_rng(seed), nodes, size, model.SYNTHETIC_MU
    )
    signed = {f"site-{index + 1}": (values[0, index], signals[index]) for index in range(nodes)}
    rng = np.random.default_rng(seed)
    p_values = {
        name: model.draw_p_values(rng, position, nodes, size, model.SYNTHETIC_MU)
        for position, name in enumerate(signed, 1)
    }

    z_scores = {name: (-ndtri(p), signals) for name, (p, signals) in p_values.items()}

    def tables(**shape: Any) -> Truth:
        drawn, matters = draw_tables(rng, nodes, max(_ROWS_IN_ALL // nodes, _LEAST_ROWS), **shape)
        return {name: (table, matters) for name, table in zip(signed, drawn, strict=True)}

    truths = {P_VALUES: p_values, EFFECTS: z_scores, TABLE: tables()}
    truths[ASSOCIATIONS] = tables(correlation=0)

    def run_and_score(method: str) -> ScoredRun:
        truth = truths.get(METHODS[method].takes[0], signed)
        result = _run(truth, method, alpha, "grpc")
        return ScoredRun(method, result, *_score(result, truth))

    return Demo(list(METHODS), partial(_run_or_refusal, run_and_score))


def through_center(center: Center, alpha: Fraction) -> Demo:
    """Return the demo for the nodes of a running center.

    Discoveries stay at the nodes, so a run cannot be scored directly. But a synthetic node's data
    follows from its name. The run is therefore repeated locally, and scored if the two agree.
    """

    def run_and_score(method: str) -> ScoredRun:
        result = Result.of(center.run(RunOptions(method=method, alpha=alpha)))
        if all(node.name.startswith(model.SYNTHETIC_PREFIX) for node in result.nodes):
            truth = {node.name: model.synthetic_node(node.name, node.size) for node in result.nodes}
            local = _run(truth, method, alpha, "memory")
            if local.curves == result.curves and local.discoveries == result.discoveries:
                return ScoredRun(method, result, *_score(local, truth))
        return ScoredRun(method, result)

    nodes = center.status(HEALTH_SECONDS).nodes
    stated = (DATA_KINDS.get(node.data_kind or "") for node in nodes)
    kind = next(filter(None, stated), SIGNED)
    methods = [name for name, method in METHODS.items() if kind.serves(method.takes)]
    return Demo(methods, partial(_run_or_refusal, run_and_score))
