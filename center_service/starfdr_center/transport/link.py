"""One way to reach one node: it listens, it dials out, or it is in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from starfdr_common.base.address import Address, Route
from starfdr_common.base.errors import InputError, NetworkError, ProtocolError, StarfdrError
from starfdr_common.identity.parties import Credential
from starfdr_common.results.ledger import Cost

PULSE = ""  # In place of a method's name: a sign of life, which reaches no site and no audit log.


class NotListeningError(NetworkError):
    """No connection could be made, as opposed to one that went quiet."""


def broken() -> NetworkError:
    return NetworkError("the connection broke. Check the node and the network.")


def node_error(error: StarfdrError) -> StarfdrError:
    """For a call to a node that ended with this error."""
    if isinstance(error, NetworkError):
        return broken()
    # The center builds every request, so one that is refused as invalid is no user's slip.
    return ProtocolError(str(error)) if isinstance(error, InputError) else error


class Link(ABC):
    """A way to one node, with its account of what was sent. Up is from node to center.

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
        """Up and down, for a link that has sockets."""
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
        if self.name in (None, self.address):
            return f"node {self.address}"
        if self.route is Route.DIALS_OUT:
            return f"node {self.name!r}"
        return f"node {self.name!r} at {self.address}"

    @abstractmethod
    async def connect(self) -> None:
        """Be ready to call, or raise. NetworkError is worth another try; no other error is."""

    @abstractmethod
    async def call(
        self, rpc: str, requests: list[bytes], timeout: float, receive: Callable[[bytes], None]
    ) -> None:
        """Send serialized requests, and hand over each serialized reply as it comes."""

    @abstractmethod
    async def close(self) -> None:
        """Let go of the connection, once its last wire bytes are counted."""
