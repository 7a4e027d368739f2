"""A certificate renews itself, with the same key, once a third of its life has passed."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from starfdr_common.base import loop
from starfdr_common.base.address import Address
from starfdr_common.base.errors import NetworkError, ProtocolError, StarfdrError
from starfdr_common.base.files import try_writing
from starfdr_common.base.text import log
from starfdr_common.identity.parties import Credential, credential_in
from starfdr_common.identity.tls import Identity
from starfdr_common.net.calling import CALL_SECONDS, center_channel
from starfdr_common.v1 import hub_pb2 as pb
from starfdr_common.v1.hub_pb2_grpc import MemberServiceStub

LOOK_SECONDS = 600.0


async def from_center(address: Address, identity: Identity, seconds: float = CALL_SECONDS) -> bytes:
    try:
        async with asyncio.timeout(seconds), center_channel(address, identity) as channel:
            return (await MemberServiceStub(channel).Renew(pb.RenewRequest())).certificate
    except TimeoutError:
        raise NetworkError(f"the center at {address} did not answer in time.") from None


async def renew_if_due(identity: Identity, fetch: Callable[[], Awaitable[bytes]]) -> bool:
    """A failure is only logged, since the present certificate still serves."""
    present = identity.credential
    if not present.is_due:
        return False
    try:
        try_writing(identity.folder)  # Or the center would take it for renewed.
        await loop.aside(partial(identity.adopt, _fitting(await fetch(), present)))
    except (StarfdrError, OSError) as error:
        cause = f"cannot write there: {error.strerror}." if isinstance(error, OSError) else error
        which = f"{identity.folder}, good until {present.expires:%Y-%m-%d},"
        log.warning("The certificate in %s was not renewed: %s", which, cause)
        return False
    log.info("Renewed the certificate in %s.", identity.folder)
    return True


def _fitting(certificate: bytes, present: Credential) -> bytes:
    try:
        renewed = credential_in(certificate)
    except ValueError:
        renewed = None
    if renewed is None or (renewed.party, renewed.key) != (present.party, present.key):
        raise ProtocolError("the center sent a certificate that is not ours. Check its log.")
    return certificate


async def keep_fresh(
    identity: Identity,
    fetch: Callable[[], Awaitable[bytes]],
    on_renewed: Callable[[], object] = object,
) -> None:
    """For a server, until it is cancelled."""
    while True:
        if await renew_if_due(identity, fetch):
            on_renewed()
        await asyncio.sleep(LOOK_SECONDS)
