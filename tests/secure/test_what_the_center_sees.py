"""One site's masked answers, as the center holds them.

tests/secure/test_the_promise.py shows that nothing else which a site sends depends on its data.
"""

import hashlib
import hmac
import json
import shutil
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from scipy import stats

import starfdr
from starfdr_center.studies import proposals
from starfdr_common.base import limits
from starfdr_common.kinds.registry import STOPS
from starfdr_common.kinds.signed import messages_pb2
from starfdr_common.protocol.packing import Bits
from starfdr_common.v1 import node_pb2 as pb
from support import network, run_anyway
from support.cohorts import seeded_keys
from support.seals import SealedCircle

DATA = network(3, 400)
METHODS = ["exact-bc", "meta-bc"]
# Each would change a plain answer's length, or raise a doubt.
OTHER_VALUES = {
    "zeros": np.zeros(400),
    "positive": np.arange(1.0, 401),
    "ties": np.resize([2.0, -2.0, 0.0], 400),
    "dense": 1 + np.arange(400) * 2.0**-12,
}


def bits_of(payloads):
    return np.concatenate(
        [np.unpackbits(np.frombuffer(data, np.uint8), count=length) for data, length in payloads]
    )


def are_unrelated(first, second):
    return stats.binomtest(int((first ^ second).sum()), len(first)).pvalue > 1e-4


@pytest.fixture
def seeded_salts(monkeypatch):
    """Salts, nonces and the time enter the fingerprint, and so the masks."""
    monkeypatch.setattr("secrets.token_bytes", np.random.default_rng(0).bytes)
    monkeypatch.setattr(proposals, "datetime", SimpleNamespace(now=lambda _: datetime.min))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("values", ["zeros", "positive"])
@pytest.mark.thin(2)
def test_the_answers_of_any_one_or_two_sites_look_uniform(tmp_path, seeded_salts, method, values):
    """Each bit is a fair coin over many runs, alone and against the same bit of another site."""
    runs, seen = 100, []
    with SealedCircle(tmp_path, DATA | {"n1": OTHER_VALUES[values]}) as circle, seeded_keys():
        circle.agree(method=method, accept=STOPS)
        for number in range(1, runs + 1):
            signed = circle.open(number)
            seen.append([bits_of(circle.ask(name, signed, number)) for name in DATA])
    first, second, third = np.moveaxis(seen, 1, 0)
    for coins in (first, first ^ second, first ^ third):
        spread = ((coins.sum(axis=0, dtype=int) - runs / 2) ** 2 / (runs / 4)).sum()
        assert 1e-4 < stats.chi2.cdf(spread, coins.shape[1]) < 1 - 1e-4
        assert stats.chisquare(np.bincount(np.packbits(coins.ravel()), minlength=256)).pvalue > 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_in_a_whole_run_every_site_sends_replies_of_the_same_lengths(tmp_path, method):
    with SealedCircle(tmp_path, DATA | OTHER_VALUES) as circle:
        result = circle.agree(method=method, accept=STOPS).run(alpha=0.5, accept=STOPS)
    lengths = {
        tuple((rpc, *map(len, replies)) for rpc, _, replies in link.calls[1:])
        for link in circle.links.values()
    }
    assert len(lengths) == 1
    assert {node.discoveries for node in result.nodes} == {result.shared and result.discoveries}


@pytest.mark.parametrize("withdraws", [False, True])
def test_a_guess_at_the_data_is_not_confirmed(tmp_path, withdraws):
    def outcome(number, guess):
        decision = pb.DecideRequest(
            protocol=1, run=number, method="m", alpha=0.1, snapshot=guess, reject=True
        )
        with pytest.raises(starfdr.RunError) as refusal:
            circle.call("n1", "Decide", decision, pb.DecideResponse)
        return str(refusal.value)

    with SealedCircle(tmp_path, DATA) as circle:
        signed, right = circle.agree().open(), circle.sites["n1"].datasets["d"].current().snapshot
        assert circle.open(snapshot=right) == circle.open(snapshot=12345) == signed
        if withdraws:
            circle.operator("n1").withdraw("d")
        circle.start("n1")
        for number in (1, 2):  # A run that was opened, and one that was not.
            assert outcome(number, right) == outcome(number, 12345)


@pytest.mark.parametrize("method", METHODS)
def test_a_retry_gives_the_same_bytes_and_costs_nothing(tmp_path, method):
    with SealedCircle(tmp_path, DATA) as circle:
        signed = circle.agree(method=method).open()
        first = circle.ask("n1", signed)
        assert circle.open() == signed
        assert circle.ask("n1", signed) == circle.ask("n1", signed, keys=[], cohort=[]) == first
    (drawn,) = (one for one in starfdr.audit(circle.out("n1")) if one.runs)
    assert drawn.bits == sum(payload.length for payload in first)


