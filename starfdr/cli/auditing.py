"""The command `audit`."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from starfdr.cli.flags import Json
from starfdr.showing import terminal
from starfdr_common.text import counted
from starfdr_node.disclosure import Disclosure, disclosures

_UNCOUNTED = (
    "A repeated answer counts once. Each run also told the center the number of statistics,\n"
    "and unless it was masked, that of discoveries, and digests of the data and its ids.\n"
    "Few bits are not privacy: docs/site.md says what they reveal."
)


def audit(
    place: Annotated[
        Path, typer.Argument(help="The node's --out, or one audit log.", metavar="DIR")
    ],
    as_json: Json = False,
) -> None:
    found, warnings = disclosures(place)
    if as_json:
        terminal.show_json([asdict(entry) for entry in found])
    elif found:
        for _, entries in groupby(found, lambda entry: (entry.node, entry.dataset)):
            _show_dataset(list(entries))
        terminal.say(_UNCOUNTED, "dim")
    else:
        terminal.say("These logs hold no run.")
    for warning in warnings:
        terminal.warn(warning)


def _against_raw(bits: int, raw_bits: int | None) -> str:
    if not (bits and raw_bits):
        return counted(bits, "bit")
    share = (
        f"{100 * bits / raw_bits:.2g}" if bits < raw_bits / 10 else f"{100 * bits / raw_bits:,.0f}"
    )
    return f"{counted(bits, 'bit')}, {share}% of what the raw values would take"


def _show_dataset(entries: Sequence[Disclosure]) -> None:
    first = entries[0]
    is_served = first.dataset_bits or first.statistics is not None
    unnamed = "The file" if is_served else "Calls for no dataset"
    title = f"The dataset {first.dataset!r}" if first.dataset else unnamed
    terminal.say(f"{title} at the node {first.node!r}", "bold")
    if first.statistics is not None:
        size = counted(first.statistics, "statistic")
        has = f"Its {first.versions} versions together had" if first.versions > 1 else "It has"
        terminal.say(f"{has} {size}, whose raw values would take {first.raw_bits:,} bits.")
    elif first.dataset_bits:
        terminal.say("These logs do not give its size. Raw values would take 64 bits each.")
    cap = "" if first.lifetime_bits is None else f" Its lifetime_bits is {first.lifetime_bits:,}."
    terminal.say(f"What has left in all: {_against_raw(first.dataset_bits, first.raw_bits)}.{cap}")
    for entry in entries:
        days = " to ".join(dict.fromkeys([entry.first[:10], entry.last[:10]]))
        refused = f", {counted(entry.refusals, 'refusal')}" * bool(entry.refusals)
        masked = f", {entry.masked_runs:,} masked" * bool(entry.masked_runs)
        drew = _against_raw(entry.bits, entry.raw_bits) if entry.bits else "nothing"
        who = entry.analyst or "Callers without an analyst's name"
        terminal.say(
            f"\n  {who} ({counted(entry.runs, 'run')}{masked}{refused}, {days}) drew {drew}."
        )
        for words, bits in entry.left.items():
            terminal.say(f"    {bits:>11,} bits: {words}")
        if repeated := entry.sent_bits - entry.bits:
            terminal.say(f"    Repeats of these answers took another {counted(repeated, 'bit')}.")
    terminal.say("")
