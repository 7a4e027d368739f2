"""The commands that try the methods on synthetic data: `demo` and `simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from starfdr import simulation
from starfdr.centers import CenterOptions
from starfdr.cli.flags import Json, option, with_flags
from starfdr.display import prose, terminal
from starfdr.display.costs import costs_of
from starfdr.simulation.demo import ScoredRun, on_loopback, through_center
from starfdr_center.methods import METHODS
from starfdr_common.base.errors import UNCONFIRMED_EXIT_CODE, PolicyError
from starfdr_common.kinds.registry import DATA_KINDS
from starfdr_common.methods.aims import AIMS, SETTINGS, setting_words
from starfdr_common.methods.options import AlphaOptions
from starfdr_common.results import ledger


@with_flags(without={"node", "state"})
def demo(
    nodes: Annotated[int, option("Nodes on loopback.", "N", min=1, max=1000)] = 10,
    size: Annotated[int, option("Statistics at each.", "M", min=1, max=10**7)] = 1000,
    seed: Annotated[int, option("The same seed gives the same data.", "S", min=0)] = 0,
    *,
    level: AlphaOptions,
    as_json: Json = False,
    where: CenterOptions,
) -> None:
    if where.center:
        network = through_center(where.open(), level.alpha)
    else:
        network = on_loopback(nodes, size, seed, level.alpha)
    runs = []
    with terminal.progress("Starting") as update:
        for method in network.methods:
            update(f"Running {method}")
            runs.append(network.run(method))
    if as_json:
        terminal.show_json([entry.to_dict() for entry in runs])
    else:
        _show(runs)
    results = [entry.result for entry in runs if entry.result]
    for warning in dict.fromkeys(f"{r.method}: {w}" for r in results for w in r.warnings):
        terminal.warn(warning)
    if not all(result.complete for result in results):
        raise typer.Exit(UNCONFIRMED_EXIT_CODE)


def _table_row(run: ScoredRun) -> list[str]:
    """Return one method's row in the table of all methods. Its costs are for the average node."""
    cost_class, result = METHODS[run.method].cost_class.removesuffix(" a probe"), run.result
    if result is None:
        return [run.method, cost_class, "refused", *["–"] * 5]
    verdict = "signal" if result.reject else "no signal"
    answer = f"{result.discoveries:,} found" if result.reject is None else verdict
    count, (cost, budget, *_) = len(result.nodes), costs_of(result)
    wire = prose.both_ways(cost.wire_bytes_up, cost.wire_bytes_down) or 0
    scores = ["–" if score is None else f"{score:.2f}" for score in (run.fdp, run.power)]
    amounts = [prose.number(amount / count) for amount in (cost.payload_bits, budget, 8 * wire)]
    return [run.method, cost_class, answer, *scores, *amounts]


def _describe_outcome(run: ScoredRun) -> str:
    """Return one method's answer, true FDP and cost, as the end of a sentence."""
    if run.result is None:
        return f"it was refused here. {run.refusal}"
    nodes = run.result.nodes
    bits = prose.number(ledger.total(nodes).payload_bits / len(nodes))
    false = (
        f", {run.fdp:.0%} of them false" if run.fdp is not None and run.result.discoveries else ""
    )
    return f"{run.result.answer}{false}, for {bits} payload bits a node."


def _show(runs: list[ScoredRun]) -> None:
    """Print the recommended method for each aim, and then a table of all methods by setting."""
    results = [run.result for run in runs if run.result]
    if not results:
        message = "The nodes refused every method. `starfdr status` shows what they allow."
        raise PolicyError(f"{message}\n{runs[0].refusal}")
    first = results[0]
    terminal.say(f"{prose.headline(first)}.\n", "bold")
    terminal.show_costs(first)
    by_method = {run.method: run for run in runs}
    for key, aim in AIMS.items():
        advice = {
            **{k.default_method: f"With {k.words}, take" for k in DATA_KINDS.values()},
            aim.recommended: "Take",
        }
        recommended = [name for name in by_method if name in advice and METHODS[name].aim == key]
        if recommended:
            terminal.say(f"\n{aim.wording} {aim.hint}", "bold")
        for name in recommended:
            terminal.say(f"{advice[name]} {name}: {_describe_outcome(by_method[name])}")
    terminal.say("\nFor researchers, all methods follow. docs/methods.md says when to take which.")
    headers = ["method", "class", "answer", "true\nFDP", "power", "payload\nbits", "budget\nbits"]
    for setting in SETTINGS:
        if rows := [_table_row(run) for run in runs if METHODS[run.method].setting == setting]:
            terminal.say(f"\n{setting_words(setting)}", "bold")
            terminal.show_table([*headers, "wire\nbits"], rows, left=2)
    terminal.say(
        "\nBits are for the average node. Wire bits include HTTP/2 and connection set-up.\n"
        "One run's FDP may exceed alpha: the guarantee is on its average.\n"
        "On real data, choose the method first. Picking the best after looking voids it.",
        "dim",
    )


@with_flags()
def simulate(
    out: Annotated[Path, option("The folder for the CSV files and the figures.", "DIR")],
    given: simulation.StudyOptions,
) -> None:
    with terminal.progress("Starting") as update:

        def on_progress(done: int, total: int) -> None:
            update(f"Simulating: {done:,} of {total:,} batches.")

        written = simulation.simulate(out, **given.keywords(on_progress=on_progress))
    for path in written:
        terminal.say(f"Wrote {path}")