def test_another_run_attempt_or_seal_gives_unrelated_bytes(tmp_path, seeded_salts):
    """Even from the very same run keys, and where the plain answers are the same zeros."""

    def answer(**terms):
        circle.start_all()
        with seeded_keys():
            return bits_of(circle.ask("n1", circle.open(**terms), **terms))

    with SealedCircle(tmp_path, DATA | {"n1": np.zeros(400)}) as circle:
        circle.agree()
        first = answer()
        assert (first == answer()).all()
        assert are_unrelated(first, answer(run=2)) and are_unrelated(first, answer(attempt=2))
        for name in DATA:  # So that the sites take the run's number again.
            circle.stop(name)
            shutil.rmtree(circle.out(name))
        circle.start_all()
        circle.end().agree()
        assert are_unrelated(first, answer())


def test_no_chunk_repeats_the_masks_of_another(tmp_path, seeded_salts, monkeypatch):
    monkeypatch.setattr(limits, "STATISTICS_PER_CHUNK", 2800)
    with SealedCircle(tmp_path, dict.fromkeys("abc", np.zeros(400))) as circle, seeded_keys():
        first, last = circle.ask("a", circle.agree(method="meta-bc").open())
    assert are_unrelated(bits_of([first]), bits_of([last])[-first.length :])


def test_an_answer_is_made_as_the_security_page_says(tmp_path):
    def framed(*parts):
        each = [p if isinstance(p, bytes) else str(p).encode() for p in parts]
        return b"".join(len(p).to_bytes(4) + p for p in [b"starfdr secure sums 1", *each])

    def words(key, *shapes):
        stream = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()
        return [int.from_bytes(stream.update(bytes(size)), "little") for size in shapes]

    data = {"a": [1.0] * 150, "b": [-1, 2, 3], "c": [4] * 151}
    with SealedCircle(tmp_path, data) as circle, seeded_keys() as private:
        signed = circle.agree(steps=1, range="0,1", accept=STOPS).open(run=7)
        answer = circle.ask("b", signed, 7)
    seal = '{"highest":1,"lowest":0,"of":"signed","question":"histogram","steps":1}'
    seats = [
        (m.name, hashlib.sha256(m.key).hexdigest()[:32], m.size, m.commitment)
        for m in circle.members
    ]
    head = hashlib.sha256(framed("seal", "d", seal, *sum(seats, ()))).hexdigest()[:56]
    cohort = head + hashlib.sha256(json.dumps(["d", seal, head]).encode()).hexdigest()[:8]
    asked = messages_pb2.Histogram(of="signed", steps=1, lowest=0, highest=1).SerializeToString()
    counts = [0, 1, 0, 0, 0, 2]  # Of the negatives and then the positives: below 1, from 1, from 2.
    fields, widths, sizes = (
        [*counts, *[0] * 32],
        [*[9] * 6, *[2] * 32, 64],
        [*[2] * 6, *[1] * 32, 8],
    )
    weights = words(hashlib.sha256(framed("weights")).digest(), *[8] * 38)
    fields.append(sum((weight | 1) * field for weight, field in zip(weights, fields, strict=True)))
    for other, place, sign in (("a", 0, -1), ("c", 2, 1)):
        secret = private[1].exchange(private[place].public_key())
        pair = [part for name in sorted(["b", other]) for part in (name, signed[name].key)]
        info = framed("pair", cohort, 7, 1, "d", "histogram", 0, *pair)
        key = hmac.digest(hmac.digest(bytes(32), secret, "sha256"), info + b"\1", "sha256")
        masks = words(hmac.digest(key, framed("mask", asked, 6, 9, 32, 2, b""), "sha256"), *sizes)
        fields = [field + sign * mask for field, mask in zip(fields, masks, strict=True)]
    text = [f"{field % 2**width:0{width}b}" for field, width in zip(fields, widths, strict=True)]
    sent = "".join([text[-1], *text[6:-1], *text[:6]])
    assert answer == [Bits(np.packbits(list(map(int, sent))).tobytes(), 64 + 64 + 54)]


def test_doubts_are_counted_but_name_no_site(tmp_path, caplog):
    data = DATA | {"n1": OTHER_VALUES["positive"], "n2": OTHER_VALUES["positive"] / 3}
    with SealedCircle(tmp_path, data) as circle:
        assert caplog.text.count("none is negative") == 2
        masked, plain = (
            circle.agree(accept="no-negatives").run(accept="no-negatives"),
            run_anyway(data),
        )
    assert masked.doubts == plain.doubts == ["no-negatives"] and masked.in_doubt
    (warning,) = masked.warnings
    assert warning.startswith("At 2 sites, whose own logs say so: many values are nonzero and none")
    assert "n1" not in warning
