"""Starting a node."""

import logging
import secrets
from contextlib import ExitStack
from functools import partial

from starfdr.hosting import sources
from starfdr.keywords import NodeKeywords, Source
from starfdr.membership import renewal
from starfdr.outputs import check_writable
from starfdr.starting.server import Server, meanwhile
from starfdr_common import loop
from starfdr_common.calling import center_target
from starfdr_common.checks import is_path
from starfdr_common.errors import InputError
from starfdr_common.files import claiming
from starfdr_common.serving import STOP_SECONDS
from starfdr_common.text import listing
from starfdr_common.tls import joined_center, load_identity
from starfdr_node.dialling_out import Dialler
from starfdr_node.holdings import Holdings
from starfdr_node.reading import ReadOptions, read, read_hypotheses
from starfdr_node.records import AuditLog, Outbox
from starfdr_node.server import serve_site
from starfdr_node.site import Site

log = logging.getLogger("starfdr")


def start_node(source: Source, given: NodeKeywords, usual_port: int = 0) -> Server:
    identity = load_identity(given.certs, "node", given.name)
    home = given.address(given.center) if given.center else joined_center(given.certs)
    center = center_target(home) if home and given.listen is None else None
    listen = given.listening(usual_port)
    site = _site(source, given, identity.party.name if identity else given.name)
    with ExitStack() as held:
        if given.out is not None and not held.enter_context(claiming(given.out)):
            raise InputError(f"Another server is using {given.out}. Give each node its own --out.")
        dialler = None
        if center:
            dialler = Dialler(site, center, identity)
            held.enter_context(meanwhile(dialler.keep_connected()))
            dialler.tried.wait()
            if dialler.refusal:
                raise dialler.refusal
            address = center.address
        else:
            server, address = loop.wait(serve_site(site, listen, identity))
            held.callback(lambda: loop.wait(server.stop(STOP_SECONDS)))
        if identity and identity.renews and home:
            fetch = partial(renewal.from_center, home, identity)
            on_renewed = dialler.notice_renewal if dialler else object
            held.enter_context(meanwhile(renewal.keep_fresh(identity, fetch, on_renewed)))
        elif identity:
            for warning in identity.warnings():
                log.warning("%s", warning)
        return Server(site.name, address, held.pop_all(), dialler)


def _site(source: Source, given: NodeKeywords, name: str | None) -> Site:
    reading = given.part(ReadOptions)
    if name is None:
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
    return Site(name, holdings, given.policy(), audit=audit_log, outbox=outbox)
