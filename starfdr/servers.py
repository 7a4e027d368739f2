"""A node or a center inside your own program. `starfdr node` and `starfdr center` use these."""

import logging
import os
import secrets
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import grpc

from starfdr import local
from starfdr.outputs import check_writable
from starfdr_center.directory import Directory
from starfdr_center.grpc_link import parse_endpoints
from starfdr_center.history import History
from starfdr_center.options import whole_number
from starfdr_center.server import Center
from starfdr_common import limits, loop
from starfdr_common.address import Address
from starfdr_common.errors import InputError
from starfdr_common.files import claiming, default_state
from starfdr_common.text import listing
from starfdr_common.tls import load_identity
from starfdr_node.holdings import Holdings
from starfdr_node.policy import Policy
from starfdr_node.reading import ReadOptions, is_path, read, read_hypotheses
from starfdr_node.records import AuditLog, Outbox
from starfdr_node.server import serve_site
from starfdr_node.site import Site

log = logging.getLogger("starfdr")

PathLike = str | os.PathLike[str]

_STOP_SECONDS = 1.0


class Server:
    """A running node or center. It stops at the end of a `with` block, or on `stop()`."""

    def __init__(
        self, name: str, started: tuple[grpc.aio.Server, Address], held: ExitStack
    ) -> None:
        self.name, self.address = name, str(started[1])
        self._server, self._held = started[0], held

    def stop(self) -> None:
        with self._held:
            loop.wait(self._server.stop(_STOP_SECONDS))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def __repr__(self) -> str:
        return f"<starfdr.Server {self.name!r} on {self.address}>"


def serve(
    source: Any,
    *,
    listen: str = "127.0.0.1:0",
    name: str | None = None,
    out: PathLike | None = None,
    audit: PathLike | None = None,
    allow: str | Iterable[str] = (),
    deny: str | Iterable[str] = (),
    max_bits: int | None = None,
    hypotheses: Any = None,
    certs: PathLike | None = None,
    insecure: bool = False,
    **file_options: Any,
) -> Server:
    """Serve one array, Series, data frame or path as a node. Keywords are `starfdr node`'s flags.

    With `out` it writes its discoveries and its audit log there. With neither `out` nor `audit`
    it writes nothing.

    >>> with serve([1.5, -0.2, 3.0], name="a") as node:
    ...     node.address.startswith("127.0.0.1:")
    True
    """
    reading = ReadOptions.take(file_options)
    if file_options:
        raise InputError(f"{next(iter(file_options))!r} is no option of a node. See docs/cli.md.")
    address, policy = Address.parse(listen), Policy.of(allow, deny, max_bits)
    address.require_protection(tls=certs is not None, insecure=insecure)
    identity = load_identity(certs, "node", name)
    if identity:
        name = identity.party.name
    elif name is None:
        name = local.file_stem(source) if is_path(source) else f"node-{secrets.token_hex(3)}"
    datasets = read(source, reading)
    if len(datasets) > 1:
        labels = listing([repr(dataset.label) for dataset in datasets])
        raise InputError(f"A node serves one column, not {labels}. Start one node for each.")
    agreed = read_hypotheses(hypotheses, reading)
    dataset = local.with_pandas_labels({name: datasets[0]}, agreed)[name]
    holdings = Holdings(dataset, agreed)
    for warning in dataset.warnings:
        log.warning("%s", warning)
    for warning in holdings.warnings():
        log.warning("At %r: %s", name, warning)

    outbox = None if out is None else Outbox(Path(out).expanduser(), name)
    if audit is None and out is not None:
        audit = Path(out) / "audit.jsonl"
    audit_log = None if audit is None else AuditLog(Path(audit).expanduser())
    if audit_log:
        check_writable(audit_log.path, "--audit", [source, hypotheses, certs, *reading.decoy_file])
    site = Site(name, holdings, policy, audit=audit_log, outbox=outbox)
    with ExitStack() as held:
        if out is not None and not held.enter_context(claiming(Path(out).expanduser())):
            raise InputError(f"Another server is using {out}. Give each node its own --out.")
        return Server(name, loop.wait(serve_site(site, address, identity)), held.pop_all())


def serve_center(
    *,
    listen: str = "127.0.0.1:0",
    node: str | Iterable[str] = (),
    discover: str | None = None,
    expect: int | None = None,
    state: PathLike | None = None,
    certs: PathLike | None = None,
    insecure: bool = False,
) -> Server:
    """Serve a center for the given nodes. Keywords are `starfdr center`'s flags."""
    address, tls = Address.parse(listen), certs is not None
    fixed = parse_endpoints([node] if isinstance(node, str) else node, tls=tls, insecure=insecure)
    service = None if discover is None else Address.parse(discover)
    for used in filter(None, [address, service]):
        used.require_protection(tls=tls, insecure=insecure)
    if (discover is None) != (expect is None):
        raise InputError("--discover NAME:PORT and --expect N go together. Give both.")
    if not fixed and service is None:
        raise InputError("The center has no nodes. Give --node HOST:PORT, or --discover.")
    count = 0 if expect is None else whole_number(expect, "expect", 1, 100_000)
    directory = Directory(fixed, load_identity(certs, "center"), service, count)
    local.reserve_files(len(fixed) + count, local.SOCKETS_REMOTE, limits.CONCURRENT_RUNS)
    folder = default_state() / "center" if state is None else Path(state).expanduser()
    history = History(folder)
    with ExitStack() as held:
        if held.enter_context(claiming(folder)):
            history.fail_interrupted()
        center = Center(directory, history)
        held.callback(center.stop)
        return Server("center", loop.wait(center.serve(address)), held.pop_all())
