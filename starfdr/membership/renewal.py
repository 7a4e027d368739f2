"""Automatic renewal of a certificate, with the same key, once a third of its life has passed."""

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
from starfdr_common.net.client import CALL_SECONDS, center_channel
from starfdr_common.v1 import hub_pb2 as pb
from starfdr_common.v1.hub_pb2_grpc import MemberServiceStub

LOOK_SECONDS = 600.0  # How often a server checks whether its certificate is due.


async def from_center(address: Address, identity: Identity, seconds: float = CALL_SECONDS) -> bytes:
    """Ask the center to renew this identity's certificate, and return the new one in PEM."""
    try:
        async with asyncio.timeout(seconds), center_channel(address, identity) as channel:
            return (await MemberServiceStub(channel).Renew(pb.RenewRequest())).certificate
    except TimeoutError:
        raise NetworkError(f"the center at {address} did not answer in time.") from None


async def renew_if_due(identity: Identity, fetch: Callable[[], Awaitable[bytes]]) -> bool:
    """Fetch and install a new certificate if one is due, and return whether that happened.

    A failure is only logged, since the current certificate still works.
    """
    current = identity.credential
    if not current.is_due:
        return False
    try:
        try_writing(identity.folder)  # First, or the center would record a renewal that is lost.
        await loop.offload(partial(identity.adopt, _check_renewed(await fetch(), current)))
    except (StarfdrError, OSError) as error:
        cause = f"cannot write there: {error.strerror}." if isinstance(error, OSError) else error
        which = f"{identity.folder}, good until {current.expires:%Y-%m-%d},"
        log.warning("The certificate in %s was not renewed: %s", which, cause)
        return False
    log.info("Renewed the certificate in %s.", identity.folder)
    return True


def _check_renewed(certificate: bytes, current: Credential) -> bytes:
    """Return the certificate if it has the current party and key, or else raise ProtocolError."""
    try:
        renewed = credential_in(certificate)
    except ValueError:
        renewed = None
    if renewed is None or (renewed.party, renewed.key) != (current.party, current.key):
        raise ProtocolError("the center sent a certificate that is not ours. Check its log.")
    return certificate


async def keep_fresh(
    identity: Identity,
    fetch: Callable[[], Awaitable[bytes]],
    on_renewed: Callable[[], object] = object,
) -> None:
    """Renew a server's certificate whenever it is due, until the task is cancelled."""
    while True:
        if await renew_if_due(identity, fetch):
            on_renewed()
        await asyncio.sleep(LOOK_SECONDS)
