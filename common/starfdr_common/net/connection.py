"""Connections to a node or a center, and the diagnosis of their failures.

gRPC shows a client neither the server's certificate nor the cause of a failure. So a plain socket
connects first, and gRPC then takes the same route: directly, or through our tunnel to a proxy.
"""

import asyncio
import errno
import socket
import ssl
from asyncio.staggered import staggered_race
from contextlib import AsyncExitStack, ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple, cast

import grpc

from starfdr_common.base import limits
from starfdr_common.base.address import Address
from starfdr_common.base.errors import IdentityError
from starfdr_common.identity.parties import Credential, Role, credential_in
from starfdr_common.identity.tls import Identity
from starfdr_common.net import rpc
from starfdr_common.net.proxies import Proxy, ProxyError
from starfdr_common.net.relay import local_relay

# How long one address of a host may keep the next from being tried, as RFC 8305 advises.
_HEAD_START_SECONDS = 0.25
# A direct attempt's head start on an optional proxy, and its time once that proxy has failed.
_DIRECT_FIRST_SECONDS, _DIRECT_LAST_SECONDS = 1.0, 2.0

_UNVERIFIED = {  # By OpenSSL's verification codes.
    9: "its certificate is not valid yet. Check the clocks of both machines.",
    10: "its certificate has expired. Issue a new one with `starfdr certs`, and restart it.",
    26: "its certificate is not for servers. Have it issued with the usage serverAuth.",
}
_WRONG_CA = (
    "wrong CA: its certificate was not signed by the authority in our ca.pem. Use one `starfdr "
    "certs` folder or one center's invitations for both sides, with any intermediate in cert.pem. "
    "A proxy or router on the way must pass TLS through unopened."
)


class ClosedError(ConnectionError):
    """The peer showed a valid certificate, but then refused gRPC's connection."""


class Target(NamedTuple):
    """An address, the role and any name that its certificate must show, and any proxy."""

    address: Address
    role: Role
    name: str | None = None
    proxy: Proxy | None = None


class OpenChannel(NamedTuple):
    """A ready channel, and the peer's credential if the channel uses TLS."""

    channel: grpc.aio.Channel
    peer: Credential | None


async def _open_direct(address: Address) -> socket.socket:
    """Return a socket to whichever of the host's addresses answers first.

    asyncio's `create_connection` runs the same race, but joins the failures into one text, which
    would hide a closed port.
    """
    attempts = [partial(_open_at, *found) for found in await _resolve(address)]
    connected, winner, failures = await staggered_race(attempts, _HEAD_START_SECONDS)
    if winner is None:
        errors = [error for error in failures if error]
        raise next((e for e in errors if isinstance(e, ConnectionRefusedError)), errors[0])
    return cast(socket.socket, connected)


async def _resolve(address: Address) -> list[tuple[int, Any]]:
    """Return the host's socket addresses, each after its family. IPv4 and IPv6 alternate."""
    lookup = partial(socket.getaddrinfo, *address, type=socket.SOCK_STREAM)
    found = lookup() if address.is_ip else await asyncio.to_thread(lookup)
    families = [record[0] for record in found]
    order = sorted(range(len(found)), key=lambda at: families[:at].count(families[at]))
    return [(families[at], found[at][4]) for at in order]


async def _open_at(family: int, socket_address: Any) -> socket.socket:
    with ExitStack() as unless_connected:
        connected = unless_connected.enter_context(socket.socket(family))
        connected.setblocking(False)
        await asyncio.get_running_loop().sock_connect(connected, socket_address)
        unless_connected.pop_all()
    return connected


async def open_socket(address: Address, proxy: Proxy | None) -> socket.socket:
    """Return a socket that is connected to the address, directly or through the proxy."""
    return (await _find_route(address, proxy))[0]


async def _find_route(address: Address, proxy: Proxy | None) -> tuple[socket.socket, Proxy | None]:
    """Return a connected socket, and the proxy if it was used."""
    if proxy is None:
        return await _open_direct(address), None
    if not proxy.is_optional:
        return await _open_tunnel(proxy, address), proxy
    proxy_failure = None

    async def open_tunnel() -> socket.socket:
        nonlocal proxy_failure
        try:
            return await _open_tunnel(proxy, address)
        except OSError as error:
            proxy_failure = error
            deadline.reschedule(asyncio.get_running_loop().time() + _DIRECT_LAST_SECONDS)
            raise

    with suppress(TimeoutError):
        async with asyncio.timeout(None) as deadline:
            attempts = [lambda: _open_direct(address), open_tunnel]
            connected, winner, _ = await staggered_race(attempts, _DIRECT_FIRST_SECONDS)
            if connected:
                return connected, proxy if winner else None
    raise ProxyError(f"{proxy_failure} A direct attempt failed too.")


