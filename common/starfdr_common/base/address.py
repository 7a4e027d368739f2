"""HOST:PORT addresses."""

import ipaddress
from enum import Enum
from typing import NamedTuple

from starfdr_common.base.errors import InputError


class Route(Enum):
    """How a center reaches a node.

    For a node that does not listen, a result holds the route's value in place of an address.
    """

    LISTENS = ""
    DIALS_OUT = "dials out"
    IN_MEMORY = "memory"
    UNDISCOVERED = "discovery"  # Stands for nodes that were expected but not found.

    @classmethod
    def of(cls, address: str) -> "Route":
        """Return the route that a result's address stands for."""
        return next((route for route in cls if route.value == address), cls.LISTENS)


class Address(NamedTuple):
    """A host, by name or IP address, and a port."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Parse HOST:PORT, [IPV6]:PORT or a bare port on 127.0.0.1, or raise InputError."""
        host, _, port = str(text).strip().rpartition(":")
        if host.startswith("[") and host.endswith("]"):
            host = host[1:-1]
        elif ":" in host:
            port = ""
        if not (port.isdecimal() and len(port) <= 5 and int(port) < 65536 and _is_host(host)):
            raise InputError(f"{text!r} is not an address. Write HOST:PORT, as in 127.0.0.1:7001.")
        return cls(host or "127.0.0.1", int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_ip(self) -> bool:
        try:
            ipaddress.ip_address(self.host)
        except ValueError:
            return False
        return True

    @property
    def ascii_host(self) -> str:
        """Return the host in lower-case IDNA, as certificates, TLS and proxies spell it."""
        return self.host.encode("idna").decode().lower().removesuffix(".")

    @property
    def in_ascii(self) -> "Address":
        return self._replace(host=self.ascii_host)

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"


def _is_host(host: str) -> bool:
    try:
        host.encode("idna")
    except UnicodeError:
        return False
    return host.isprintable() and not set(host) & set("/ ")
