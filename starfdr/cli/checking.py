"""The commands that ask the nodes who they are: status and cohort."""

from dataclasses import asdict
from typing import Annotated

from starfdr.centers import CenterOptions
from starfdr.cli.flags import Json, argument, with_flags
from starfdr.showing import prose, terminal
from starfdr_center.run.options import RunOptions, TimeoutOptions
from starfdr_center.transport.checking import HEALTH_SECONDS, DatasetStatus, NodeStatus
from starfdr_common.base.address import Route
from starfdr_common.base.errors import InputError, ProtocolError, RunError
from starfdr_common.base.text import counted
from starfdr_common.protocol.questions import DEFAULT_QUESTIONS
from starfdr_common.secure.cohort import Cohort, Seat
from starfdr_node.policy import STRONG_ALLOW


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
            counted(len(entry.datasets), "dataset") if entry.datasets else _questions(entry),
            prose.number(None if entry.datasets else entry.size),
            prose.number(entry.max_bits),
        ]
        for entry in statuses
    ]
    headers = ["node", "address", "health", "answers", "statistics", "max bits"]
    terminal.show_table(headers, rows, left=4)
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
            *map(prose.number, (own.size, own.levels)),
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


def _questions(offer: NodeStatus | DatasetStatus) -> str:
    return ", ".join(offer.allowed) + (f", on {offer.data_kind}" if offer.data_kind else "")


def _answers(dataset: DatasetStatus) -> str:
    usual = set(dataset.allowed) == DEFAULT_QUESTIONS
    said = "the default questions" if usual else _questions(dataset) or "nothing"
    if dataset.secure_sum:
        said = f"secure sums of {said}"
    return said + ("" if dataset.max_bits is None else f"; {dataset.max_bits:,} bits a run")


@with_flags(without={"state", "insecure"}, defaults={"timeout": HEALTH_SECONDS})
def cohort(
    dataset: Annotated[str, argument("Its name at the sites.", "DATASET")],
    where: CenterOptions,
    waiting: TimeoutOptions,
) -> None:
    RunOptions(dataset=dataset)  # It checks the name.
    if where.certs and not where.certs.is_dir():
        raise InputError(
            f"There is no folder {where.certs}. Give --certs the one from `starfdr join`."
        )
    if bool(where.center) == bool(where.node):
        raise InputError(
            "Give as --certs your folder from `starfdr join`. With another folder, give --center "
            "HOST:PORT too, or the center's folder and --node HOST:PORT for each node."
        )
    site = where.site()
    listed = where.open(site).seats(dataset, waiting.timeout)
    # The fingerprint is made here, from just what is shown, so the center has no say in it.
    found = Cohort(dataset, (Seat(seat.name, seat.key, seat.size) for seat in listed))
    if flaw := found.flaw:
        raise InputError(
            f"The sites that offer {dataset!r} can be no cohort: {flaw}. An analyst's `starfdr "
            "status` lists each site's datasets."
        )
    own = (site.party.name, site.credential.key) if site else None
    if own and own not in [seat[:2] for seat in found.seats]:
        raise ProtocolError(
            f"The center's list lacks {own[0]!r} with its key {own[1]}. Use no fingerprint from "
            "this center, and tell the other sites."
        )
    rows = [
        [f"{seat.name} (you)" if seat[:2] == own else seat.name, seat.key, f"{seat.size:,}"]
        for seat in found.seats
    ]
    terminal.show_table(["site", "key", "statistics"], rows, left=2)
    terminal.say(
        "\nCheck that you know every site here. Compare the last line with each one's operator, "
        "not through the center.\nThen put both lines in the dataset's table in your config, "
        "in the place of any allow and cohort, and restart."
    )
    terminal.say(STRONG_ALLOW, "bold")
    terminal.say(f'cohort = "{found.fingerprint}"', "bold")
