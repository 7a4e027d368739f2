"""The commands that serve, and the one that checks on servers: node, center and status."""

import gc
import hashlib
import logging
import re
import socket
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from starfdr.centers import Reach
from starfdr.cli.flags import Json, option, with_flags
from starfdr.hosting.sources import file_stem
from starfdr.keywords import CenterKeywords, NodeKeywords
from starfdr.showing import prose, terminal
from starfdr.simulation import model
from starfdr.starting.center import start_center
from starfdr.starting.node import start_node
from starfdr.starting.server import Server
from starfdr_center.run.options import Deadline
from starfdr_center.transport.checking import HEALTH_SECONDS
from starfdr_center.transport.link import DIALS_OUT
from starfdr_common import limits
from starfdr_common.errors import InputError, RunError
from starfdr_common.files import default_state
from starfdr_common.tls import load_identity

log = logging.getLogger("starfdr")

_CENTER_PORT, _NODE_PORT = 7000, 7001


def _serve_until_told(start: Callable[[], Server]) -> None:
    log.setLevel(logging.INFO)
    try:
        with start() as server:
            # With thousands of nodes, collecting as often as Python does takes a fifth of a run.
            gc.set_threshold(50_000)
            while not server.is_ready():
                time.sleep(0.05)
            state = "connected to" if server.dials_out else "listening on"
            print(f"{state} {server.address}", flush=True)
            while True:
                time.sleep(0.25)
                server.is_ready()  # It raises for a site that was revoked.
    except KeyboardInterrupt:
        pass


def _default_audit(name: str) -> Path:
    """A name is any text, so only its harmless characters reach the file's name."""
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return default_state() / "audit" / f"{re.sub(r'[^A-Za-z0-9-]', '_', name)[:40]}-{digest}.jsonl"


@with_flags(without={"split_by"})
def node(
    file: Annotated[Path | None, typer.Argument(help="The site's statistics.")] = None,
    synthetic: Annotated[
        int | None,
        option("Serve this many made-up statistics.", "M", min=0, max=limits.STATISTICS),
    ] = None,
    *,
    given: NodeKeywords,
) -> None:
    if (file is None) == (synthetic is None):
        raise InputError("Give the node a FILE, or --synthetic M for made-up data, but not both.")

    def start() -> Server:
        identity = load_identity(given.certs, "node", given.name)
        usual = file_stem(file) if file else model.SYNTHETIC_PREFIX + socket.gethostname()
        name = identity.party.name if identity else usual if given.name is None else given.name
        audit = given.audit or (None if given.out else _default_audit(name))
        source = file or model.synthetic_node(name, synthetic or 0)[0]
        server = start_node(source, replace(given, name=name, audit=audit), _NODE_PORT)
        if given.out is None:
            log.warning("Without --out this node keeps no discoveries. It audits to %s.", audit)
        return server

    _serve_until_told(start)


@with_flags()
def center(given: CenterKeywords) -> None:
    _serve_until_told(lambda: start_center(given, _CENTER_PORT))


@with_flags(without={"state"}, defaults={"timeout": HEALTH_SECONDS})
def status(reach: Reach, deadline: Deadline, as_json: Json = False) -> None:
    if bool(reach.center) == bool(reach.node):
        raise InputError(
            "Give either --center HOST:PORT, --node HOST:PORT for each node, or as --certs an "
            "analyst's folder from `starfdr join`."
        )
    statuses, warnings = reach.open().status(deadline.timeout)
    if as_json:
        terminal.show_json([asdict(entry) for entry in statuses])
    else:
        rows = [
            [
                entry.name or "–",
                entry.address,
                "healthy" if entry.healthy else "DOWN",
                ", ".join(entry.allowed),
                prose.number(entry.size),
                prose.number(entry.max_bits),
            ]
            for entry in statuses
        ]
        headers = ["node", "address", "health", "answers", "statistics", "max bits"]
        terminal.show_table(headers, rows, left=4)
    for warning in warnings:
        terminal.warn(warning)
    if problems := [
        f"{entry.name if entry.address == DIALS_OUT else entry.address}: {entry.problem}"
        for entry in statuses
        if not entry.healthy
    ]:
        raise RunError("\n".join(problems))
