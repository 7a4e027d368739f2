"""The command `status`."""

from dataclasses import asdict

from starfdr.centers import CenterOptions
from starfdr.cli.flags import Json, with_flags
from starfdr.showing import prose, terminal
from starfdr_center.run.options import TimeoutOptions
from starfdr_center.transport.checking import HEALTH_SECONDS, DatasetStatus, NodeStatus
from starfdr_common.base.address import Route
from starfdr_common.base.errors import InputError, RunError
from starfdr_common.base.text import counted


@with_flags(without={"state"}, defaults={"timeout": HEALTH_SECONDS})
def status(where: CenterOptions, waiting: TimeoutOptions, as_json: Json = False) -> None:
    if bool(where.center) == bool(where.node):
        raise InputError(
            "Give either --center HOST:PORT, --node HOST:PORT for each node, or as --certs your "
            "folder from `starfdr join`."
        )
    statuses, warnings = where.open(where.site()).status(waiting.timeout)
    if as_json:
        terminal.show_json([asdict(entry) for entry in statuses])
    else:
        _show_statuses(statuses)
    for warning in warnings:
        terminal.warn(warning)
    if down := [entry for entry in statuses if not entry.healthy]:
        raise RunError("\n".join(f"{_where(entry)}: {entry.problem}" for entry in down))


def _where(node: NodeStatus) -> str | None:
    return node.name if Route.of(node.address) is Route.DIALS_OUT else node.address


def _show_statuses(statuses: list[NodeStatus]) -> None:
    rows = [
        [
            entry.name or "–",
            entry.address,
            "healthy" if entry.healthy else "DOWN",
            _offered(entry),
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
    datasets = [(own.name, node.name or "", own) for node in statuses for own in node.datasets]
    datasets.sort(key=lambda row: row[0])
    if not datasets:
        return
    rows = [
        [
            name,
            node,
            "REFUSED" if own.problem else _answers(own),
            "shared" if own.share_discoveries else "kept",
            *map(prose.number, (own.size, None if own.sealed else own.levels or None)),
            "no cap" if own.bits_left is None else f"{own.bits_left:,} of {own.lifetime_bits:,}",
        ]
        for name, node, own in datasets
    ]
    terminal.say("")
    headers = ["dataset", "node", "answers", "discoveries", "statistics", "levels", "bits left"]
    terminal.show_table(headers, rows, left=4)
    for _, node, own in datasets:
        if own.problem:
            terminal.warn(f"Node {node!r}: {own.problem}")


def _offered(node: NodeStatus) -> str:
    if node.datasets:
        return counted(len(node.datasets), "dataset")
    return _questions(node) if node.healthy else ""


def _questions(offer: NodeStatus | DatasetStatus) -> str:
    allowed = ", ".join(offer.allowed) or "nothing"
    return allowed + (f", on {offer.data_kind}" if offer.data_kind else "")


def _answers(dataset: DatasetStatus) -> str:
    said = (
        f"sealed: only the sum of {dataset.allowed[0]!r}" if dataset.sealed else _questions(dataset)
    )
    return said + ("" if dataset.max_bits is None else f"; {dataset.max_bits:,} bits a run")
