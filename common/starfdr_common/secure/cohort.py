"""The cohort: the sites whose answers on one dataset are added up, and its fingerprint."""

from collections.abc import Iterable, Sequence
from hashlib import sha256
from typing import NamedTuple, Self

from starfdr_common.base import limits
from starfdr_common.base.text import counted
from starfdr_common.identity.parties import key_fingerprint
from starfdr_common.secure.seal import Seal
from starfdr_common.v1 import node_pb2 as pb

NEIGHBOURS_A_SIDE = 16


_LABEL = "starfdr secure sums 1"


def framed(purpose: str, *parts: bytes | str | int) -> bytes:
    """Encode a fixed label, the purpose and the parts as bytes to hash or sign.

    Each item follows its length in four bytes, so no two lists give the same bytes. A number is
    written in decimal.
    """
    listed = (_LABEL, purpose, *parts)
    encoded = (part if isinstance(part, bytes) else str(part).encode() for part in listed)
    return b"".join(len(data).to_bytes(4) + data for data in encoded)


class Seat(NamedTuple):
    """A site's entry in a cohort.

    `key` is its certified key's fingerprint, `size` its number of statistics, and `commitment` a
    cryptographic commitment to its data.
    """

    name: str
    key: str
    size: int
    commitment: bytes

    @classmethod
    def of(cls, member: pb.CohortMember) -> Self:
        return cls(member.name, key_fingerprint(member.key), member.size, member.commitment)


def flaw_of(seats: Sequence[Seat]) -> str | None:
    """Return why these sites cannot make a seal, if they cannot."""
    least, most = limits.COHORT
    if not least <= len(seats) <= most:
        return f"it has {counted(len(seats), 'site')}, and a seal needs {least} to {most:,}"
    for part in ("name", "key"):
        if len({getattr(seat, part) for seat in seats}) < len(seats):
            return f"a {part} stands in it twice"
    return None


class Cohort:
    """The sites of a seal, arranged in a ring in the order of their names.

    `size` is their total number of statistics, and `flaw` any reason why they cannot make a seal.
    """

    def __init__(self, dataset: str, seats: Iterable[Seat], seal: Seal) -> None:
        self.seats = sorted(seats)
        self.size = sum(seat.size for seat in self.seats)
        listed = (part for seat in self.seats for part in seat)
        digest = sha256(framed("seal", dataset, seal.text, *listed)).hexdigest()
        self.fingerprint, self.flaw = seal.with_check_digits(dataset, digest), flaw_of(self.seats)

    def __len__(self) -> int:
        return len(self.seats)

    def neighbours(self, place: int) -> list[int]:
        """Return the positions in the ring, ascending, of the sites that share masks with one."""
        steps = range(-NEIGHBOURS_A_SIDE, NEIGHBOURS_A_SIDE + 1)
        return sorted({(place + step) % len(self) for step in steps} - {place})
