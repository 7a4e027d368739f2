"""A result as HTML: a self-contained page, and a short form for notebooks."""

import math
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from starfdr.showing import prose
from starfdr_center.methods import METHODS, setting_words
from starfdr_center.results import ledger
from starfdr_center.results.summary import Summary
from starfdr_common.files import write_file
from starfdr_common.text import counted, printable


class Bar(NamedTuple):
    """`width` is a percentage, on a logarithmic scale."""

    label: str
    note: str
    amount: str
    width: float
    measured: bool


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("starfdr.showing.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": prose.number, "printable": printable, "counted": counted}
    return environment


def _bars(result: Summary) -> list[Bar]:
    cost, nodes = ledger.total(result.nodes), result.nodes
    known = METHODS.get(result.method)
    messages = cost.message_bytes_up + cost.message_bytes_down
    wire = prose.both_ways(cost.wire_bytes_up, cost.wire_bytes_down)
    budget = sum(node.budget_bits for node in nodes) / 8
    layers = [
        ("Payload", "the statistical content that nodes sent", cost.payload_bits / 8, True),
        ("Budget", f"the most that {known.cost_class if known else 'it'} allows", budget, False),
        ("Messages", "every message, in both directions", messages, True),
        ("Wire", "TCP payload, with HTTP/2, TLS and set-up", wire, True),
        ("Everything", "all statistics at 8 bytes each", 8 * sum(n.size for n in nodes), False),
    ]
    longest = math.log1p(max(amount or 0 for _, _, amount, _ in layers))
    return [
        Bar(label, note, prose.size_in_bytes(amount), 100 * math.log1p(amount) / longest, measured)
        for label, note, amount, measured in layers
        if amount is not None
    ]


def _context(result: Summary) -> dict[str, Any]:
    return {
        "result": result,
        "prose": prose,
        "total": ledger.total(result.nodes),
        "most": max([node.discoveries or 0 for node in result.nodes] + [1]),
        "own_thresholds": any(node.threshold is not None for node in result.nodes),
        "own_p_values": any(node.p_value is not None for node in result.nodes),
    }


def notebook_html(result: Summary) -> str:
    return _templates().get_template("notebook.html").render(_context(result))


def write_report(result: Summary, path: Path) -> None:
    from starfdr.showing.report.charts import chart

    page = _templates().get_template("page.html")
    more = {
        "question": setting_words(result.setting),
        "bars": _bars(result),
        "chart": chart(result),
    }
    write_file(path, page.render(_context(result) | more).encode(errors="backslashreplace"))
