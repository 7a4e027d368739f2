"""What was really sent, in three layers, for each node and for each round."""

from collections.abc import Iterable
from dataclasses import dataclass, fields


@dataclass(kw_only=True)
class Cost:
    """Up is from node to center. Wire bytes are None where there are no sockets."""

    payload_bits: int = 0
    message_bytes_up: int = 0
    message_bytes_down: int = 0
    wire_bytes_up: int | None = None
    wire_bytes_down: int | None = None


LAYERS = tuple(layer.name for layer in fields(Cost))


def total(costs: Iterable[Cost]) -> Cost:
    listed, summed = list(costs), Cost()
    for layer in LAYERS:
        known = [amount for cost in listed if (amount := getattr(cost, layer)) is not None]
        if known:
            setattr(summed, layer, sum(known))
    return summed


def add(cost: Cost, extra: Cost, times: int = 1) -> None:
    for layer in LAYERS:
        if (amount := getattr(extra, layer)) is not None:
            setattr(cost, layer, (getattr(cost, layer) or 0) + times * amount)


@dataclass(kw_only=True)
class Round(Cost):
    """One exchange with the nodes. Its costs are totals over them."""

    number: int
    step: str
    nodes: int
    seconds: float
