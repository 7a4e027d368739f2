"""The interface of a link to one node, whether it listens, dials out, or is in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from starfdr_common.base.address import Address, Route
from starfdr_common.base.errors import InputError, NetworkError, ProtocolError, StarfdrError
from starfdr_common.identity.parties import Credential
from starfdr_common.results.ledger import Cost

PULSE = ""  # In place of an RPC's name: a liveness check, which reaches no site and no audit log.


class NotListeningError(NetworkError):
    """No connection could be made, as opposed to one that went quiet."""


def broken() -> NetworkError:
    """Return the error for a connection that broke during a call."""
    return NetworkError("the connection broke. Check the node and the network.")


def node_error(error: StarfdrError) -> StarfdrError:
    """Return the error that the center reports for a call that failed with `error`."""
    if isinstance(error, NetworkError):
        return broken()
    # The center builds every request, so one that is refused as invalid is no user's slip.
    return ProtocolError(str(error)) if isinstance(error, InputError) else error


class Link(ABC):
    """A route to one node, which counts the traffic. "Up" is from the node to the center.

    `since` is the monotonic time at which its connection was made.
    """

    def __init__(self, where: Address | Route, name: str | None = None) -> None:
        self.route = where if isinstance(where, Route) else Route.LISTENS
        self.address = self.route.value or str(where)
        self.name = name  # Known once the user, a certificate or the node has said it.
        self.credential: Credential | None = None
        self.since = 0.0
        self.payload_bits = self.message_bytes_up = self.message_bytes_down = 0

    @property
    def wire_bytes(self) -> tuple[int, int] | None:
        """The bytes up and down on the wire, or None for a link without sockets."""
        return None

    @property
    def cost(self) -> Cost:
        up, down = self.wire_bytes or (None, None)
        return Cost(
            payload_bits=self.payload_bits,
            message_bytes_up=self.message_bytes_up,
            message_bytes_down=self.message_bytes_down,
            wire_bytes_up=up,
            wire_bytes_down=down,
        )

    @property
    def label(self) -> str:
        """The words with which a message names the node."""
        if self.name in (None, self.address):
            return f"node {self.address}"
        if self.route is Route.DIALS_OUT:
            return f"node {self.name!r}"
        return f"node {self.name!r} at {self.address}"

    @abstractmethod
    async def connect(self) -> None:
        """Connect unless connected. Of the errors raised, only NetworkError is worth a retry."""

    @abstractmethod
    async def call(
        self, rpc: str, requests: list[bytes], timeout: float, receive: Callable[[bytes], None]
    ) -> None:
        """Send serialized requests, and pass each serialized reply to `receive` as it arrives."""

    @abstractmethod
    async def close(self) -> None:
        """Release the connection, and count its last wire bytes."""
