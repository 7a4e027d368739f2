"""The command `audit`, which reports what has left a site."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import Annotated

from starfdr.cli.flags import Json, argument
from starfdr.display import terminal
from starfdr_common.base.text import counted
from starfdr_node.records.disclosure import Disclosure, disclosures

_FOOTNOTE = (
    "A repeated answer counts once. Each run also told the center the number of statistics,\n"
    "and unless it was masked, any doubts, and digests of the data and its ids.\n"
    "What an approval tells is not counted in bits.\n"
    "Few bits are not privacy: a file can leave whole in far fewer bits than it takes on disk.\n"
    "docs/privacy.md and docs/operating.md say what each answer reveals."
)


def audit(
    place: Annotated[Path, argument("The node's --out, or one audit log.", "DIR")],
    as_json: Json = False,
) -> None:
    entries, warnings = disclosures(place)
    if as_json:
        terminal.show_json([asdict(entry) for entry in entries])
    elif entries:
        for _, of_dataset in groupby(entries, lambda entry: (entry.node, entry.dataset)):
            _show_dataset(list(of_dataset))
        terminal.say(_FOOTNOTE, "dim")
    else:
        terminal.say("These logs hold no run.")
    for warning in warnings:
        terminal.warn(warning)


def _show_dataset(entries: Sequence[Disclosure]) -> None:
    """Print the totals of one dataset, and then what each analyst drew from it."""
    first = entries[0]
    is_served = first.dataset_bits or first.statistics is not None
    unnamed = "The file" if is_served else "Calls for no dataset"
    title = f"The dataset {first.dataset!r}" if first.dataset else unnamed
    terminal.say(f"{title} at the node {first.node!r}", "bold")
    if first.statistics is not None:
        size = counted(first.statistics, "statistic")
        subject = f"Its {first.versions} versions together had" if first.versions > 1 else "It has"
        terminal.say(f"{subject} {size}.")
    cap = "" if first.lifetime_bits is None else f" Its lifetime_bits is {first.lifetime_bits:,}."
    terminal.say(f"What has left in all: {counted(first.dataset_bits, 'bit')}.{cap}")
    if first.could_give:
        terminal.say("The center could learn as much as:")
    for words in first.could_give:
        terminal.say(f"  - {words}")
    for entry in entries:
        days = " to ".join(dict.fromkeys([entry.first[:10], entry.last[:10]]))
        refused = f", {counted(entry.refusals, 'refusal')}" if entry.refusals else ""
        masked = f", {entry.masked_runs:,} masked" if entry.masked_runs else ""
        amount = counted(entry.bits, "bit") if entry.bits else "nothing"
        analyst = entry.analyst or "Callers without an analyst's name"
        terminal.say(
            f"\n  {analyst} ({counted(entry.runs, 'run')}{masked}{refused}, {days}) drew {amount}."
        )
        for key in entry.keys:
            terminal.say(f"    It asked with the key {key}.")
        for words, bits in entry.left.items():
            terminal.say(f"    {counted(bits, 'bit'):>16}: {words}")
        if repeated := entry.sent_bits - entry.bits:
            terminal.say(f"    Repeats of these answers took another {counted(repeated, 'bit')}.")
    terminal.say("")
