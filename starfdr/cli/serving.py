"""The commands that serve, and the one that checks on servers: node, center and status."""

import hashlib
import logging
import re
import socket
import threading
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from starfdr import api, local, model, prose, terminal
from starfdr.cli import flags
from starfdr.cli.flags import NETWORK, option
from starfdr.client import connect
from starfdr.servers import Server, serve, serve_center
from starfdr_common import limits
from starfdr_common.errors import InputError, RunError
from starfdr_common.files import default_state
from starfdr_common.messages import KINDS
from starfdr_common.tls import load_identity

log = logging.getLogger("starfdr")

_RULES = "The site's rules"


def _serve_until_told(start: Callable[[], Server]) -> None:
    log.setLevel(logging.INFO)
    try:
        with start() as server:
            print(f"listening on {server.address}", flush=True)
            while True:
                threading.Event().wait(0.25)
    except KeyboardInterrupt:
        pass


def _default_audit(name: str) -> Path:
    """A name is any text, so only its harmless characters reach the file's name."""
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return default_state() / "audit" / f"{re.sub(r'[^A-Za-z0-9-]', '_', name)[:40]}-{digest}.jsonl"


@flags.with_file_flags
def node(
    file: Annotated[Path | None, typer.Argument(help="The site's statistics.")] = None,
    name: Annotated[
        str | None, option("By default the certificate's, or the file's.", "NAME", None, "--name")
    ] = None,
    out: Annotated[Path | None, option("Where discoveries are written.", "DIR")] = None,
    audit: Annotated[Path | None, option("The audit log; by default in --out.", "FILE")] = None,
    synthetic: Annotated[
        int | None,
        option("Serve this many made-up statistics.", "M", min=0, max=limits.STATISTICS),
    ] = None,
    allow: Annotated[
        list[str] | None,
        option(
            f"Answer only these: {', '.join(KINDS)}. raw alone adds to the rest.", "KIND", _RULES
        ),
    ] = None,
    deny: Annotated[list[str] | None, option("Refuse these.", "KIND", _RULES)] = None,
    max_bits: Annotated[int | None, option("The most that one run may draw.", "B", _RULES)] = None,
    listen: flags.Listen = "127.0.0.1:7001",
    certs: flags.Certs = None,
    insecure: flags.Insecure = False,
    hypotheses: flags.Hypotheses = None,
    **keywords: Any,
) -> None:
    """Serve one site's statistics."""
    if (file is None) == (synthetic is None):
        raise InputError("Give the node a FILE, or --synthetic M for made-up data, but not both.")

    def start() -> Server:
        identity = load_identity(certs, "node", name)
        usual = local.file_stem(file) if file else model.SYNTHETIC_PREFIX + socket.gethostname()
        called = identity.party.name if identity else usual if name is None else name
        own_log = audit or (None if out else _default_audit(called))
        server = serve(
            file or model.synthetic_node(called, synthetic or 0)[0],
            listen=listen,
            name=called,
            out=out,
            audit=own_log,
            allow=allow or (),
            deny=deny or (),
            max_bits=max_bits,
            hypotheses=hypotheses,
            certs=certs,
            insecure=insecure,
            **keywords,
        )
        if out is None:
            log.warning("Without --out this node keeps no discoveries. It audits to %s.", own_log)
        return server

    _serve_until_told(start)


def center(
    listen: flags.Listen = "127.0.0.1:7000",
    node: flags.Nodes = None,
    discover: Annotated[
        str | None, option("A DNS name that resolves to all replicas.", "NAME:PORT", NETWORK)
    ] = None,
    expect: Annotated[int | None, option("How many --discover must find.", "N", NETWORK)] = None,
    state: flags.State = None,
    certs: flags.Certs = None,
    insecure: flags.Insecure = False,
) -> None:
    """Serve the fusion center."""
    given: dict[str, Any] = dict(locals(), node=node or ())
    _serve_until_told(lambda: serve_center(**given))


def status(
    center: flags.Center = None,
    node: flags.Nodes = None,
    timeout: flags.Timeout = 5.0,
    certs: flags.Certs = None,
    insecure: flags.Insecure = False,
    as_json: flags.Json = False,
) -> None:
    """Check each node, and give the cause and the fix for any that is not healthy."""
    if bool(center) == bool(node):
        raise InputError("Give either --center HOST:PORT, or --node HOST:PORT for each node.")
    if center:
        statuses = connect(center, certs=certs, insecure=insecure).status(timeout=timeout)
    else:
        statuses = api.status(node or (), certs=certs, insecure=insecure, timeout=timeout)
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
    if problems := [f"{entry.address}: {entry.problem}" for entry in statuses if not entry.healthy]:
        raise RunError("\n".join(problems))
