"""The commands that run a server: node, center and web."""

import logging
import signal
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from starfdr.centers import CenterOptions
from starfdr.cli.flags import argument, option, switch, with_flags
from starfdr.keywords import CenterKeywords, HypothesesOptions, NodeKeywords
from starfdr.local_nodes.sources import file_stem
from starfdr.servers.center import start_center
from starfdr.servers.node import start_node
from starfdr.servers.server import Server
from starfdr.servers.site import default_place
from starfdr.simulation import model
from starfdr_common.base import limits
from starfdr_common.base.errors import InputError, RevokedError
from starfdr_common.base.text import log
from starfdr_common.identity.tls import load_identity
from starfdr_common.options import panels
from starfdr_node.policy import ALL

_CENTER_PORT, _NODE_PORT = 7000, 7001


def _serve_until_interrupted(start: Callable[[], Server], *, hears_sighup: bool = False) -> None:
    """Start a server, print its address once it is ready, and serve until Ctrl-C or SIGTERM.

    With `hears_sighup`, SIGHUP makes the server check its files for changes at once.
    """
    log.setLevel(logging.INFO)
    hangups: list[int] = []
    if hears_sighup and hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda number, _: hangups.append(number))
    try:
        with start() as server:
            while not server.is_ready():
                time.sleep(0.05)
            state = "connected to" if server.dials_out else "listening on"
            print(f"{state} {server.address}", flush=True)
            while True:
                time.sleep(0.25)
                server.is_ready()  # It raises for a site that was revoked.
                if hangups:
                    hangups.clear()
                    server.refresh()
    except KeyboardInterrupt:
        pass


@with_flags(
    first=("allow", "column", "id", "certs", "out", "config", "center", "listen"),
    without={"split_by"},
)
def node(
    file: Annotated[Path | None, argument("The site's statistics.")] = None,
    synthetic: Annotated[
        int | None,
        option("Serve made-up data, and allow all questions.", "M", min=0, max=limits.STATISTICS),
    ] = None,
    idle_if_revoked: Annotated[
        bool,
        switch("--idle-if-revoked", "Once revoked, stay up and serve nothing.", panels.NETWORK),
    ] = False,
    *,
    given: NodeKeywords,
) -> None:
    if [file, synthetic, given.config].count(None) != 2:
        raise InputError(
            "Give the node a FILE, or --config FILE for named datasets, or --synthetic M for "
            "made-up data, but only one of them."
        )
    if file and file.suffix == ".toml":
        raise InputError(f"{file} looks like a site's config. Give it as --config={file}.")

    def start() -> Server:
        if given.config:
            return start_node(None, given, _NODE_PORT)
        identity = load_identity(given.certs, "node", given.name)
        default_name = file_stem(file) if file else model.SYNTHETIC_PREFIX + socket.gethostname()
        chosen_name = default_name if given.name is None else given.name
        name = identity.party.name if identity else chosen_name
        default_audit = default_place("audit", name).with_suffix(".jsonl")
        audit = given.audit or (None if given.out else default_audit)
        source = file or model.synthetic_node(name, synthetic or 0)[0]
        allow = given.allow or (() if file else (ALL,))
        server = start_node(source, replace(given, name=name, audit=audit, allow=allow), _NODE_PORT)
        if given.out is None:
            log.warning("Without --out this node keeps no discoveries. It audits to %s.", audit)
        return server

    try:
        _serve_until_interrupted(start, hears_sighup=True)
    except RevokedError as refusal:
        if not idle_if_revoked:
            raise
        with suppress(KeyboardInterrupt):
            log.error("%s This node serves nothing more, and waits to be stopped.", refusal)
            while True:
                time.sleep(3600)


@with_flags()
def center(given: CenterKeywords) -> None:
    _serve_until_interrupted(lambda: start_center(given, _CENTER_PORT))


@with_flags(without={"node", "state"})
def web(
    where: CenterOptions,
    listen: Annotated[
        str, option("Where to serve it.", "HOST:PORT", panels.NETWORK)
    ] = "127.0.0.1:0",
    *,
    listed: HypothesesOptions,
) -> None:
    from starfdr.web import start_web

    _serve_until_interrupted(lambda: start_web(where, listen, listed.hypotheses))
