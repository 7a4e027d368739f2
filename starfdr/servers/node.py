"""Starting a node."""

import secrets
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

from starfdr.keywords import NodeKeywords
from starfdr.local_nodes import sources
from starfdr.local_nodes.sources import Source
from starfdr.membership import renewal
from starfdr.servers.server import Server, keep_going
from starfdr.servers.site import site_of
from starfdr_common.base import loop
from starfdr_common.base.errors import InputError
from starfdr_common.base.text import log
from starfdr_common.identity.tls import Identity, joined_center, load_identity
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.net.client import center_target
from starfdr_common.net.server import STOP_SECONDS
from starfdr_common.options.checks import is_path, path
from starfdr_node.policy.config import DatasetConfig, read_config
from starfdr_node.site import Site
from starfdr_node.transport.dialler import Dialler
from starfdr_node.transport.server import serve_site


def start_node(source: Source, given: NodeKeywords, usual_port: int = 0) -> Server:
    """Start a node, which dials its center or else listens, and return its handle."""
    identity = load_identity(given.certs, "node", given.name)
    center_address = given.address(given.center) if given.center else joined_center(given.certs)
    center = center_target(center_address) if center_address and given.listen is None else None
    listen = given.listening(usual_port)
    with ExitStack() as held:
        site = _make_site(source, given, identity, held)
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
        if identity and identity.renews and center_address:
            fetch = partial(renewal.from_center, center_address, identity)
            on_renewed = dialler.notice_renewal if dialler else object
            keep_going(renewal.keep_fresh(identity, fetch, on_renewed), held)
        elif identity:
            for warning in identity.warnings():
                log.warning("%s", warning)
        return Server(site.name, address, held.pop_all(), dialler, site.refresh)


def _make_site(
    source: Source, given: NodeKeywords, identity: Identity | None, held: ExitStack
) -> Site:
    """Return the node's site, named by its certificate, --name, its file, or else at random."""
    if (source is None) == (given.config is None):
        raise InputError("Give a node either its data, or a config.")
    if (name := identity.party.name if identity else given.name) is None:
        file = given.config or source
        name = sources.file_stem(file) if is_path(file) else f"node-{secrets.token_hex(3)}"
    datasets = (
        read_config(given.config).values() if given.config else [_config_from_flags(source, given)]
    )
    given = replace(given, out=_absolute(given.out), audit=_absolute(given.audit))
    return site_of(name, datasets, given, identity.key if identity else b"", held)


def _config_from_flags(source: Source, given: NodeKeywords) -> DatasetConfig:
    """Return the config that a node's data and its flags stand for."""
    reading = given.as_keys.fitted(given.part(ReadOptions))
    reading = replace(reading, **reading.map_further_tables(_absolute))
    return DatasetConfig(
        _absolute(source), _absolute(given.hypotheses), reading, given.policy(), {}
    )


def _absolute(given: Any) -> Any:
    """Make a path absolute, since the program may later change its working directory."""
    return path(given, "A file").absolute() if is_path(given) else given
