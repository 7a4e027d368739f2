"""Runs with the center in this process, and their history."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from starfdr import local
from starfdr.client import access_flags, connect
from starfdr.outputs import Outputs, shared_ids
from starfdr.result import Result
from starfdr_center import delivery, runner
from starfdr_center.directory import NodeStatus, check_health
from starfdr_center.grpc_link import GrpcLink, parse_endpoints
from starfdr_center.history import History, RunEntry
from starfdr_center.ledger import Round
from starfdr_center.link import Link
from starfdr_center.methods import method_for
from starfdr_center.options import DEFAULT_TIMEOUT, Options, seconds, whole_number
from starfdr_center.summary import Summary
from starfdr_common.errors import InputError
from starfdr_common.files import default_state
from starfdr_common.tls import load_identity
from starfdr_node.reading import ReadOptions, is_path, read_hypotheses

PathLike = str | os.PathLike[str]
Nodes = str | Iterable[str]


def run(
    sources: Any = None,
    *,
    method: str = "exact-bc",
    alpha: float | str = 0.1,
    output: PathLike | None = None,
    report: PathLike | None = None,
    **options: Any,
) -> Result:
    """Run one method over a network of nodes.

    Assumes that each null statistic is symmetric about zero given the others, and that nodes are
    independent. Then the false discovery rate over the whole network, or a global test's type I
    error, is at most `alpha`. docs/choosing.md compares the methods.

    `sources` holds one array, Series, data frame or path for each node; a dict names them. Every
    flag of `starfdr run` is a keyword, with underscores: `node=["host:7001", ...]` adds running
    nodes, and `center="host:7000"` goes through a running center. Two more keywords are
    `transport="memory"`, which runs the same code without sockets, and `on_round`, which is
    called with each `Round`.

    Raises InputError for bad input, and RunError for a run that decided nothing. A decision that
    some node has not confirmed is returned, with a warning and `complete` false.

    >>> run({"a": [5, 4, 3, -1], "b": [6, 2, 7]}, alpha=0.2, transport="memory").discoveries
    6
    """
    named = local.named_sources(sources)
    outputs = checked_outputs(output, report, named, options)
    result = decide(named, method=method, alpha=alpha, **options)
    return outputs.hand_over(result)


def checked_outputs(
    output: Any, report: Any, sources: list[tuple[str, Any]], options: dict[str, Any]
) -> Outputs:
    """The files to write, once it is clear that they can be, and that none is an input."""
    if output is None and report is None:
        return Outputs()
    history = History.path_in(_state(options.get("state")))
    decoys = ReadOptions.parse(decoy_file=options.get("decoy_file")).decoy_file
    others = [options.get("hypotheses"), options.get("certs"), history, *decoys]
    return Outputs.checked(output, report, [*(data for _, data in sources), *others])


def decide(
    sources: list[tuple[str, Any]],
    *,
    node: Nodes = (),
    center: str | None = None,
    transport: str = "grpc",
    hypotheses: Any = None,
    state: PathLike | None = None,
    certs: PathLike | None = None,
    insecure: bool = False,
    on_round: Callable[[Round], None] | None = None,
    **keywords: Any,
) -> Result:
    """`run`, without its files and warnings."""
    reading = ReadOptions.take(keywords)
    options, addresses = Options.parse(**keywords), _listed(node)
    method_for(options)
    if transport not in ("grpc", "memory"):
        raise InputError(f"transport must be grpc or memory, not {transport!r}.")
    if center is not None and (sources or addresses or state):
        raise InputError(
            "A center uses its own nodes and history. Drop --center, or the files, --node and "
            "--state."
        )
    if not sources and (unused := reading.words()) and hypotheses is None:
        raise InputError(f"{unused[0]} is for files. A running node took it when it was started.")
    agreed = read_hypotheses(hypotheses, reading)
    if center is not None:
        summary = connect(center, certs=certs, insecure=insecure).summary_of(options, on_round)
        return Result.of(summary, ids=shared_ids(summary, agreed))

    remote = _links(addresses, certs, insecure)
    datasets, this_run = local.load(sources, reading), runner.new_run()
    if method_for(options).setting == "III":
        datasets = local.with_pandas_labels(datasets, agreed)
    if transport == "grpc" and datasets:
        local.reserve_files(len(datasets) + len(remote), local.SOCKETS_LOCAL)
    sites = local.make_sites(datasets, agreed, this_run)
    words = [os.fspath(data) if is_path(data) else f"{name}.npy" for name, data in sources]
    words += reading.words() + [word for address in addresses for word in ("--node", address)]
    words += ["--hypotheses", os.fspath(hypotheses)] if is_path(hypotheses) else []
    words += access_flags(certs, insecure)
    notes = [warning for dataset in datasets.values() for warning in dataset.warnings]
    if agreed is not None and method_for(options).setting != "III":
        notes.append(f"--hypotheses has no effect on {options.method}.")
    with local.linked(sites, transport) as links:
        summary = runner.execute(
            [*links, *remote],
            options,
            run=this_run,
            history=History(_state(state)) if remote or state else None,
            on_round=on_round,
            source=words,
            warnings=notes,
            repeated_ids={site.name: site.holdings.repeated_id for site in sites},
        )
    _add_resume_flags(summary, state, certs, insecure)
    selections = {site.name: site.selection for site in sites}
    own = next(filter(None, selections.values()), None)
    if own and summary.shared:
        return Result.of(summary, selections, own.view.ids_at(summary.shared.places))
    return Result.of(summary, selections, shared_ids(summary, agreed))


def _add_resume_flags(
    summary: Summary, state: PathLike | None, certs: PathLike | None, insecure: bool
) -> None:
    where = [] if state is None else ["--state", os.fspath(state)]
    delivery.add_resume_flags(summary, where + access_flags(certs, insecure))


def _listed(node: Nodes | None) -> list[str]:
    return [node] if isinstance(node, str) else [str(address) for address in node or ()]


def _state(state: PathLike | None) -> Path:
    return default_state() if state is None else Path(state).expanduser()


def _links(addresses: list[str], certs: PathLike | None, insecure: bool) -> list[Link]:
    endpoints = parse_endpoints(addresses, tls=certs is not None, insecure=insecure)
    identity = load_identity(certs, "center")
    if endpoints:
        local.reserve_files(len(endpoints), local.SOCKETS_REMOTE)
    return [GrpcLink(endpoint, identity) for endpoint in endpoints]


def status(
    node: Nodes, *, certs: PathLike | None = None, insecure: bool = False, timeout: float = 5.0
) -> list[NodeStatus]:
    """Ask running nodes who they are. A node that is not healthy comes with the cause and fix."""
    return check_health(_links(_listed(node), certs, insecure), seconds(timeout))


def runs(*, state: PathLike | None = None, limit: int = 0) -> list[RunEntry]:
    """The runs stored under `state`, newest first."""
    if state is None and not History.path_in(default_state()).exists():
        return []
    return History(_state(state), create=False).entries(whole_number(limit, "limit", 0, 2**31))


def get_run(run_id: str, *, state: PathLike | None = None, hypotheses: Any = None) -> Result:
    """A run stored under `state`. `hypotheses` names the discoveries of Setting III."""
    summary = History(_state(state), create=False).get(run_id)
    return Result.of(summary, ids=shared_ids(summary, read_hypotheses(hypotheses, ReadOptions())))


def resume(
    run_id: str,
    *,
    state: PathLike | None = None,
    node: Nodes = (),
    certs: PathLike | None = None,
    insecure: bool = False,
    timeout: float = DEFAULT_TIMEOUT,
) -> Result:
    """Deliver a stored decision to the nodes that have not confirmed it.

    They are sought where they were, unless `node` gives new addresses.
    """
    history = History(_state(state), create=False)
    addresses = _listed(node) or [
        f"{waiting.name}={waiting.address}"
        for waiting in history.get(run_id).nodes
        if not waiting.delivered and waiting.address != "memory"
    ]
    links = _links(addresses, certs, insecure)
    summary = delivery.resume(history, run_id, links, seconds(timeout))
    _add_resume_flags(summary, state, certs, insecure)
    return Result.of(summary, ids=shared_ids(summary, None))
