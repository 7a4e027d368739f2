"""A node or a center inside your own program. `starfdr node` and `starfdr center` use these."""

import hashlib
import logging
import secrets
from contextlib import ExitStack
from typing import Any, Self

import grpc

from starfdr.hosting import open_files, sources
from starfdr.keywords import CenterKeywords, NodeKeywords, ServeCall, Source, takes
from starfdr.outputs import check_writable
from starfdr_center.service.server import Center
from starfdr_center.storage.folders import Owner, own_folder
from starfdr_center.storage.history import History
from starfdr_center.transport.directory import Directory
from starfdr_common import limits, loop
from starfdr_common.address import Address
from starfdr_common.checks import is_path
from starfdr_common.errors import InputError
from starfdr_common.files import claiming, default_state, prepare_folder
from starfdr_common.serving import bindable
from starfdr_common.text import listing
from starfdr_common.tls import load_identity
from starfdr_node.holdings import Holdings
from starfdr_node.reading import ReadOptions, read, read_hypotheses
from starfdr_node.records import AuditLog, Outbox
from starfdr_node.server import serve_site
from starfdr_node.site import Site

log = logging.getLogger("starfdr")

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


@takes(ServeCall)
def serve(source: Source, **keywords: Any) -> Server:
    """Serve one array, Series, table or path as a node.

    With `out` it writes its discoveries and its audit log there. With neither `out` nor `audit`
    it writes nothing.

    >>> with serve([1.5, -0.2, 3.0], name="a") as node:
    ...     node.address.startswith("127.0.0.1:")
    True
    """
    given = NodeKeywords(**keywords)
    address, reading, name = given.address(given.listen), given.part(ReadOptions), given.name
    identity = load_identity(given.certs, "node", name)
    if identity:
        name = identity.party.name
    elif name is None:
        name = sources.file_stem(source) if is_path(source) else f"node-{secrets.token_hex(3)}"
    datasets = read(source, reading)
    if len(datasets) > 1:
        labels = listing([repr(dataset.label) for dataset in datasets])
        raise InputError(f"A node serves one column, not {labels}. Start one node for each.")
    agreed = read_hypotheses(given.hypotheses, reading)
    dataset = sources.with_pandas_labels({name: datasets[0]}, agreed)[name]
    holdings = Holdings(dataset, agreed)
    for warning in dataset.warnings:
        log.warning("%s", warning)
    for warning in holdings.warnings():
        log.warning("At %r: %s", name, warning)

    out = given.out
    outbox = None if out is None else Outbox(out, name)
    audit = given.audit or (out and out / "audit.jsonl")
    audit_log = None if audit is None else AuditLog(audit)
    if audit:
        inputs = [source, given.hypotheses, given.certs, *given.decoy_file]
        check_writable(audit, "--audit", inputs)
    site = Site(name, holdings, given.policy(), audit=audit_log, outbox=outbox)
    with ExitStack() as held:
        if out is not None and not held.enter_context(claiming(out)):
            raise InputError(f"Another server is using {out}. Give each node its own --out.")
        return Server(name, loop.wait(serve_site(site, address, identity)), held.pop_all())


@takes(CenterKeywords)
def serve_center(**keywords: Any) -> Server:
    """Serve a center for the given nodes."""
    given = CenterKeywords(**keywords)
    address, fixed, expected = given.address(given.listen), given.endpoints(), given.expect or 0
    service = None if given.discover is None else given.address(given.discover)
    identity = load_identity(given.certs, "center")
    open_files.reserve(len(fixed) + expected, open_files.FOR_A_REMOTE_NODE, limits.CONCURRENT_RUNS)
    bindable(address)  # A center that cannot start must take no history.
    with ExitStack() as held:
        if given.state:
            folder = prepare_folder(given.state, "--state")
            is_alone = held.enter_context(claiming(folder))
        else:
            authority = hashlib.sha256(identity.ca).hexdigest() if identity else None
            nodes = sorted(map(str, filter(None, [service, *(node.address for node in fixed)])))
            owner = Owner(authority, nodes, str(address))
            folder, is_alone = held.enter_context(own_folder(default_state(), owner)), True
            log.info("Its history is kept in %s.", folder)
        history = History(folder)
        if is_alone:
            history.fail_interrupted()
        center = Center(Directory(fixed, identity, service, expected), history)
        held.callback(center.stop)
        return Server("center", loop.wait(center.serve(address)), held.pop_all())
