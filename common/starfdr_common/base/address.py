"""HOST:PORT addresses."""

import ipaddress
from enum import Enum
from typing import NamedTuple

from starfdr_common.base.errors import InputError


class Route(Enum):
    """How a center reaches a node. Where results hold an address, they hold the others' values."""

    LISTENS = ""
    DIALS_OUT = "dials out"
    IN_MEMORY = "memory"
    UNDISCOVERED = "discovery"  # It stands for nodes that were expected, and not found.

    @classmethod
    def of(cls, address: str) -> "Route":
        return next((route for route in cls if route.value == address), cls.LISTENS)


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """HOST:PORT, [IPV6]:PORT, or a bare port on 127.0.0.1."""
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
        """As a certificate, a handshake and a proxy spell it."""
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
