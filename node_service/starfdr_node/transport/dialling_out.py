"""A node that opens no port. It keeps a connection to its center, and dials again for ever."""

import asyncio
import logging
import random
import secrets
import threading

from starfdr_common.base import limits
from starfdr_common.base.errors import RevokedError, StarfdrError
from starfdr_common.base.forking import before_using
from starfdr_common.identity.tls import Identity
from starfdr_common.net import dialling
from starfdr_common.v1 import hub_pb2 as pb
from starfdr_node.site import Site
from starfdr_node.transport.answering import caller_in_words
from starfdr_node.transport.line import Line

log = logging.getLogger("starfdr")

FIRST_PAUSE, LONGEST_PAUSE = 0.1, 5.0
_CONNECT_SECONDS = 20.0

_jitter = random.SystemRandom()  # A seeded program must not make all its nodes dial at once.


class Dialler:
    """`tried` is set once the first attempt has an outcome. `refusal` ends all attempts."""

    def __init__(self, site: Site, center: dialling.Target, identity: Identity | None) -> None:
        before_using("gRPC")
        if identity:
            identity.check_may_call()
        self.is_connected, self.tried = False, threading.Event()
        self.refusal: RevokedError | None = None
        self._site, self._center, self._identity = site, center, identity
        hello = pb.AttendRequest.Hello(
            protocol=limits.PROTOCOL, name=site.name, instance=secrets.randbits(64)
        )
        self._hello = pb.AttendRequest(hello=hello)
        self._lines: set[asyncio.Task[None]] = set()
        self._spare: asyncio.Task[None] | None = None
        self._changed = asyncio.Event()
        self._pause, self._last_cause = FIRST_PAUSE, ""

    async def keep_connected(self) -> None:
        """Until it is cancelled, or its site is revoked."""
        try:
            while True:
                try:
                    await self._stay()
                except RevokedError as error:
                    self.refusal = RevokedError(f"The center at {self._center.address}: {error}")
                    return
                except Exception as error:
                    self._note(error)
                self.tried.set()
                await asyncio.sleep(_jitter.uniform(self._pause / 2, self._pause))
                self._pause = min(2 * self._pause, LONGEST_PAUSE)
        finally:
            self.tried.set()

    def notice_renewal(self) -> None:
        self._changed.set()

    def _note(self, error: Exception) -> None:
        """An outage of days takes one line for each cause."""
        if isinstance(error, OSError):
            cause = dialling.why_unreachable(error, tls=self._identity is not None)
        else:
            cause = str(error) if isinstance(error, StarfdrError) else f"unexpected {error!r}."
        if cause != self._last_cause:
            log.warning("The center at %s: %s Dialling again.", self._center.address, cause)
        self._last_cause = cause

    async def _stay(self) -> None:
        """One connection. It returns once the node's certificate is renewed."""
        shown = self._identity and self._identity.cert
        async with asyncio.timeout(_CONNECT_SECONDS):
            channel, center = await dialling.connect(self._center, self._identity)
        caller = caller_in_words(center, str(self._center.address))
        admit = center.check_dates if center else lambda: None
        try:
            while shown == (self._identity and self._identity.cert):
                self._changed.clear()
                for ended in [line for line in self._lines if line.done()]:
                    self._lines.discard(ended)
                    ended.result()
                if self._spare not in self._lines and len(self._lines) < limits.LINES_A_NODE:
                    self._open_spare(Line(channel, self._site, caller, admit))
                await self._changed.wait()
        finally:
            self.is_connected = False
            lines, self._lines = self._lines, set()
            for line in lines:
                line.cancel()
            await asyncio.gather(*lines, return_exceptions=True)
            await channel.close()

    def _open_spare(self, line: Line) -> None:
        self._spare = asyncio.create_task(line.attend(self._hello, self._taken, self._used))
        self._spare.add_done_callback(lambda _: self._changed.set())
        self._lines.add(self._spare)

    def _taken(self) -> None:
        if not self.is_connected and self.tried.is_set():
            log.info("Now connected to %s.", self._center.address)
        self.is_connected, self._pause, self._last_cause = True, FIRST_PAUSE, ""
        self.tried.set()

    def _used(self) -> None:
        self._spare = None
        self._changed.set()
