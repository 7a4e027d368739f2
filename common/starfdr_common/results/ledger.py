"""What was really sent, in three layers, for each node and for each round."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, Self


@dataclass(frozen=True, kw_only=True)
class Cost:
    """What was sent. Up is from node to center. Without sockets, wire bytes are None."""

    payload_bits: int = 0
    message_bytes_up: int = 0
    message_bytes_down: int = 0
    wire_bytes_up: int | None = None
    wire_bytes_down: int | None = None

    def layers(self) -> dict[str, Any]:
        return {layer: getattr(self, layer) for layer in LAYERS}

    def plus(self, extra: "Cost", times: int = 1) -> Self:
        amounts = {layer: amount for layer, amount in extra.layers().items() if amount is not None}
        sums = {layer: (getattr(self, layer) or 0) + times * n for layer, n in amounts.items()}
        return replace(self, **sums)


LAYERS = tuple(layer.name for layer in fields(Cost))


def total(costs: Iterable[Cost]) -> Cost:
    listed, sums = list(costs), {}
    for layer in LAYERS:
        if known := [amount for cost in listed if (amount := getattr(cost, layer)) is not None]:
            sums[layer] = sum(known)
    return Cost(**sums)


@dataclass(frozen=True, kw_only=True)
class Round(Cost):
    """One exchange with the nodes. Its costs are totals over them."""

    number: int
    step: str
    nodes: int
    seconds: float
