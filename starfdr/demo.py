"""Every method on one synthetic network, scored against the truth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from starfdr import api, model, prose, terminal
from starfdr.client import Client
from starfdr.result import Result
from starfdr_center import ledger
from starfdr_center.methods import METHODS, SETTINGS
from starfdr_center.options import Options
from starfdr_common.arrays import Bools, Floats
from starfdr_common.errors import PolicyError

Truth = dict[str, tuple[Floats, Bools]]


@dataclass(frozen=True)
class Line:
    """One method's run, or the nodes' refusal. FDP and power are None without a known truth."""

    method: str
    result: Result | None
    fdp: float | None = None
    power: float | None = None

    def to_dict(self) -> dict[str, Any]:
        base = self.result.to_dict() if self.result else {"method": self.method}
        return base | {"refused": self.result is None, "true_fdp": self.fdp, "power": self.power}


def _run(truth: Truth, method: str, alpha: str, transport: str) -> Result:
    sources = [(name, values) for name, (values, _) in truth.items()]
    return api.decide(sources, method=method, alpha=alpha, transport=transport)


def _score(result: Result, truth: Truth) -> tuple[float | None, float | None]:
    if result.setting == "II":
        return None, None
    signals = [truth[node.name][1] for node in result.nodes]
    if result.setting == "III":
        signals = [np.any(signals, axis=0)]
    true = sum(int(own[n.selected].sum()) for own, n in zip(signals, result.nodes, strict=False))
    found = result.discoveries or 0
    return (found - true) / max(found, 1), true / max(sum(int(own.sum()) for own in signals), 1)


def on_loopback(nodes: int, size: int, seed: int, alpha: str) -> Callable[[str], Line]:
    values, signals = model.draw_network(
        np.random.default_rng(seed), nodes, size, model.SYNTHETIC_MU
    )
    truth = {f"site-{at + 1}": (values[0, at], signals[at]) for at in range(nodes)}

    def line(method: str) -> Line:
        result = _run(truth, method, alpha, "grpc")
        return Line(method, result, *_score(result, truth))

    return line


def through_center(client: Client, alpha: str) -> Callable[[str], Line]:
    """Discoveries stay at the nodes. A synthetic node's data follows from its name, though, so the
    run is repeated here, and scored if the two agree."""

    def line(method: str) -> Line:
        try:
            result = Result.of(client.summary_of(Options.parse(method=method, alpha=alpha), None))
        except PolicyError:
            return Line(method, None)
        if all(node.name.startswith(model.SYNTHETIC_PREFIX) for node in result.nodes):
            truth = {node.name: model.synthetic_node(node.name, node.size) for node in result.nodes}
            again = _run(truth, method, alpha, "memory")
            if again.curves == result.curves and again.discoveries == result.discoveries:
                return Line(method, result, *_score(again, truth))
        return Line(method, result)

    return line


def _cells(line: Line) -> list[str]:
    cost_class, result = METHODS[line.method].cost_class.removesuffix(" a probe"), line.result
    if result is None:
        return [line.method, cost_class, "refused", *["–"] * 5]
    verdict = "signal" if result.reject else "no signal"
    answer = f"{result.discoveries:,} found" if result.reject is None else verdict
    count, cost = len(result.nodes), ledger.total(result.nodes)
    budget = sum(node.budget_bits for node in result.nodes)
    wire = prose.both_ways(cost.wire_bytes_up, cost.wire_bytes_down) or 0
    scores = ["–" if score is None else f"{score:.2f}" for score in (line.fdp, line.power)]
    amounts = [prose.number(amount / count) for amount in (cost.payload_bits, budget, 8 * wire)]
    return [line.method, cost_class, answer, *scores, *amounts]


def show(lines: list[Line]) -> None:
    results = [line.result for line in lines if line.result]
    if not results:
        raise PolicyError("The nodes refused every method. `starfdr status` shows what they allow.")
    first = results[0]
    terminal.say(f"{prose.headline(first)}.\n", "bold")
    terminal.show_costs(first)
    headers = ["method", "class", "answer", "true\nFDP", "power", "payload\nbits", "budget\nbits"]
    for setting, question in SETTINGS.items():
        terminal.say(f"\nSetting {setting}: {question}", "bold")
        rows = [_cells(line) for line in lines if METHODS[line.method].setting == setting]
        terminal.show_table([*headers, "wire\nbits"], rows, left=2)
    terminal.say(
        "\nBits are for the average node. Wire bits include HTTP/2 and connection set-up.\n"
        "One run's FDP may exceed alpha: the guarantee is on its average.\n"
        "On real data, choose the method first. Picking the best after looking voids it.",
        "dim",
    )
