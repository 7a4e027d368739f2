"""A damaged or impossible masked answer never becomes a decision."""

import numpy as np
import pandas as pd
import pytest

import starfdr
from starfdr_center.methods import METHODS
from starfdr_common.protocol.packing import Bits
from starfdr_common.protocol.questions.sample import Sample
from starfdr_common.secure.masks import MaskLayout, Sum
from support import network
from support.cohorts import SUMMED, Circle, seeded_keys

DATA = network(3, 100)


def flipped(data, bit):
    changed = bytearray(data)
    changed[bit // 8] ^= 0x80 >> bit % 8
    return bytes(changed)


def fails(circle, cause, **options):
    with pytest.raises(starfdr.StarfdrError, match=cause):
        circle.run(**options)
    assert all(site.selection is None for site in circle.sites.values())


def test_the_check_word_catches_every_flipped_bit_and_random_damage():
    circle, question, rng = Circle(DATA), Sample(16, "uniform"), np.random.default_rng(0)
    with seeded_keys():
        signed = circle.open(question.code)
    (first,), *others = (circle.ask(name, question, signed) for name in DATA)

    def total(data):
        found = Sum(MaskLayout.of(question, 100, circle.cohort, by_id=False))
        for payloads in ([Bits(data, first.length)], *others):
            found.add(payloads)
        return found.unmasked()

    assert total(first.data) is not None
    assert [bit for bit in range(first.length) if total(flipped(first.data, bit))] == []
    for _ in range(500):
        one, other = rng.choice(first.length, 2, replace=False)
        assert total(flipped(flipped(first.data, one), other)) is None


@pytest.mark.parametrize("method", SUMMED)
@pytest.mark.parametrize("damage", ["check word", "flag", "value", "short", "long", "none"])
def test_a_damaged_reply_ends_the_run(method, damage):
    question = METHODS[method].question

    def alter(name, rpc, replies):
        if (name, rpc) != ("n2", question.rpc):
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

    causes = {"short": "'n2'.*wrong length", "none": "'n2'.*wrong length", "long": "'n2'.*budget"}
    fails(Circle(DATA), causes.get(damage, "fail their check word"), method=method, alter=alter)


@pytest.mark.parametrize("method", SUMMED)
def test_a_total_that_cannot_be_true_ends_the_run(method, monkeypatch):
    def lying(question, held):
        for chunk in honest(question, held):
            yield np.full(len(chunk), 33 if question.tells_rows else 101)

    honest = METHODS[method].question.summands
    monkeypatch.setattr(METHODS[method].question, "summands", lying)
    data = DATA if method == "averaged-bc" else {**DATA, "n4": DATA["n1"][:10]}
    fails(Circle(data), "cannot be true.*masks hide whose", method=method)


def test_totals_that_contradict_an_earlier_round_end_the_run(monkeypatch):
    def lying(probe, held):
        yield next(honest(probe, held)) * (probe.keys[0] == 0)

    honest = METHODS["exact-bc"].question.summands
    monkeypatch.setattr(METHODS["exact-bc"].question, "summands", lying)
    fails(Circle(DATA), "cannot be true: counts rise", alpha=0.3)


@pytest.mark.parametrize(
    "ids",
    [{"n2": list("abd")}, {"n2": list("aab")}, dict.fromkeys(DATA, list("aab"))],  # noqa: RUF024
    ids=["different", "repeated", "repeated everywhere"],
)
def test_sites_that_disagree_on_the_ids_give_no_total(ids):
    data = {n: pd.DataFrame({"id": ids.get(n, list("cba")), "W": [1.0, 2, -3]}) for n in DATA}
    fails(Circle(data), "different ids, or one has duplicate ids", method="averaged-bc")


def test_lists_of_different_lengths_are_named():
    cause = "100 ids at 'n1', 'n2'; 9 ids at 'n3'.*`hypotheses` in its site's config"
    fails(Circle(DATA | {"n3": DATA["n3"][:9]}), cause, method="averaged-bc")
