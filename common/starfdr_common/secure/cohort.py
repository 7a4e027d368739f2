"""The sites whose answers on one dataset are added up, and the bytes that they hash and sign."""

from collections.abc import Iterable
from typing import NamedTuple, Self

from cryptography.hazmat.primitives import hashes

from starfdr_common.base import limits
from starfdr_common.base.text import counted
from starfdr_common.identity.parties import FINGERPRINT_BYTES
from starfdr_common.v1 import node_pb2 as pb

NEIGHBOURS_A_SIDE = 16


_LABEL = "starfdr secure sums 1"


def framed(purpose: str, *parts: bytes | str | int) -> bytes:
    """The label, the purpose and the parts, each after its length in four bytes.

    So no two lists of parts give the same bytes. A number is written in decimal.
    """
    listed = (_LABEL, purpose, *parts)
    encoded = (part if isinstance(part, bytes) else str(part).encode() for part in listed)
    return b"".join(len(data).to_bytes(4) + data for data in encoded)


def sha256(data: bytes) -> bytes:
    digest = hashes.Hash(hashes.SHA256())
    digest.update(data)
    return digest.finalize()


class Seat(NamedTuple):
    """A site in a cohort, with its certified key's fingerprint and its number of statistics."""

    name: str
    key: str
    size: int

    @classmethod
    def of(cls, member: pb.CohortMember) -> Self:
        return cls(member.name, sha256(member.key)[:FINGERPRINT_BYTES].hex(), member.size)


class Cohort:
    """The sites whose answers add up. They stand in a ring, in the order of their names."""

    def __init__(self, dataset: str, seats: Iterable[Seat]) -> None:
        self.seats = sorted(seats)
        self.size = sum(seat.size for seat in self.seats)
        listed = (part for seat in self.seats for part in seat)
        self.fingerprint = sha256(framed("cohort", dataset, *listed)).hex()

    def __len__(self) -> int:
        return len(self.seats)

    @property
    def flaw(self) -> str | None:
        """Why these seats can be no cohort."""
        least, most = limits.COHORT
        if not least <= len(self) <= most:
            return f"it has {counted(len(self), 'site')}, and a cohort needs {least} to {most:,}"
        for part in ("name", "key"):
            if len({getattr(seat, part) for seat in self.seats}) < len(self):
                return f"a {part} stands in it twice"
        return None

    def neighbours(self, place: int) -> list[int]:
        """The places of those with whom one site shares masks, ascending."""
        steps = range(-NEIGHBOURS_A_SIDE, NEIGHBOURS_A_SIDE + 1)
        return sorted({(place + step) % len(self) for step in steps} - {place})
