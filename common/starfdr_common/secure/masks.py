"""One masked answer: how a node makes it, and how the center adds up those of all nodes.

An answer is its values, its flags and a check word. Each is a whole number, masked modulo a power
of two that the true total stays below. So once the masks cancel, the totals are exact.
"""

from collections.abc import Iterator, Sequence
from hashlib import sha256
from typing import Any, NamedTuple, Self

import numpy as np
from cryptography.hazmat.primitives import hashes, hmac
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from starfdr_common.base.arrays import Ints, blocks
from starfdr_common.base.errors import ProtocolError
from starfdr_common.kinds.registry import DOUBTS
from starfdr_common.protocol.packing import Bits, bits, check_length, pack, unpack, word_bytes
from starfdr_common.protocol.sums import SumQuestion
from starfdr_common.secure.cohort import Cohort, framed

DOUBT_FLAGS, ID_FLAGS = 8 * -(-len(DOUBTS) // 8), 128
CHECK_BITS = 64

_WEIGHTS_KEY = sha256(framed("weights")).digest()


class MaskLayout(NamedTuple):
    """The counts and bit widths of an answer's values and flags. No site's data affects them."""

    values: int
    width: int
    flags: int
    flag_width: int

    @classmethod
    def of(cls, question: SumQuestion[Any], size: int, cohort: Cohort) -> Self:
        """Return the layout of a question's answer, for a node with `size` hypotheses."""
        values, largest = question.extent(size, len(cohort), cohort.size)
        flags = DOUBT_FLAGS + ID_FLAGS if question.tells_rows else DOUBT_FLAGS
        return cls(values, max(bits(largest + 1), 1), flags, bits(len(cohort) + 1))

    @property
    def head_bits(self) -> int:
        """The bits of the check word and the flags, which always fill whole bytes."""
        return CHECK_BITS + self.flags * self.flag_width

    @property
    def bits(self) -> int:
        return self.head_bits + self.values * self.width


class _Keystream:
    """The keystream of AES-256-CTR from a counter of zero. A key's stream is never restarted."""

    def __init__(self, key: bytes) -> None:
        self._cipher = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()

    def read(self, count: int) -> bytes:
        return self._cipher.update(bytes(count))


class _CheckWord:
    """A weighted sum of the fields modulo 2^64, so the nodes' words add up to that of the totals.

    Masked zeros would show that the masks cancelled, but not that a value was damaged. The weights
    are public and odd, so damage to any one field always shows.
    """

    def __init__(self) -> None:
        self._weights, self.value = _Keystream(_WEIGHTS_KEY), 0

    def add(self, fields: Ints) -> None:
        for block in blocks(len(fields)):
            weights = np.frombuffer(self._weights.read(8 * (block.stop - block.start)), "<u8")
            weighed = (weights | np.uint64(1)) @ fields[block].astype(np.uint64)
            self.value = (self.value + int(weighed)) % 2**CHECK_BITS


class Masks:
    """One site's masks for one question.

    `pairs` holds each pair's key, with 1 to add its mask or -1 to subtract it. `ids` is a digest of
    the hypotheses' order, so masks cancel only between sites that agree on that.
    """

    def __init__(
        self,
        pairs: Sequence[tuple[bytes, int]],
        question: SumQuestion[Any],
        layout: MaskLayout,
        ids: bytes,
    ) -> None:
        context = framed("mask", question.parameters().SerializeToString(), *layout, ids)
        self._layout = layout
        self._streams: dict[int, list[_Keystream]] = {1: [], -1: []}
        for key, sign in pairs:
            mac = hmac.HMAC(key, hashes.SHA256())
            mac.update(context)
            self._streams[sign].append(_Keystream(mac.finalize()))

    def _masked(self, fields: Ints, width: int) -> Ints:
        """Return the fields plus their masks, modulo 2^width.

        From each stream, a field takes the next little-endian word that is wide enough.
        """
        word = np.dtype(f"<u{word_bytes(width)}")
        masked = fields.astype(word)
        for sign, apply in ((1, np.add), (-1, np.subtract)):
            for stream in self._streams[sign]:
                apply(masked, np.frombuffer(stream.read(masked.nbytes), word), out=masked)
        return np.asarray(masked & word.type(2**width - 1))

    def payloads(self, values: Iterator[Ints], flags: Ints) -> Iterator[Bits]:
        """Yield a masked payload for each chunk of values.

        The last one begins with the check word and the flags.
        """
        layout, check, remaining = self._layout, _CheckWord(), self._layout.values
        last = Bits(b"", 0)
        for chunk in values:
            check.add(chunk)
            last = pack(self._masked(chunk, layout.width), layout.width)
            if remaining := remaining - len(chunk):
                yield last
        check.add(flags)
        packed_flags = pack(self._masked(flags, layout.flag_width), layout.flag_width)
        (word,) = self._masked(np.array([check.value], np.uint64), CHECK_BITS).tolist()
        head = word.to_bytes(CHECK_BITS // 8) + packed_flags.data
        yield Bits(head + last.data, layout.head_bits + last.length)


class Sum:
    """The running total of the nodes' masked answers. No chunk is kept once it is added.

    After a ProtocolError the total is invalid.
    """

    def __init__(self, layout: MaskLayout) -> None:
        self._layout, self._check = layout, 0
        self._values = np.zeros(layout.values, dtype=f"u{word_bytes(layout.width)}")
        self._flags = np.zeros(layout.flags, dtype=np.int64)

    def add(self, payloads: Sequence[Bits]) -> None:
        """Add one node's whole answer."""
        sent = 0
        for payload in payloads:
            sent = self.add_next(payload, sent)
        self.check_whole(sent)

    def add_next(self, payload: Bits, sent: int) -> int:
        """Add a node's next chunk, which follows `sent` bits, and return its bits so far."""
        layout, start, after = self._layout, sent // self._layout.width, sent + payload.length
        check_length(payload)
        if after == layout.bits and payload.length >= layout.head_bits:
            head, word = layout.head_bits // 8, CHECK_BITS // 8
            self._check += int.from_bytes(payload.data[:word])
            packed_flags = Bits(payload.data[word:head], layout.head_bits - CHECK_BITS)
            self._flags += unpack(packed_flags, layout.flags, layout.flag_width)
            payload = Bits(payload.data[head:], payload.length - layout.head_bits)
        elif after > layout.values * layout.width:
            raise self._wrong_length(after)
        count = payload.length // layout.width
        chunk = unpack(payload, count, layout.width)
        self._values[start : start + count] += chunk.astype(self._values.dtype)
        return after

    def check_whole(self, sent: int) -> None:
        """Raise ProtocolError unless a node's `sent` bits make up exactly one answer."""
        if sent != self._layout.bits:
            raise self._wrong_length(sent)

    def _wrong_length(self, sent: int) -> ProtocolError:
        bits = self._layout.bits
        return ProtocolError(f"a payload has the wrong length: {sent} bits, not {bits}")

    def unmasked(self) -> tuple[Ints, Ints] | None:
        """Return the unsigned totals of the values and flags, or None if the check word fails."""
        layout, check = self._layout, _CheckWord()
        self._values &= self._values.dtype.type(2**layout.width - 1)
        self._flags &= 2**layout.flag_width - 1
        check.add(self._values)
        check.add(self._flags)
        return (self._values, self._flags) if check.value == self._check % 2**CHECK_BITS else None
