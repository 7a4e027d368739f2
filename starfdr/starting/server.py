"""The handle on a running server."""

import asyncio
from collections.abc import Callable, Coroutine, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

from starfdr_common import loop
from starfdr_common.address import Address
from starfdr_node.dialling_out import Dialler


class Server:
    """A running node or center. It stops at the end of a `with` block, or on `stop()`.

    `address` is where it listens, or for a node that `dials_out`, where its center does.
    """

    def __init__(
        self,
        name: str,
        address: Address | str,
        held: ExitStack,
        dialler: Dialler | None = None,
        refresh: Callable[[], object] = object,
    ) -> None:
        self.name, self.address, self.dials_out = name, str(address), dialler is not None
        self._held, self._dialler, self._refresh = held, dialler, refresh

    def is_ready(self) -> bool:
        """False while a node that dials out is not connected. IdentityError once it is revoked."""
        if self._dialler and self._dialler.refusal:
            raise self._dialler.refusal
        return self._dialler is None or self._dialler.is_connected

    def refresh(self) -> None:
        """What SIGHUP does: have a node look at its files now, and not at the next run."""
        self._refresh()

    def stop(self) -> None:
        self._held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def __repr__(self) -> str:
        where = "dialling" if self.dials_out else "on"
        return f"<starfdr.Server {self.name!r} {where} {self.address}>"


@contextmanager
def meanwhile(work: Coroutine[Any, Any, None]) -> Iterator[None]:
    """Keep work going on the loop for as long as this lasts."""

    async def start() -> asyncio.Task[None]:
        return asyncio.create_task(work)

    async def end() -> None:
        task.cancel()
        await asyncio.wait([task])

    task = loop.wait(start())
    try:
        yield
    finally:
        loop.wait(end())
