"""The commands that make or fetch a result: run, runs and resume."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from starfdr import api, local, terminal
from starfdr.cli import flags
from starfdr.cli.flags import METHOD, NETWORK, option
from starfdr.client import connect
from starfdr.outputs import Outputs
from starfdr.result import Result
from starfdr_center.ledger import Round
from starfdr_center.methods import METHODS
from starfdr_center.options import DEFAULT_TIMEOUT
from starfdr_common.errors import InputError

UNCONFIRMED = 4


def _present(result: Result, outputs: Outputs, as_json: bool) -> None:
    """Each of the screen and the files gets the answer, even if the other fails."""
    try:
        if as_json:
            terminal.show_json(result.to_dict())
        else:
            terminal.show_result(result)
        for warning in filter(None, [*result.warnings, outputs.caveat(result)]):
            terminal.warn(warning)
    finally:
        outputs.write(result)
    for path in filter(None, [outputs.output, outputs.report]):
        terminal.say(f"Wrote {path}.", stderr=True)
    if not result.complete:
        raise typer.Exit(UNCONFIRMED)


@flags.with_file_flags
def run(
    files: Annotated[
        list[Path] | None, typer.Argument(help="One node for each file.", metavar="FILE")
    ] = None,
    method: Annotated[str, option(", ".join(METHODS) + ".", "NAME", METHOD)] = "exact-bc",
    alpha: Annotated[str, option("The FDR, or a global test's level.", "LEVEL", METHOD)] = "0.1",
    alternative: Annotated[str, option("greater, less or two-sided.", "SIDE", METHOD)] = "greater",
    levels: Annotated[
        list[str] | None, option("q, 16 by default. By node: 4,16,... or NAME=4.", "Q", METHOD)
    ] = None,
    samples: Annotated[int, option("Sampled thresholds, or bins.", "L", METHOD)] = 32,
    quantizer: Annotated[str, option("uniform or rank.", "NAME", METHOD)] = "uniform",
    scale: Annotated[str, option("Rescale each node: none, max or rank.", "NAME", METHOD)] = "none",
    p_levels: Annotated[
        list[str] | None,
        option("k for Simes; lossless by default. By node as --levels.", "K", METHOD),
    ] = None,
    censor: Annotated[
        bool, option("Simes: send no p-value above alpha.", None, METHOD, "--censor")
    ] = False,
    wilcoxon: Annotated[str, option("auto or asymptotic.", "RULE", METHOD)] = "auto",
    cutoff: Annotated[str, option("SeqStep's c.", "C", METHOD)] = "0.5",
    as_json: flags.Json = False,
    output: flags.Output = None,
    report: flags.Report = None,
    node: flags.Nodes = None,
    center: flags.Center = None,
    timeout: flags.Timeout = DEFAULT_TIMEOUT,
    min_nodes: Annotated[int | None, option("Go on if this many answer.", "K", NETWORK)] = None,
    budget_bits: Annotated[int | None, option("Cap each node's payload.", "B", NETWORK)] = None,
    state: flags.State = None,
    certs: flags.Certs = None,
    insecure: flags.Insecure = False,
    split_by: flags.SplitBy = None,
    hypotheses: flags.Hypotheses = None,
    **keywords: Any,
) -> None:
    """Run a method on files, on running nodes, or through a center."""
    given = dict(locals())
    for handled in ("files", "as_json", "output", "report", "keywords"):
        del given[handled]
    sources = local.named_sources(files)
    outputs = api.checked_outputs(output, report, sources, given | keywords)
    with terminal.progress("Reading files" if files else "Connecting") as update:

        def on_round(entry: Round) -> None:
            update(f"Round {entry.number} is done: {entry.step}, {entry.nodes:,} nodes.")

        try:
            result = api.decide(sources, on_round=on_round, **given, **keywords)
        except KeyboardInterrupt:
            if center or node:
                fate = "The run goes on at the center" if center else "The run may be decided"
                terminal.warn(
                    f"Interrupted. {fate}. `starfdr runs` shows how it ended, and `starfdr resume` "
                    "completes a delivery; give them the same --center or --state."
                )
            raise
    _present(result, outputs, as_json)


def _one_history(center: str | None, state: Path | None, node: list[str] | None = None) -> None:
    if center and (state or node):
        raise InputError("A center uses its own nodes and history. Drop --center, or the other.")


def runs(
    run_id: Annotated[str | None, typer.Argument(help="Show this run in full.")] = None,
    limit: Annotated[int, option("List at most this many; 0 lists all.", "N", min=0)] = 50,
    as_json: flags.Json = False,
    output: flags.Output = None,
    report: flags.Report = None,
    center: flags.Center = None,
    state: flags.State = None,
    certs: flags.Certs = None,
    insecure: flags.Insecure = False,
    hypotheses: flags.Hypotheses = None,
) -> None:
    """List past runs, or show one."""
    _one_history(center, state)
    client = connect(center, certs=certs, insecure=insecure) if center else None
    if run_id is not None:
        others = {"state": state, "certs": certs, "hypotheses": hypotheses}
        outputs = api.checked_outputs(output, report, [], others)
        if client:
            result = client.get_run(run_id, hypotheses=hypotheses)
        else:
            result = api.get_run(run_id, state=state, hypotheses=hypotheses)
        _present(result, outputs, as_json)
        return
    if output or report:
        raise InputError("--output and --report are for one run. Give its id.")
    entries = client.runs(limit=limit) if client else api.runs(state=state, limit=limit)
    if as_json:
        terminal.show_json([asdict(entry) for entry in entries])
    elif not entries:
        terminal.say("No runs are stored yet.")
    else:
        rows = [
            [
                e.run_id,
                e.started[:16].replace("T", " "),
                e.method,
                f"{e.alpha:g}",
                e.status,
                e.summary.split("\n")[0][:80],
            ]
            for e in entries
        ]
        terminal.show_table(
            ["run", "started (UTC)", "method", "alpha", "status", "answer"], rows, left=6
        )


def resume(
    run_id: Annotated[str | None, typer.Argument(help="By default, each undelivered run.")] = None,
    as_json: flags.Json = False,
    center: flags.Center = None,
    state: flags.State = None,
    node: flags.Nodes = None,
    timeout: flags.Timeout = DEFAULT_TIMEOUT,
    certs: flags.Certs = None,
    insecure: flags.Insecure = False,
) -> None:
    """Deliver a stored decision to the nodes that have not confirmed it."""
    _one_history(center, state, node)
    client = connect(center, certs=certs, insecure=insecure) if center else None
    if run_id is None:
        entries = client.runs() if client else api.runs(state=state)
        wanted = [entry.run_id for entry in reversed(entries) if entry.status == "undelivered"]
    else:
        wanted = [run_id]
    if not wanted:
        elsewhere = "" if center else " For a run through a center, give --center."
        terminal.say(f"No decision in this history awaits delivery.{elsewhere}", stderr=as_json)
    complete = True
    for each in wanted:
        if client:
            result = client.resume(each, timeout=timeout)
        else:
            access: dict[str, Any] = {"certs": certs, "insecure": insecure, "timeout": timeout}
            result = api.resume(each, state=state, node=node or (), **access)
        try:
            _present(result, Outputs(), as_json)
        except typer.Exit:
            complete = False
    if not complete:
        raise typer.Exit(UNCONFIRMED)
