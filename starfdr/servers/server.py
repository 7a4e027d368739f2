"""The handle on a running server."""

import asyncio
import atexit
import os
from collections.abc import Callable, Coroutine
from contextlib import ExitStack
from typing import Any, Self

from starfdr_common.base import loop
from starfdr_common.base.address import Address
from starfdr_node.transport.dialler import Dialler


class Server:
    """A running node or center. It runs until `stop()`, the end of `with`, or the process's end.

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
        self._process = os.getpid()
        atexit.register(self.stop)  # This also keeps it running once its handle is dropped.

    def is_ready(self) -> bool:
        """Return False while a node that dials out is not connected, and otherwise True.

        Raise IdentityError once the node has been revoked.
        """
        if self._dialler and self._dialler.refusal:
            raise self._dialler.refusal
        return self._dialler is None or self._dialler.is_connected

    def refresh(self) -> None:
        """Make a node check its files for changes now and not at the next run, as SIGHUP does."""
        self._refresh()

    def stop(self) -> None:
        """Stop the server, and release its port and folders. A second call does nothing."""
        if os.getpid() == self._process:  # A forked child has a copy of the handle alone.
            atexit.unregister(self.stop)
            self._held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def __repr__(self) -> str:
        where = "dialling" if self.dials_out else "on"
        return f"<starfdr.Server {self.name!r} {where} {self.address}>"


def keep_going(work: Coroutine[Any, Any, None], held: ExitStack) -> None:
    """Run a coroutine as a task on the event loop, until `held` is closed.

    This is no generator-based context manager, since one would also end the task when it is
    garbage-collected, and might then wait for ever for the loop.
    """

    async def start() -> asyncio.Task[None]:
        return asyncio.create_task(work)

    async def end() -> None:
        task.cancel()
        await asyncio.wait([task])

    task = loop.wait(start())
    held.callback(lambda: loop.wait(end()))
