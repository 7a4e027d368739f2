"""One way to reach one node. gRPC and the in-memory network each implement it."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from starfdr_center.ledger import Cost
from starfdr_common.errors import NetworkError


class NotListeningError(NetworkError):
    """No connection could be made, as opposed to one that went quiet."""


class Link(ABC):
    """`cost` is this link's account. A link fills in its wire bytes, if it has any."""

    def __init__(self, address: str, name: str | None = None) -> None:
        self.address = address
        self.name = name  # Known once the user, a certificate or the node has said it.
        self.cost = Cost()

    @property
    def label(self) -> str:
        if self.name in (None, self.address):
            return f"node {self.address}"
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
        """Let go of the connection, and settle the count of wire bytes."""
