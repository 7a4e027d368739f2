"""What a center offers, whether it runs in this process or elsewhere."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeAlias

from starfdr_center.run.options import RunOptions
from starfdr_center.storage.history import RunEntry
from starfdr_center.studies.status import Study
from starfdr_center.transport.grpc_link import Endpoint
from starfdr_center.transport.status import Health
from starfdr_common.base.address import Address
from starfdr_common.base.errors import InputError
from starfdr_common.net.proxies import optional_proxy_for
from starfdr_common.options import Option, Options, Plain, checks, panels
from starfdr_common.results.ledger import Round
from starfdr_common.results.summary import Summary

OnRound: TypeAlias = Callable[[Round], object] | None


@dataclass(kw_only=True)
class TlsOptions(Options):
    panel = panels.NETWORK
    certs: Option[checks.PathLike, Path | None] = Option(
        None, checks.path, "Your folder from `starfdr join` or `starfdr certs`.", "DIR"
    )
    insecure: Plain[bool] = Option(
        False, checks.switch, "Allow addresses beyond loopback without TLS."
    )

    def address(self, text: str) -> Address:
        """Parse an address, and check that it may be used with this much protection."""
        address = Address.parse(text)
        if not (self.certs or self.insecure or address.is_loopback):
            raise InputError(
                f"{address} is beyond loopback, where others could read or forge the traffic. "
                "Give --certs DIR (see `starfdr init`), or --insecure on a network that you trust."
            )
        return address


@dataclass(kw_only=True)
class NodeListOptions(TlsOptions):
    """What any center needs: its nodes, and a place for its history."""

    panel = panels.NETWORK
    # fmt: off
    node: Option[checks.Texts, tuple[str, ...]] = Option((), checks.texts,
        "A running node, or several. NAME=HOST:PORT also checks its name.", "HOST:PORT")
    state: Option[checks.PathLike, Path | None] = Option(None, checks.path,
        "Where run history is kept; see docs/reference.md for the default.", "DIR")
    # fmt: on

    def endpoints(self) -> list[Endpoint]:
        found: dict[Address, Endpoint] = {}
        for text in self.node:
            name, _, where = text.rpartition("=")
            if (address := self.address(where)) in found:
                raise InputError(f"The node at {address} is listed twice. List each node once.")
            found[address] = Endpoint(address, name or None, optional_proxy_for(address))
        return list(found.values())


class Center(ABC):
    """What either kind of center offers. A summary's advice and its command lead back to it."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:  # noqa: B027
        """Hang up any connection that is kept for the next call."""

    @abstractmethod
    def run(self, options: RunOptions, on_round: OnRound = None) -> Summary: ...

    @abstractmethod
    def get_run(self, run_id: str) -> Summary: ...

    @abstractmethod
    def resume(self, run_id: str, timeout: float) -> Summary: ...

    @abstractmethod
    def abandon(self, run_id: str) -> Summary: ...

    @abstractmethod
    def status(self, timeout: float) -> Health: ...

    def studies(self) -> list[Study]:
        """Return each dataset's latest proposal. Only a running center keeps any."""
        return []

    def runs(self, limit: int = 0) -> list[RunEntry]:
        """Return past runs, newest first. A limit of 0 lists all."""
        return self._entries(checks.whole(0, 2**31)(limit, "--limit"))

    @abstractmethod
    def _entries(self, limit: int) -> list[RunEntry]: ...
