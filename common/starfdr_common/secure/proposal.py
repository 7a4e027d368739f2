"""A proposal for a sealed study, and what its sites sign on it."""

import hashlib
import json
from typing import TypeVar

from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.errors import InputError, ProtocolError
from starfdr_common.base.text import is_name
from starfdr_common.identity.analysts import Analyst
from starfdr_common.identity.parties import key_fingerprint
from starfdr_common.kinds.registry import SumOptions
from starfdr_common.protocol.messages import parse
from starfdr_common.secure.cohort import Seat, flaw_of, framed
from starfdr_common.secure.keys import Signer, is_signed
from starfdr_common.v1 import study_pb2 as pb

M = TypeVar("M", bound=Message)


class Proposal:
    """A serialized proposal, parsed and checked. Raise ProtocolError if it could make no seal.

    `keys` holds each site's public key, in the order of the names.
    """

    def __init__(self, data: bytes) -> None:
        self.data, self.digest = data, hashlib.sha256(data).digest()
        self.stated = stated = parse(pb.Proposal, data)
        self.dataset, self.keys = stated.dataset, {site.name: site.key for site in stated.sites}
        self.analyst = Analyst(stated.analyst, stated.analyst_key)
        seats = [Seat(site.name, key_fingerprint(site.key), 0, b"") for site in stated.sites]
        if flaw := flaw_of(seats):
            raise ProtocolError(f"the proposal makes no seal, since {flaw}")
        if seats != sorted(seats) or not all(map(is_name, [self.dataset, *self.keys])):
            raise ProtocolError("the proposal's names are out of order, or too long")
        try:
            self.options = SumOptions(**json.loads(stated.options))
        except (InputError, TypeError, ValueError, RecursionError):
            raise ProtocolError("the proposal's options cannot be read") from None
        if not limits.COHORT[0] <= self.held_by <= len(self.keys):
            raise ProtocolError("the proposal's --held-by exceeds its sites")

    @property
    def held_by(self) -> int:
        """The fewest sites that must hold an id of the study's list."""
        return self.options.held_by or len(self.keys)

    def _signed_bytes(self, site: str, kind: type[Message], content: bytes) -> bytes:
        return framed(kind.DESCRIPTOR.name, self.digest, site, content)

    def sign(self, message: Message, site: str, signer: Signer) -> pb.Signed:
        """Return a message with a site's signature, which holds for this proposal alone."""
        content = message.SerializeToString(deterministic=True)
        signature = signer.sign(self._signed_bytes(site, type(message), content))
        return pb.Signed(site=site, content=content, signature=signature)

    def verified(self, kind: type[M], signed: pb.Signed) -> M:
        """Return the message that one of its sites has signed on it, or raise ProtocolError."""
        data = self._signed_bytes(signed.site, kind, signed.content)
        if not is_signed(self.keys.get(signed.site, b""), signed.signature, data):
            raise ProtocolError(f"{signed.site[:60]!r} has not signed this proposal")
        return parse(kind, signed.content)
