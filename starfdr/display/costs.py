"""What a run sent: in one line, and as bars on one linear scale."""

from typing import NamedTuple

from starfdr.display import prose
from starfdr_center.methods import METHODS
from starfdr_common.base.text import counted
from starfdr_common.reports.report import report_of
from starfdr_common.results import ledger
from starfdr_common.results.summary import Summary


class Bar(NamedTuple):
    """One amount in the chart. `width` is a percentage of the longest."""

    label: str
    note: str
    amount: str
    width: float


class Costs(NamedTuple):
    total: ledger.Cost
    budget_bits: int
    cost_class: str
    sent: list[Bar]
    compared: list[Bar]
    raw_bytes: int

    def __str__(self) -> str:
        sent, raw = counted(self.total.payload_bits, "bit"), 8 * self.raw_bytes
        budget = f"The method's budget is {self.budget_bits:,}, in the class {self.cost_class}."
        return f"Sent {sent}, where the raw data takes {raw:,}. {budget} See --costs."


def costs_of(result: Summary) -> Costs:
    cost = ledger.total(result.nodes)
    budget = sum(node.budget_bits for node in result.nodes)
    wire = prose.both_ways(cost.wire_bytes_up, cost.wire_bytes_down)
    raw = report_of(result).raw_bytes()
    sent = [
        ("Payload", "what the sites said about their data", cost.payload_bits / 8),
        ("Messages", "all of them, both ways", cost.message_bytes_up + cost.message_bytes_down),
        *([] if wire is None else [("Wire", "with HTTP/2, any TLS, and set-up", wire)]),
    ]
    compared: list[tuple[str, str, float]] = [
        ("Budget", "the most that the payload may take", budget / 8),
        ("Raw statistics", "what they would take, at 8 bytes a number", raw),
    ]
    longest = max(amount for _, _, amount in sent + compared)

    def bars(rows: list[tuple[str, str, float]]) -> list[Bar]:
        return [Bar(a, b, prose.size_in_bytes(n), 100 * n / longest) for a, b, n in rows]

    cost_class = METHODS[result.method].cost_class
    if result.seal:  # It has no probes.
        cost_class = cost_class.removesuffix(" a probe")
    return Costs(cost, budget, cost_class, bars(sent), bars(compared), raw)
