"""Dispatch of serialized requests from the event loop to a site, for both transports."""

import asyncio
from collections.abc import AsyncIterable, Callable, Iterator
from typing import TypeVar

from starfdr_common.base import limits
from starfdr_common.base.errors import InputError, ProtocolError
from starfdr_common.identity.parties import Credential
from starfdr_common.protocol.messages import IN_PIECES
from starfdr_node.site import Site
from starfdr_node.site.requests import malformed, parse_request

T = TypeVar("T")


def describe_caller(certified: Credential | None, address: str) -> str:
    """Return the caller's role, name and address, as the audit log records them."""
    return f"{certified.party.role} {certified.party.name} at {address}" if certified else address


async def off_loop(site: Site, work: Callable[[], T]) -> T:
    """Return the result of `work`, which runs on a thread unless the site's data is small."""
    return work() if site.is_quick else await asyncio.to_thread(work)


async def replies(site: Site, rpc: str, data: bytes, caller: str) -> Iterator[bytes]:
    """Handle a request, and return an iterator over its replies.

    Streamed replies are computed lazily, so take each with `next_reply`.
    """
    if site.is_quick:
        return site.handle(rpc, data, caller)
    loadings, seconds = site.preparations(rpc, data)
    if loadings:
        await asyncio.wait(map(asyncio.wrap_future, loadings), timeout=seconds)
    found = site.handle_at_once(rpc, data, caller)  # It costs less than a trip to a thread.
    return found or await asyncio.to_thread(site.handle, rpc, data, caller)


async def next_reply(site: Site, streamed: Iterator[bytes]) -> bytes | None:
    """Return the next reply of a stream, or None at its end."""
    return await off_loop(site, lambda: next(streamed, None))


async def assemble(rpc: str, pieces: AsyncIterable[bytes]) -> tuple[str, bytes]:
    """Join the requests of a call that is `IN_PIECES`, and return the whole one with its call."""
    (whole, most), data, count = IN_PIECES[rpc], bytearray(), 0
    async for piece in pieces:
        try:
            data += parse_request(rpc, piece).piece
        except ProtocolError as error:
            raise malformed(error) from None
        if len(data) > most or (count := count + 1) > limits.PIECES_PER_REQUEST:
            raise InputError(
                f"a request to {whole} may be at most {most:,} bytes, in "
                f"{limits.PIECES_PER_REQUEST:,} pieces."
            )
    return whole, bytes(data)
