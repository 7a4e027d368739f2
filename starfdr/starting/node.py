"""Starting a node."""

import secrets
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

from starfdr.hosting import sources
from starfdr.hosting.sources import Source
from starfdr.keywords import NodeKeywords
from starfdr.membership import renewal
from starfdr.starting.server import Server, keep_going
from starfdr.starting.site import site_of
from starfdr_common.base import loop
from starfdr_common.base.errors import InputError
from starfdr_common.base.text import log
from starfdr_common.identity.tls import Identity, joined_center, load_identity
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.net.calling import center_target
from starfdr_common.net.serving import STOP_SECONDS
from starfdr_common.options.checks import is_path, path
from starfdr_node.policy.config import DatasetConfig, read_config
from starfdr_node.site import Site
from starfdr_node.transport.dialling_out import Dialler
from starfdr_node.transport.server import serve_site


def start_node(source: Source, given: NodeKeywords, usual_port: int = 0) -> Server:
    identity = load_identity(given.certs, "node", given.name)
    home = given.address(given.center) if given.center else joined_center(given.certs)
    center = center_target(home) if home and given.listen is None else None
    listen = given.listening(usual_port)
    with ExitStack() as held:
        site = _site(source, given, identity, held)
        held.callback(site.close)  # Before another server may take its folder.
        dialler = None
        if center:
            dialler = Dialler(site, center, identity)
            keep_going(dialler.keep_connected(), held)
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
            keep_going(renewal.keep_fresh(identity, fetch, on_renewed), held)
        elif identity:
            for warning in identity.warnings():
                log.warning("%s", warning)
        return Server(site.name, address, held.pop_all(), dialler, site.refresh)


def _site(source: Source, given: NodeKeywords, identity: Identity | None, held: ExitStack) -> Site:
    if (source is None) == (given.config is None):
        raise InputError("Give a node either its data, or a config.")
    if (name := identity.party.name if identity else given.name) is None:
        file = given.config or source
        name = sources.file_stem(file) if is_path(file) else f"node-{secrets.token_hex(3)}"
    datasets = read_config(given.config).values() if given.config else [_only_one(source, given)]
    given = replace(given, out=_anchored(given.out), audit=_anchored(given.audit))
    return site_of(name, datasets, given, identity.key if identity else b"", held)


def _only_one(source: Source, given: NodeKeywords) -> DatasetConfig:
    """Return the config that a node's data and its flags stand for."""
    reading = given.as_keys.fitted(given.part(ReadOptions))
    reading = replace(reading, **reading.map_further_tables(_anchored))
    return DatasetConfig(
        _anchored(source), _anchored(given.hypotheses), reading, given.policy(), {}
    )


def _anchored(given: Any) -> Any:
    """Make a path absolute, since the node goes on using it after its program changes folder."""
    return path(given, "A file").absolute() if is_path(given) else given