async def _open_tunnel(proxy: Proxy, address: Address) -> socket.socket:
    """Return a socket that is connected to the address through the proxy."""
    try:
        connected = await _open_direct(proxy.address)
    except OSError as error:
        cause = "does not resolve" if isinstance(error, socket.gaierror) else "cannot be reached"
        raise proxy.failure(cause, address) from None
    try:
        await proxy.tunnel(connected, address)
    except BaseException:
        connected.close()
        raise
    return connected


async def _verify_peer(connected: socket.socket, identity: Identity, target: Target) -> Credential:
    """Make a TLS handshake and return the peer's credential, or raise IdentityError."""
    try:
        transport, _ = await asyncio.get_running_loop().create_connection(
            asyncio.Protocol,
            sock=connected,
            ssl=identity.context,
            server_hostname=target.address.ascii_host,
        )
    except ssl.SSLCertVerificationError as error:
        raise IdentityError(_UNVERIFIED.get(error.verify_code, _WRONG_CA)) from None
    except ssl.SSLError as error:
        if error.reason not in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
            raise
        raise IdentityError(
            "it does not speak TLS. Start it with --certs, or drop --certs here."
        ) from None
    der = transport.get_extra_info("ssl_object").getpeercert(binary_form=True)
    transport.abort()
    found = credential_in(ssl.DER_cert_to_PEM_cert(der).encode())
    if found.party.role != target.role or target.name not in (None, found.party.name):
        wanted = f"the {target.role} {target.name!r}" if target.name else f"a {target.role}"
        raise IdentityError(
            f"wrong name: its certificate is for {found.party}, not for {wanted}. Check the "
            "address, or start it with its own certificate."
        )
    return found


async def connect(
    target: Target,
    identity: Identity | None,
    *,
    relay: Address | None = None,
    max_bytes: int = limits.MESSAGE_BYTES,
) -> OpenChannel:
    """Return a ready channel, or raise an OSError that `why_unreachable` explains.

    The caller sets the timeout. With an identity, the channel accepts only a certificate with the
    name that the target showed in the first handshake. `relay` is a loopback address that leads to
    the target, through its proxy if it has one.
    """
    if identity:
        identity.check_may_call()
    address, proxy = (relay, None) if relay else (target.address, target.proxy)
    name, peer = str(target.address.in_ascii), None
    if identity or not relay:
        connected, proxy = await _find_route(address, proxy)
        with connected:
            if proxy is None:
                address = Address(*connected.getpeername()[:2])
            if identity:
                peer = await _verify_peer(connected, identity, target)
                name = peer.server_name(target.address)
    async with AsyncExitStack() as meanwhile:
        if proxy:
            address = await meanwhile.enter_async_context(
                local_relay(await _open_tunnel(proxy, address))
            )
        channel = rpc.open_channel(address, name, identity, max_bytes)
        try:
            if await rpc.is_ready(channel):
                return OpenChannel(channel, peer)
            raise ClosedError(_why_closed(peer, target.address)) if peer else ConnectionResetError
        except BaseException:
            await channel.close()
            raise


def _why_closed(peer: Credential, address: Address) -> str:
    refused = "check that its ca.pem holds our authority, and the clocks of both machines."
    if address.is_ip or peer.names(address):
        return f"it closed the connection. If it is still up, {refused}"
    return (
        f"it closed the connection. Its certificate does not name {address.host}, which a router "
        f"that goes by the host's name needs: issue it with `starfdr certs --host`. Else {refused}"
    )


def why_unreachable(error: OSError, *, tls: bool) -> str:
    """Return the cause of a failed connection and its fix, as a message."""
    if isinstance(error, ProxyError | ClosedError):
        return str(error)
    if isinstance(error, socket.gaierror):
        return "its host name does not resolve. Check the spelling, DNS, and any https_proxy."
    if isinstance(error, ConnectionRefusedError):
        return "closed port: nothing accepts connections there. Start it, or check the address."
    if error.errno in (errno.EMFILE, errno.ENFILE):
        return "this process has too many open files. Raise the limit with `ulimit -n`."
    if not isinstance(error, ConnectionError):
        cause = error.strerror or "no answer"
        return f"it cannot be reached ({cause}). Check the route, firewalls, and any https_proxy."
    if tls:
        return (
            "it closed the connection before it showed a certificate. Check that it is up and runs "
            "with --certs, and that any router on the way knows this host's name."
        )
    return "it closed the connection. If it uses TLS, give --certs; else check the address."
