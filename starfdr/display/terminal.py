"""Results for a person at a terminal. Names always go in as plain text, never as markup."""

import json
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from starfdr.display import prose
from starfdr.display.costs import costs_of
from starfdr_common.base.text import counted, printable
from starfdr_common.reports.listing import Listing
from starfdr_common.reports.report import report_of
from starfdr_common.results import ledger
from starfdr_common.results.summary import Summary

_MOST_NODES = 50
_QUIET_SECONDS = 2.0
_USUAL_ALPHAS = (0.001, 0.01, 0.05, 0.1, 0.2)


def _console(*, stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 1000  # A pipe has no width, and cut numbers would be wrong ones.
    return console


def say(text: str, style: str = "", *, stderr: bool = False) -> None:
    lines = "\n".join(printable(line) for line in text.split("\n"))
    _console(stderr=stderr).print(Text(lines, style), soft_wrap=True)


def warn(text: str) -> None:
    say(f"Warning: {text}", "yellow", stderr=True)


def show_json(value: Any) -> None:
    print(json.dumps(value, allow_nan=False))


def show_table(
    headers: Sequence[str], rows: Sequence[Sequence[str]], *, left: int = 1, footer: bool = False
) -> None:
    """Print a table whose first `left` columns hold text. A `footer` is the last row, set apart."""
    table = Table(
        box=box.SIMPLE, show_edge=False, pad_edge=False, show_footer=footer, padding=(0, 1, 0, 0)
    )
    for at, header in enumerate(headers):
        last = Text(rows[-1][at]) if footer else ""
        table.add_column(
            Text(header), last, justify="left" if at < left else "right", overflow="fold"
        )
    for row in rows[:-1] if footer else rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    _console().print(table)


def show_result(result: Summary, top: Listing, *, with_costs: bool, is_written: bool) -> None:
    report = report_of(result)
    say(prose.headline(result) + ".", "bold")
    if model := report.model():
        say(model)
    say(result.explanation or prose.guarantee(result))
    if both := report.both_directions():
        say(both)
    if masked := prose.masking(result):
        say(masked)
    if usual := [at for at in (result.by_level or [])[:-1] if at.alpha in _USUAL_ALPHAS]:
        counts = ", ".join(f"{at.discoveries:,} at {at.alpha:g}" for at in usual)
        say(f"At lower alphas: {counts}. --json has them all.")
    if top.rows:
        say("")
        show_table(top.headers, top.rows, left=top.numeric.index(True))
    say("")
    if top.rows and top.legend:
        say(top.legend)
    if result.discoveries:
        say(prose.whereabouts(result, len(top.rows), top.known, is_written=is_written))
    if sites := report.site_table():
        say("")
        show_table(sites.headers, sites.rows[:_MOST_NODES])
        say("")
    facts = [counted(result.rounds, "round"), f"{result.seconds:.2f} s", f"run {result.run_id}"]
    facts += [f"asked by {result.analyst}"] if result.analyst else []
    line = ", ".join(filter(None, [report.exact_threshold(), *facts]))
    say(line[0].upper() + line[1:] + ".")
    say(str(costs_of(result)))
    if with_costs:
        say("")
        show_costs(result)


def show_costs(result: Summary) -> None:
    def cells(cost: ledger.Cost, size: int, found: int | None, budget: int) -> list[str]:
        messages = cost.message_bytes_up + cost.message_bytes_down
        wire = prose.both_ways(cost.wire_bytes_up, cost.wire_bytes_down)
        return [prose.number(n) for n in (size, found, cost.payload_bits, budget, messages, wire)]

    nodes = result.nodes
    rows = [
        [
            node.name if node.delivered else f"{node.name} (unconfirmed)",
            *cells(node, node.size, None if result.shared else node.discoveries, node.budget_bits),
        ]
        for node in nodes[:_MOST_NODES]
    ]
    if len(nodes) > _MOST_NODES:
        rows.append([f"{len(nodes) - _MOST_NODES:,} more: see --json", *[""] * 6])
    size, budget = sum(n.size for n in nodes), sum(n.budget_bits for n in nodes)
    rows.append(["all", *cells(ledger.total(nodes), size, result.discoveries, budget)])
    costs = ["payload_bits", "budget_bits", "message_bytes", "wire_bytes"]
    show_table(["node", "size", "discoveries", *costs], rows, footer=True)
    raw = report_of(result).raw_bytes()
    say(f"Bytes count both directions. The raw statistics would take {raw:,} bytes.", "dim")


@contextmanager
def progress(first: str) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows progress: live on a terminal, and elsewhere now and then."""
    if sys.stderr.isatty():
        with _console(stderr=True).status(Text(printable(first))) as status:
            yield lambda text: status.update(Text(printable(text)))
        return
    last = time.monotonic()

    def update(text: str) -> None:
        nonlocal last
        if time.monotonic() - last > _QUIET_SECONDS:
            last = time.monotonic()
            say(text, stderr=True)

    yield update
