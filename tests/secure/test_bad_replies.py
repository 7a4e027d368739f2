"""A damaged or impossible masked answer never becomes a decision."""

import numpy as np
import pytest

import starfdr
from starfdr_common.protocol.packing import Bits
from starfdr_common.secure.masks import MaskLayout, Sum
from support import network
from support.cohorts import seeded_keys
from support.effects import studies
from support.seals import SealedCircle
from support.tables import clinics

DATA, EFFECTS = network(3, 100), studies(3, 100)
STUDIES = {
    "exact-bc": (DATA, {}),
    "meta-bc": (DATA, {}),
    "meta-analysis": (EFFECTS, {}),
    "joint-knockoffs": (clinics()[0], {"outcome": "y"}),
}


@pytest.fixture(scope="module", params=STUDIES)
def circle(request, tmp_path_factory):
    data, keys = STUDIES[request.param]
    with SealedCircle(tmp_path_factory.mktemp("study"), data, **keys) as study:
        yield study.agree(method=request.param)


def flipped(data, bit):
    changed = bytearray(data)
    changed[bit // 8] ^= 0x80 >> bit % 8
    return bytes(changed)


def fails(circle, cause, **options):
    with pytest.raises(starfdr.StarfdrError, match=cause):
        circle.run(**options)
    assert "Decide" not in {rpc for link in circle.links.values() for rpc, *_ in link.calls}


def test_the_check_word_catches_every_flipped_bit_and_random_damage(tmp_path):
    with SealedCircle(tmp_path, DATA) as circle, seeded_keys():
        signed, rng = circle.agree(steps=1).open(), np.random.default_rng(0)
        (first,), *others = (circle.ask(name, signed) for name in DATA)

    def total(data):
        found = Sum(MaskLayout.of(circle.seal.question, 100, circle.cohort))
        for payloads in ([Bits(data, first.length)], *others):
            found.add(payloads)
        return found.unmasked()

    assert total(first.data) is not None
    assert [bit for bit in range(first.length) if total(flipped(first.data, bit))] == []
    for _ in range(500):
        one, other = rng.choice(first.length, 2, replace=False)
        assert total(flipped(flipped(first.data, one), other)) is None


@pytest.mark.parametrize("damage", ["check word", "flag", "value", "short", "long", "none"])
def test_a_damaged_reply_ends_the_run(circle, damage):
    question, (_, second, _) = circle.seal.question, circle.data

    def alter(name, rpc, replies):
        if (name, rpc) != (second, question.rpc):
            return replies
        reply = question.reply_type.FromString(replies[0])
        payload = reply.payload
        if bit := {"check word": 5, "flag": 70, "value": payload.bits - 1}.get(damage):
            payload.data = flipped(payload.data, bit)
        elif damage == "short":
            payload.data, payload.bits = payload.data[:8], 64
        elif damage == "long":
            payload.data, payload.bits = payload.data + b"\0", payload.bits + 8
        return [] if damage == "none" else [reply.SerializeToString()]

    named = {"short": "length", "none": "length", "long": "(length|budget)"}.get(damage)
    fails(circle, f"'{second}'.*{named}" if named else "fail their check word", alter=alter)


def test_a_total_that_cannot_be_true_ends_the_run(circle, monkeypatch):
    """One site has well masked numbers that no data gives."""
    sealed = next(iter(circle.sites.values())).datasets["d"]
    numbers = sealed.table
    lie = np.full_like(
        numbers, -(2**55) if circle.seal.question.name in ("effects", "cross-products") else 1
    )
    monkeypatch.setattr(sealed, "table", lie)
    fails(circle, "cannot be true.*masks hide whose")
