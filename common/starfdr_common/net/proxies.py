"""The HTTP proxy that the environment names, and a tunnel through it."""

import asyncio
import base64
import ipaddress
import os
import re
import socket
from contextlib import suppress
from functools import cache
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from starfdr_common.base.address import Address
from starfdr_common.base.errors import InputError
from starfdr_common.base.text import log, printable

_HEADER_BYTES = 1 << 16


class ProxyError(OSError):
    """A failure at a proxy, whose message gives the cause and the fix."""


class Proxy(NamedTuple):
    """An HTTP proxy, whose `login` is USER:PASSWORD or empty.

    An optional proxy is used only if a direct connection fails or is slow.
    """

    address: Address
    login: str
    is_optional: bool = False

    def __repr__(self) -> str:
        return f"the proxy at {self.address}"

    def failure(self, cause: str, target: Address) -> ProxyError:
        """Return the error for a proxy that cannot be used to reach the target."""
        return ProxyError(
            f"{self} {cause}. Check https_proxy, or add {target.host} to no_proxy if it is "
            "reached directly."
        )

    async def tunnel(self, connected: socket.socket, target: Address) -> None:
        """Turn a connection to this proxy into one to the target, with HTTP CONNECT."""
        loop, where = asyncio.get_running_loop(), target.in_ascii
        lines = [f"CONNECT {where} HTTP/1.1", f"Host: {where}"]
        if self.login:
            encoded = base64.b64encode(os.fsencode(self.login)).decode()
            lines.append(f"Proxy-Authorization: Basic {encoded}")
        head = bytearray()
        with suppress(ConnectionError):
            await loop.sock_sendall(connected, "\r\n".join([*lines, "", ""]).encode())
            # A byte at a time, since what follows the header is the target's.
            while not head.endswith((b"\r\n\r\n", b"\n\n")) and len(head) < _HEADER_BYTES:
                if not (byte := await loop.sock_recv(connected, 1)):
                    break
                head += byte
        self._check(head.decode("latin-1"), target)

    def _check(self, head: str, target: Address) -> None:
        """Raise ProxyError unless the header of the proxy's reply reports success."""
        if not (status := re.match(r"HTTP/\S+ +(\d{3})([^\r\n]{0,80})", head)):
            raise self.failure("gave no HTTP answer", target)
        code, said = int(status[1]), f"{self} answered {printable(status[1] + status[2].rstrip())}."
        if code == 407 or code == 401:
            schemes = re.findall(r"^(?:proxy|www)-authenticate: *(\w+)", head, re.I | re.M)
            if schemes and "basic" not in map(str.lower, schemes):
                raise ProxyError(
                    f"{said} It asks for {schemes[0]} authentication, and starfdr has only Basic. "
                    "Ask its administrator for that, or for an exception."
                )
            fix = "Check the user and password" if self.login else "Give a user and a password"
            raise ProxyError(f"{said} {fix}, as in https_proxy=http://USER:PASSWORD@HOST:PORT.")
        if code >= 500:
            raise ProxyError(f"{said} Check that {target} is up, and that the proxy can reach it.")
        if not 200 <= code < 300:
            raise ProxyError(f"{said} Ask its administrator to allow CONNECT to {target}.")


def _variable(name: str) -> str:
    return os.environ.get(name, os.environ.get(name.upper(), "")).strip()


@cache
def _warn_once(cause: str) -> None:
    log.warning("Using no proxy: %s", cause)


def optional_proxy_for(target: Address) -> Proxy | None:
    """Return any proxy as optional, so that one meant for the web breaks no direct connection."""
    try:
        proxy = proxy_for(target)
    except InputError as error:
        _warn_once(str(error))
        return None
    return proxy and proxy._replace(is_optional=True)


def proxy_for(target: Address) -> Proxy | None:
    """Return the proxy that `https_proxy` and `no_proxy` select, or None, as for all loopback."""
    url = _variable("https_proxy")
    exceptions = re.split(r"[,\s]+", _variable("no_proxy").lower())
    if not url or target.is_loopback or any(_covers(one, target) for one in exceptions if one):
        return None
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        host, port = parts.hostname, parts.port or 80
        is_whole = host and parts.path in ("", "/") and not (parts.query or parts.fragment)
    except ValueError:
        is_whole = False
    if not is_whole:  # The text may hold a password, so it is not shown.
        raise InputError(
            "https_proxy is not a proxy's address. Write http://HOST:PORT or "
            "http://USER:PASSWORD@HOST:PORT, with / and # in a password as %2F and %23."
        )
    address = Address.parse(str(Address(str(host), port)))
    if parts.scheme != "http":
        raise InputError(
            f"https_proxy starts with {parts.scheme}://, and starfdr can use only an http:// "
            "proxy. Give one; TLS still runs from end to end through it."
        )
    return Proxy(address, unquote(parts.netloc.rpartition("@")[0]))


def _covers(entry: str, target: Address) -> bool:
    """Test whether an entry of no_proxy (*, a network, or DOMAIN[:PORT]) matches the target."""
    with suppress(ValueError):
        network = ipaddress.ip_network(entry.strip("[]"), strict=False)
        return target.is_ip and ipaddress.ip_address(target.host) in network
    domain = entry.lstrip("*.")
    forms = target.host.lower(), str(target).lower()
    return entry == "*" or any(form == domain or form.endswith(f".{domain}") for form in forms)
