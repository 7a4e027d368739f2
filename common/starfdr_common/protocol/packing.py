"""Bit packing. Fields are written most significant bit first, and the last byte is zero-padded.

Every decoder checks what it is given, and raises ProtocolError for what no honest peer sends.
"""

from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.base.errors import ProtocolError


class Bits(NamedTuple):
    """A payload of `length` bits, held in the fewest bytes."""

    data: bytes
    length: int


def bits(choices: int) -> int:
    """Return ceil(log2(choices)), the width of a field with that many possible values."""
    return (choices - 1).bit_length()


def word_bytes(width: int) -> int:
    """Return the bytes of the smallest unsigned type that holds `width` bits."""
    return 1 if width <= 8 else 2 if width <= 16 else 4 if width <= 32 else 8


def to_bits(values: Ints, width: int) -> Ints:
    """Spread integers into a flat array of 0 and 1, with `width` entries for each."""
    size = word_bytes(width)
    spread = np.unpackbits(values.astype(f">u{size}", order="C").view(np.uint8))
    return spread.reshape(-1, 8 * size)[:, 8 * size - width :].ravel()


def from_bits(flat: Ints, count: int, width: int) -> Ints:
    """Invert `to_bits`, for `count` integers."""
    size = word_bytes(width)
    spread = np.zeros((count, 8 * size), dtype=np.uint8)
    spread[:, 8 * size - width :] = flat.reshape(count, width)
    return np.packbits(spread).view(f">u{size}").astype(np.int64)


def check_length(payload: Bits, expected: int | None = None) -> None:
    """Refuse a payload whose bytes disagree with its stated length, or with `expected`."""
    data, length = payload
    if len(data) != (length + 7) // 8 or (length % 8 and data[-1] & (0xFF >> length % 8)):
        raise ProtocolError(f"a payload of {len(data)} bytes claims a length of {length} bits")
    if expected is not None and length != expected:
        raise ProtocolError(f"a payload has the wrong length: {length} bits, not {expected}")


def pack(values: Ints, width: int) -> Bits:
    """Pack non-negative integers below 2^width, at `width` bits each."""
    flat = values.ravel()
    if width == 8 * word_bytes(width):
        return Bits(flat.astype(f">u{width // 8}").tobytes(), len(flat) * width)
    parts = (np.packbits(to_bits(flat[block], width)).tobytes() for block in blocks(len(flat)))
    return Bits(b"".join(parts), len(flat) * width)


def unpack(payload: Bits, count: int, width: int) -> Ints:
    """Invert `pack`. A field of 64 bits is read in two's complement."""
    check_length(payload, count * width)
    if width == 8 * word_bytes(width):
        return np.frombuffer(payload.data, f">u{width // 8}").astype(np.int64)
    data = np.frombuffer(payload.data, dtype=np.uint8)
    values = np.empty(count, dtype=np.int64)
    for block in blocks(count):
        size = block.stop - block.start
        flat = np.unpackbits(data[block.start * width // 8 :], count=size * width)
        values[block] = from_bits(flat, size, width)
    return values


def pack_counts(counts: Ints, size: int) -> Bits:
    """Pack the counts of negatives (row 0) and positives (row 1) among `size` statistics."""
    return pack(counts, bits(size + 1))


def unpack_counts(payload: Bits, columns: int, size: int) -> Ints:
    """Unpack counts of disjoint groups to shape (2, columns). They add up to `size` at most."""
    counts = unpack(payload, 2 * columns, bits(size + 1)).reshape(2, columns)
    check_total(int(counts.sum()), size)
    return counts


def checked_tails(counts: Ints, size: int) -> Ints:
    """Return counts beyond ascending thresholds, after checking that they do not rise."""
    check_total(int(counts[:, 0].sum()), size)
    if (np.diff(counts) > 0).any():
        raise ProtocolError("counts rise with the threshold")
    return counts


def check_total(total: int, size: int) -> None:
    if total > size:
        raise ProtocolError(f"counts add up to {total}, but the node has {size} statistics")


def pack_positions(positions: Ints, size: int) -> tuple[Bits, int]:
    """Pack an ascending subset of range(size) in the shorter of two forms. Also return a width.

    Width 0 means a bitmap that ends at the last member. Any other is that of the gaps between
    members.
    """
    gaps = np.diff(positions, prepend=-1) - 1
    width = max(int(gaps.max(initial=0)).bit_length(), 1)
    span = int(positions[-1]) + 1 if len(positions) else 0
    if len(positions) * width < span:
        return pack(gaps, width), width
    bitmap = np.zeros(size, dtype=bool)
    bitmap[positions] = True
    return Bits(np.packbits(bitmap[:span]).tobytes(), span), 0


def unpack_positions(payload: Bits, width: int, size: int) -> Ints:
    """Invert `pack_positions`, and return the members in ascending order."""
    check_length(payload)
    if payload.length > size or width > bits(size + 1):
        raise ProtocolError("a set of hypotheses is longer than the node's list")
    if not width:
        return np.flatnonzero(np.unpackbits(np.frombuffer(payload.data, dtype=np.uint8)))
    positions = np.cumsum(unpack(payload, payload.length // width, width) + 1) - 1
    if len(positions) and positions[-1] >= size:
        raise ProtocolError("a set of hypotheses reaches past the node's list")
    return positions


def pack_floats(values: Floats) -> Bits:
    return Bits(values.astype("<f8", copy=False).tobytes(), 64 * len(values))


def unpack_floats(payload: Bits) -> Floats:
    check_length(payload, payload.length // 64 * 64)
    values = np.frombuffer(payload.data, dtype="<f8")
    if not np.isfinite(values).all():
        raise ProtocolError("a raw value is not finite")
    return values
