"""The commands that make or fetch a result: run, runs, resume and abandon."""

from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from starfdr import runner
from starfdr.centers import CenterOptions
from starfdr.cli.flags import Json, ShowCosts, argument, option, with_flags
from starfdr.display import terminal
from starfdr.keywords import HypothesesOptions, RunKeywords
from starfdr.local_nodes.sources import named_sources
from starfdr.outputs import Outputs
from starfdr.result import Result, top_of
from starfdr_center.run.options import TimeoutOptions
from starfdr_center.storage.history import RunEntry
from starfdr_common.base.errors import UNCONFIRMED_EXIT_CODE, InputError, StarfdrError
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.results.ledger import Round
from starfdr_node.reader import read_hypotheses

_DISCOVERIES_SHOWN = 5
_COMMON_FLAGS = "column", "id", "alpha", "method", "output", "report", "certs", "dataset"

_Show = Callable[[Result, Outputs], None]


def _present(result: Result, outputs: Outputs, show: _Show) -> int:
    """Show a result and write its files, which are written even if showing it fails.

    Return the exit code, which says whether some node has not confirmed the decision.
    """
    try:
        show(result, outputs)
        for warning in filter(None, [*result.warnings, outputs.caveat(result)]):
            terminal.warn(warning)
    finally:
        outputs.write(result)
    for path in filter(None, [outputs.output, outputs.report]):
        terminal.say(f"Wrote {path}.", stderr=True)
    return 0 if result.complete else UNCONFIRMED_EXIT_CODE


def _printer(as_json: bool, costs: bool) -> _Show:
    def show(result: Result, outputs: Outputs) -> None:
        if as_json:
            terminal.show_json(result.to_dict())
        else:
            top = top_of(result, _DISCOVERIES_SHOWN)
            terminal.show_result(result, top, with_costs=costs, is_written=bool(outputs.output))

    return show


@with_flags(first=_COMMON_FLAGS, without={"dataset"})
def run(
    files: Annotated[
        list[Path] | None, argument("One node for each file, or each folder of files.", "FILE")
    ] = None,
    *,
    dataset: Annotated[
        list[str] | None,
        option("Which of the sites' named datasets to use. Repeat it to run each.", "NAME"),
    ] = None,
    given: RunKeywords,
    as_json: Json = False,
    costs: ShowCosts = False,
) -> None:
    each = [replace(given, dataset=name) for name in dict.fromkeys(dataset or ())] or [given]
    if len(each) == 1 or files:
        raise typer.Exit(_present(_decide(files, each[0]), given, _printer(as_json, costs)))
    results, codes = [], []
    show = (lambda one, _: results.append(one.to_dict())) if as_json else _printer(False, costs)
    for one in each:
        one = replace(one, **given.for_dataset(str(one.dataset)))
        try:
            codes.append(_present(_decide(None, one), one, show))
        except StarfdrError as error:  # The other datasets still get their answers.
            said = f"Error: The dataset {one.dataset!r}: {error} [{error.code}]"
            terminal.say(said, "red", stderr=True)
            codes.append(error.exit_code)
    if as_json:
        terminal.show_json(results)
    raise typer.Exit(min(filter(None, codes), default=0))


def _decide(files: list[Path] | None, given: RunKeywords) -> Result:
    with terminal.progress("Reading files" if files else "Connecting") as update:

        def on_round(entry: Round) -> None:
            update(f"Round {entry.number} is done: {entry.step}, {entry.nodes:,} nodes.")

        try:
            return runner.decide(named_sources(files), replace(given, on_round=on_round), update)
        except KeyboardInterrupt:
            if given.center or given.node:
                fate = "The run goes on at the center" if given.center else "The run may be decided"
                terminal.warn(
                    f"Interrupted. {fate}. `starfdr runs` shows how it ended, and `starfdr resume` "
                    "completes a delivery; give them the same --center or --state."
                )
            raise


@with_flags(without={"node"})
def runs(
    run_id: Annotated[str | None, argument("Show this run in full.")] = None,
    limit: Annotated[int, option("List at most this many; 0 lists all.", "N", min=0)] = 50,
    *,
    as_json: Json = False,
    costs: ShowCosts = False,
    outputs: Outputs,
    where: CenterOptions,
    listed: HypothesesOptions,
) -> None:
    center = where.open()
    if run_id is not None:
        outputs.check_paths(runner.inputs_of(where, listed.hypotheses))
        agreed = read_hypotheses(listed.hypotheses, ReadOptions())
        result = Result.of(center.get_run(run_id), agreed)
        raise typer.Exit(_present(result, outputs, _printer(as_json, costs)))
    if outputs.changed():
        raise InputError("--output and --report are for one run. Give its id.")
    entries = center.runs(limit)
    if as_json:
        terminal.show_json([asdict(entry) for entry in entries])
    elif not entries:
        terminal.say("No runs are stored yet.")
    else:
        _show_runs(entries)


def _show_runs(entries: list[RunEntry]) -> None:
    columns = {
        "run": [entry.run_id for entry in entries],
        "started (UTC)": [entry.started[:16].replace("T", " ") for entry in entries],
        "analyst": [entry.analyst or "–" for entry in entries],
        "dataset": [entry.dataset or "–" for entry in entries],
        "method": [entry.method for entry in entries],
        "alpha": [f"{entry.alpha:g}" for entry in entries],
        "status": [entry.status for entry in entries],
        "answer": [entry.summary.split("\n")[0][:80] for entry in entries],
    }
    if not any(entry.dataset for entry in entries):
        del columns["dataset"]
    terminal.show_table(list(columns), list(zip(*columns.values(), strict=True)), left=8)


@with_flags()
def resume(
    run_id: Annotated[str | None, argument("By default, each undelivered run.")] = None,
    *,
    as_json: Json = False,
    costs: ShowCosts = False,
    where: CenterOptions,
    waiting: TimeoutOptions,
) -> None:
    center = where.open()
    if run_id is None:
        wanted = [e.run_id for e in reversed(center.runs()) if e.status == "undelivered"]
    else:
        wanted = [run_id]
    if not wanted:
        elsewhere = "" if where.center else " For a run through a center, give --center."
        terminal.say(f"No decision in this history awaits delivery.{elsewhere}", stderr=as_json)
    results = (Result.of(center.resume(wanted_id, waiting.timeout)) for wanted_id in wanted)
    codes = [_present(result, Outputs(), _printer(as_json, costs)) for result in results]
    raise typer.Exit(max(codes, default=0))


@with_flags(without={"node"})
def abandon(run_id: Annotated[str, argument("An undelivered run.")], where: CenterOptions) -> None:
    summary = where.open().abandon(run_id)
    finished = f"Run {run_id} was confirmed just now, so it is finished."
    terminal.say(summary.warnings[-1] if summary.is_abandoned else finished)
