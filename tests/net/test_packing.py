"""Each decoder inverts its encoder, and meets any other bytes with a valid answer or a refusal."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from starfdr_common.base.errors import ProtocolError
from starfdr_common.kinds.signed.questions import probe, quantize, raw, sample
from starfdr_common.protocol import packing
from starfdr_common.protocol.packing import Bits
from starfdr_common.stats.search import INFINITY_KEY, IntRange, keys_of


def integers(data, low, high, **sizes):
    return np.array(data.draw(st.lists(st.integers(low, high), **sizes)), dtype=np.int64)


def of_text(digits):
    padded = digits + "0" * (-len(digits) % 8)
    return Bits(int(padded or "0", 2).to_bytes(len(padded) // 8), len(digits))


@given(st.data(), st.integers(1, 62))
def test_fields_are_packed_with_no_bit_to_spare(data, width):
    values = integers(data, 0, 2**width - 1)
    packed = packing.pack(values, width)
    assert packed == of_text("".join(f"{value:0{width}b}" for value in values))
    assert packing.unpack(packed, len(values), width).tolist() == values.tolist()


@given(st.data(), st.sampled_from([1, 2, 3, 16, 127, 128, 32768, 2**20]), st.booleans())
def test_levels_survive(data, q, zeros):
    levels = np.append(integers(data, -q, q), [-q, q])
    levels = levels if zeros else levels[levels != 0]
    decoded = quantize.unpack_levels(quantize.pack_levels(levels, q, zeros), q, zeros)
    assert decoded.tolist() == levels.tolist()
    assert np.abs(decoded).max() == q


@given(st.data(), st.integers(1, 9), st.integers(0, 2 * 10**8))
def test_falling_counts_survive_within_their_budget(data, columns, size):
    drawn = integers(data, 0, size // 2, min_size=2 * columns, max_size=2 * columns)
    counts = np.sort(drawn.reshape(2, columns))[:, ::-1]
    packed = probe.pack_falling_counts(counts, size)
    assert packed.length <= 2 * columns * packing.bits(size + 1)
    assert probe.unpack_falling_counts(packed, columns, size).tolist() == counts.tolist()


@given(st.data(), st.integers(1, 3000))
def test_positions_survive_in_no_more_than_a_bitmap(data, size):
    positions = np.unique(integers(data, 0, size - 1))
    packed, width = packing.pack_positions(positions, size)
    assert packed.length <= size
    assert packing.unpack_positions(packed, width, size).tolist() == positions.tolist()


@given(
    st.lists(
        st.tuples(st.integers(1, 2**58), st.integers(1, 2**50), st.integers(1, 9)),
        min_size=1,
        max_size=9,
    )
)
def test_probes_survive(spans):
    ranges, end = [], 0
    for gap, step, size in spans:
        ranges.append(IntRange(end + gap, step, size))
        end += gap + step * (size - 1)
    decoded = probe.Probe.read(probe.Probe(ranges, "none").parameters()).ranges
    assert keys_of(decoded).tolist() == keys_of(ranges).tolist()


def falls(counts, size):
    return counts.min() >= 0 and counts[:, 0].sum() <= size and (np.diff(counts) <= 0).all()


DECODERS = {
    "levels": (
        lambda p, a, b: quantize.unpack_levels(p, a, b % 2),
        lambda x, a, b: all(abs(x) <= a),
    ),
    "floats": (lambda p, a, b: raw.unpack_floats(p), lambda x, a, b: all(np.isfinite(x))),
    "counts": (packing.unpack_counts, lambda x, a, b: x.shape == (2, a) and x.sum() <= b),
    "tails": (sample.unpack_tail_counts, lambda x, a, b: falls(x, b)),
    "falling": (probe.unpack_falling_counts, lambda x, a, b: falls(x, b)),
    "positions": (
        lambda p, a, b: packing.unpack_positions(p, a - 1, b),
        lambda x, a, b: all(np.diff(x) > 0) and all(x < b),
    ),
}
PAYLOADS = st.one_of(
    st.builds(Bits, st.binary(max_size=9), st.integers(0, 72) | st.integers(0, 2**64 - 1)),
    st.sampled_from([0, 4, 6, 8, 12, 16, 64]).flatmap(
        lambda length: st.text("01", min_size=length, max_size=length).map(of_text)
    ),
)


@pytest.mark.parametrize("name", DECODERS)
def test_any_bytes_give_a_possible_answer_or_a_refusal(name):
    (decode, is_possible), accepted = DECODERS[name], []

    @settings(max_examples=400)
    @given(PAYLOADS, st.integers(1, 3), st.integers(0, 15))
    def check(payload, a, b):
        accepted.append(False)
        with suppress(ProtocolError):
            assert is_possible(decode(payload, a, b), a, b)
            accepted[-1] = True

    check()
    assert any(accepted) and not all(accepted)


@given(st.integers(0, 70), st.lists(st.tuples(*[st.integers(0, 2**64 - 1)] * 2, st.integers(0, 5))))
def test_any_probe_request_gives_ascending_finite_keys_or_a_refusal(shift, spans):
    gaps, steps, sizes = zip(*spans, strict=True) if spans else ((), (), ())
    with suppress(ProtocolError):
        keys = keys_of(
            probe.Probe.read(
                probe.Probe.parameters_type(shift=shift, gaps=gaps, steps=steps, sizes=sizes)
            ).ranges
        )
        assert all(np.diff(keys) > 0) and 0 <= keys[0] <= keys[-1] < INFINITY_KEY
