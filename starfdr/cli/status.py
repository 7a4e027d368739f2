"""The command `status`, which checks each node's health."""

from dataclasses import asdict
from typing import Any

from starfdr.centers import CenterOptions
from starfdr.cli.flags import Json, with_flags
from starfdr.display import prose, terminal
from starfdr_center.run.options import TimeoutOptions
from starfdr_center.studies.status import Study
from starfdr_center.transport.status import HEALTH_SECONDS, DatasetStatus, NodeStatus
from starfdr_common.base.address import Route
from starfdr_common.base.errors import InputError, RunError
from starfdr_common.base.text import counted, listing


@with_flags(without={"state"}, defaults={"timeout": HEALTH_SECONDS})
def status(where: CenterOptions, waiting: TimeoutOptions, as_json: Json = False) -> None:
    if bool(where.center) == bool(where.node):
        raise InputError(
            "Give either --center HOST:PORT, --node HOST:PORT for each node, or as --certs your "
            "folder from `starfdr join`."
        )
    center = where.open(site := where.site())
    (statuses, warnings), studies = center.status(waiting.timeout), center.studies()
    if as_json:
        terminal.show_json([_with_approvals(entry, studies) for entry in statuses])
    else:
        _show_statuses(statuses, {study.dataset: study for study in studies})
        for study in studies:
            what = " ".join([study.method or "the default method", *study.flags])
            but = "" if site else _hindrance(study, statuses)
            terminal.say(f"\nThe study of {study.dataset!r} ({what}) {study.state}{but}.")
    warnings += [study.problem for study in studies if study.problem]
    for warning in warnings:
        terminal.warn(warning)
    if down := [entry for entry in statuses if not entry.healthy]:
        raise RunError("\n".join(f"{_label(entry)}: {entry.problem}" for entry in down))


def _hindrance(study: Study, statuses: list[NodeStatus]) -> str:
    """Say which sites of a sealed study do not serve it now, if any."""
    ready = {n.name for n in statuses for d in n.datasets if d.name == study.dataset and d.sealed}
    lacking = [site for site in study.sites if study.sealed and site not in ready]
    return f", but cannot run without {listing(lacking)}" if lacking else ""


def _why_silent(study: Study | None, site: str) -> str | None:
    """Say why a site's dataset refuses runs as a matter of course, if a study explains that."""
    if study is None:
        return None
    if site in study.withdrawn:
        return "withdrawn"
    return "not in the study" if site not in study.sites else "not yet" if study.waiting else None


def _with_approvals(node: NodeStatus, studies: list[Study]) -> dict[str, Any]:
    """Return a status as JSON, with whether the site has `approved` each study that names it."""
    approved = {s.dataset: node.name in s.approved for s in studies if node.name in s.sites}
    datasets = [asdict(one) | {"approved": approved.get(one.name)} for one in node.datasets]
    return asdict(node) | {"datasets": datasets}


def _label(node: NodeStatus) -> str | None:
    """Return the node's address, or its name if it dials out and so has no address to call."""
    return node.name if Route.of(node.address) is Route.DIALS_OUT else node.address


def _show_statuses(statuses: list[NodeStatus], studies: dict[str, Study]) -> None:
    """Print a table of the nodes, and one of any named datasets."""
    rows = [
        [
            entry.name or "–",
            entry.address,
            "healthy" if entry.healthy else "DOWN",
            _node_offer(entry),
            prose.number(entry.size),
            prose.number(entry.max_bits),
        ]
        for entry in statuses
    ]
    headers = ["node", "address", "health", "answers", "statistics", "max bits"]
    terminal.show_table(headers, rows, left=4)
    for entry in statuses:
        if entry.healthy and entry.problem:
            terminal.warn(f"Node {entry.name!r}: {entry.problem}")
    datasets = [
        (dataset.name, node.name or "", dataset) for node in statuses for dataset in node.datasets
    ]
    datasets.sort(key=lambda row: row[0])
    if not datasets:
        return
    rows = [
        [
            name,
            node,
            (_why_silent(studies.get(name), node) or "REFUSED")
            if dataset.problem
            else _dataset_offer(dataset),
            "shared" if dataset.share_discoveries else "kept",
            *map(prose.number, (dataset.size, None if dataset.sealed else dataset.levels or None)),
            "no cap"
            if dataset.bits_left is None
            else f"{dataset.bits_left:,} of {dataset.lifetime_bits:,}",
        ]
        for name, node, dataset in datasets
    ]
    terminal.say("")
    headers = ["dataset", "node", "answers", "discoveries", "statistics", "levels", "bits left"]
    terminal.show_table(headers, rows, left=4)
    for name, node, dataset in datasets:
        if dataset.problem and not _why_silent(studies.get(name), node):
            terminal.warn(f"Node {node!r}: {dataset.problem}")


def _node_offer(node: NodeStatus) -> str:
    if node.datasets:
        return counted(len(node.datasets), "dataset")
    return _allowed_questions(node) if node.healthy else ""


def _allowed_questions(offer: NodeStatus | DatasetStatus) -> str:
    allowed = ", ".join(offer.allowed) or "nothing"
    return allowed + (f", on {offer.data_kind}" if offer.data_kind else "")


def _dataset_offer(dataset: DatasetStatus) -> str:
    if dataset.sealed:
        text = f"sealed: only the sum of {dataset.allowed[0]!r}"
    else:
        text = _allowed_questions(dataset)
    return text + ("" if dataset.max_bits is None else f"; {dataset.max_bits:,} bits a run")
