"""Starting a center."""

from __future__ import annotations

import hashlib
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from starfdr.keywords import CenterKeywords
from starfdr.local_nodes import open_files
from starfdr.membership import hint_at_lost_members, hub_folder, renewal
from starfdr.servers.server import Server, keep_going
from starfdr.upgrade.history import history_to_write
from starfdr_center.service.port import Port
from starfdr_center.service.server import CenterService
from starfdr_center.storage.folders import Owner, own_folder
from starfdr_center.storage.history import History
from starfdr_center.storage.members import Members
from starfdr_center.transport.directory import NodeSources
from starfdr_common.base import limits, loop
from starfdr_common.base.address import Address
from starfdr_common.base.errors import InputError
from starfdr_common.base.files import default_state, prepare_folder
from starfdr_common.base.locks import lock_folder
from starfdr_common.base.text import log
from starfdr_common.identity.tls import CA_FILE, Identity, load_identity
from starfdr_common.net.server import bindable

if TYPE_CHECKING:
    from starfdr.membership.hub import Hub


def start_center(given: CenterKeywords, usual_port: int = 0) -> Server:
    """Start a center, and return its handle. If that fails, whatever was opened is closed."""
    with ExitStack() as held:
        if hub := _find_hub(given):
            held.callback(hub.members.close)
            hub.refresh()
            public = hub.address
            default_listen = public if public.is_loopback else Address("0.0.0.0", public.port)
            listen = str(default_listen) if given.listen is None else given.listen
            given = replace(given, certs=hub.certs, state=hub.folder, listen=listen)
        address, identity = given.listening(usual_port), load_identity(given.certs, "center")
        service = None if given.discover is None else given.address(given.discover)
        members = hub.members if hub else None
        sources = NodeSources(given.endpoints(), service, given.expect or 0, members)
        _reserve_files(sources)
        bindable(address)  # A center that cannot start must take no history.
        center = CenterService(
            sources, identity, _open_history(given, sources, address, identity, held)
        )
        if hub and identity:
            from starfdr.membership.hub import member_service

            identity.renews = True
            port = Port(center, [member_service(hub)], hub.members.version)
            refresh = partial(loop.offload, hub.refresh)
            keep_going(renewal.keep_fresh(identity, refresh), held)
        else:
            port = Port(center)
        for warning in identity.warnings() if identity else []:
            log.warning("%s", warning)
        bound = loop.wait(port.open(address))
        held.callback(lambda: loop.wait(port.close()))
        return Server("center", bound, held.pop_all())


def _find_hub(given: CenterKeywords) -> Hub | None:
    """Return the hub that the center is to serve, or None for one without members.

    The default folder is used only by a center that is given no nodes.
    """
    has_nodes = bool(given.node or given.expect)
    folder = hub_folder(given.state)
    if not Members.was_made_in(folder):
        if has_nodes:
            return None
        raise InputError(
            "The center has no nodes. Give --state the folder from `starfdr init`, or --node "
            "HOST:PORT, --expect N for nodes that dial it, or --discover."
            f"{hint_at_lost_members(folder)}"
        )
    if has_nodes and not given.state:
        log.warning("This is not the center from `starfdr init`. That needs --state %s.", folder)
        return None
    if given.certs:
        raise InputError(f"The center in {folder} has its own certificates. Drop --certs.")
    from starfdr.membership.hub import Hub  # Only this needs cryptography.

    return Hub(folder)


def _reserve_files(sources: NodeSources) -> None:
    """Raise the limit on open files for the nodes that the center expects."""
    listening = len(sources.fixed) + (0 if sources.may_dial else sources.expect)
    open_files.reserve(listening, open_files.FOR_A_REMOTE_NODE, limits.CONCURRENT_RUNS)
    if sources.may_dial:
        dialling = len(sources.members.sites()) if sources.members else sources.expect
        open_files.reserve(dialling, open_files.FOR_A_DIALLING_NODE, open_files.ROOM_TO_GROW)


def _open_history(
    given: CenterKeywords,
    sources: NodeSources,
    listen: Address,
    identity: Identity | None,
    held: ExitStack,
) -> History:
    """Open the history in --state or in a default folder, which `held` keeps locked.

    Runs that were left unfinished are marked as failed, unless another center shares the folder.
    """
    if given.state:
        folder = prepare_folder(given.state, "--state")
        is_alone = held.enter_context(lock_folder(folder))
    else:
        authority = identity and identity.folder / CA_FILE
        digest = hashlib.sha256(authority.read_bytes()).hexdigest() if authority else None
        addresses = [sources.discover, *(node.address for node in sources.fixed)]
        # Nodes that dial out are known only by where they find the center.
        nodes = sorted(map(str, filter(None, addresses))) or [f"dialling {listen}"]
        owner = Owner(digest, nodes, str(listen))
        folder, is_alone = held.enter_context(own_folder(default_state(), owner)), True
        log.info("Its history is kept in %s.", folder)
    history = history_to_write(folder)
    if is_alone:
        history.fail_interrupted()
    return history
