"""Every method on one synthetic network, scored against the truth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from starfdr.centers.base import Center
from starfdr.deciding import decide
from starfdr.keywords import RunKeywords, Transport
from starfdr.result import Result
from starfdr.simulation import model
from starfdr.simulation.tables import draw_tables
from starfdr_center.methods import METHODS
from starfdr_center.run.options import RunOptions
from starfdr_center.transport.checking import HEALTH_SECONDS
from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.base.errors import InputError, PolicyError
from starfdr_common.kinds.effects import EFFECTS
from starfdr_common.kinds.p_values import P_VALUES
from starfdr_common.kinds.registry import DATA_KINDS
from starfdr_common.kinds.signed import SIGNED
from starfdr_common.kinds.subjects import TABLE

_ROWS_IN_ALL, _LEAST_ROWS = 1000, 10

Truth = dict[str, tuple[Floats, Bools]]


@dataclass(frozen=True)
class ScoredRun:
    """One method's run, or the nodes' refusal. FDP and power are None without a known truth."""

    method: str
    result: Result | None
    fdp: float | None = None
    power: float | None = None
    refusal: str = ""

    def to_dict(self) -> dict[str, Any]:
        base = self.result.to_dict() if self.result else {"method": self.method}
        return base | {"refused": self.result is None, "true_fdp": self.fdp, "power": self.power}


class Demo(NamedTuple):
    """The methods that take a network's data, and the function that runs one of them."""

    methods: list[str]
    run: Callable[[str], ScoredRun]


def _run(truth: Truth, method: str, alpha: Fraction, transport: Transport) -> Result:
    sources = [(name, values) for name, (values, _) in truth.items()]
    given = RunKeywords(method=method, alpha=alpha, transport=transport)
    if EFFECTS in METHODS[method].takes:
        given = replace(given, z="1")
    if TABLE in METHODS[method].takes:
        given = replace(given, outcome=str(sources[0][1].shape[1]))
    return decide(sources, given)


def _score(result: Result, truth: Truth) -> tuple[float | None, float | None]:
    if result.setting == "II":
        return None, None
    signals = [truth[node.name][1] for node in result.nodes]
    if result.setting == "III":
        signals = [np.sum(signals, axis=0) >= result.parameters.get("at_least", 1)]
    true = sum(int(own[n.selected].sum()) for own, n in zip(signals, result.nodes, strict=False))
    found = result.discoveries or 0
    return (found - true) / max(found, 1), true / max(sum(int(own.sum()) for own in signals), 1)


def _unless_refused(line: Callable[[str], ScoredRun], method: str) -> ScoredRun:
    """A site's rules may rule out any method, and the nodes' number or ids one for shared ones."""
    try:
        return line(method)
    except (PolicyError, InputError) as error:
        if isinstance(error, PolicyError) or METHODS[method].setting == "III":
            return ScoredRun(method, None, refusal=str(error))
        raise


def on_loopback(nodes: int, size: int, seed: int, alpha: Fraction) -> Demo:
    """A method for p-values or effects gets the p-values or the z of the same statistics.

    One for raw tables gets tables of 80 features.
    """
    from scipy.special import ndtri

    values, signals = model.draw_network(
        np.random.default_rng(seed), nodes, size, model.SYNTHETIC_MU
    )
    signed = {f"site-{at + 1}": (values[0, at], signals[at]) for at in range(nodes)}
    again = np.random.default_rng(seed)
    p_values = {
        name: model.draw_p_values(again, place, nodes, size, model.SYNTHETIC_MU)
        for place, name in enumerate(signed, 1)
    }

    z_scores = {name: (-ndtri(own), signals) for name, (own, signals) in p_values.items()}

    made, matters = draw_tables(again, nodes, max(_ROWS_IN_ALL // nodes, _LEAST_ROWS))
    tables = {name: (own, matters) for name, own in zip(signed, made, strict=True)}

    def line(method: str) -> ScoredRun:
        truth = {P_VALUES: p_values, EFFECTS: z_scores, TABLE: tables}.get(
            METHODS[method].takes[0], signed
        )
        result = _run(truth, method, alpha, "grpc")
        return ScoredRun(method, result, *_score(result, truth))

    return Demo(list(METHODS), partial(_unless_refused, line))


def through_center(center: Center, alpha: Fraction) -> Demo:
    """Discoveries stay at the nodes. A synthetic node's data follows from its name, though, so the
    run is repeated here, and scored if the two agree."""

    def line(method: str) -> ScoredRun:
        result = Result.of(center.run(RunOptions(method=method, alpha=alpha)))
        if all(node.name.startswith(model.SYNTHETIC_PREFIX) for node in result.nodes):
            truth = {node.name: model.synthetic_node(node.name, node.size) for node in result.nodes}
            again = _run(truth, method, alpha, "memory")
            if again.curves == result.curves and again.discoveries == result.discoveries:
                return ScoredRun(method, result, *_score(again, truth))
        return ScoredRun(method, result)

    nodes = center.status(HEALTH_SECONDS).nodes
    stated = (DATA_KINDS.get(node.data_kind or "") for node in nodes)
    held = next(filter(None, stated), SIGNED)
    methods = [name for name, method in METHODS.items() if held.serves(method.takes)]
    return Demo(methods, partial(_unless_refused, line))
