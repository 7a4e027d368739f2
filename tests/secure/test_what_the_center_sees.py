"""One site's masked answers, as the center holds them."""

import hashlib
import hmac

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from scipy import stats

import starfdr
from starfdr_common.base import limits
from starfdr_common.protocol.packing import Bits
from starfdr_common.protocol.questions.probe import Probe
from starfdr_common.protocol.questions.quantize import Quantize
from starfdr_common.protocol.questions.sample import Sample
from starfdr_common.protocol.questions.signs import CountSigns
from starfdr_common.stats.search import KeyRange
from starfdr_common.v1 import node_pb2 as pb
from support import network, run
from support.cohorts import SUMMED, Circle, seeded_keys

DATA = network(3, 400)
ONE = 0x3FF << 52
PROBES = Probe([KeyRange(ONE, 1 << 44, 1000)], "none")
QUESTIONS = [PROBES, Sample(1000, "uniform"), Quantize(16, "uniform"), CountSigns()]
# Each would change a plain answer's length, a doubt, has_zeros, or meet the guard on narrow gaps.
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


def opened(circle, question, **more):
    return circle.open(question.code, by_id=question.tells_rows, **more)


def named(question):
    return question.name


@pytest.mark.parametrize("question", QUESTIONS, ids=named)
@pytest.mark.parametrize("values", ["zeros", "positive"])
def test_the_answers_of_any_one_or_two_sites_look_uniform(question, values):
    """Each bit is a fair coin over many runs, alone and against the same bit of another site."""
    circle, runs = Circle(DATA | {"n1": OTHER_VALUES[values]}), 200
    seen = []
    with seeded_keys():
        for number in range(1, runs + 1):
            signed = opened(circle, question, run=number)
            seen.append([bits_of(circle.ask(name, question, signed, number)) for name in DATA])
    first, second, third = np.moveaxis(seen, 1, 0)
    for coins in (first, first ^ second, first ^ third):
        spread = ((coins.sum(axis=0, dtype=int) - runs / 2) ** 2 / (runs / 4)).sum()
        assert 1e-4 < stats.chi2.cdf(spread, coins.shape[1]) < 1 - 1e-4
        assert stats.chisquare(np.bincount(np.packbits(coins.ravel()), minlength=256)).pvalue > 1e-4


def all_but_the_masks(circle, question):
    """What n1 sends in a whole run, with each payload's length in its place."""
    request = pb.OpenRequest(
        protocol=1, run=1, kind=question.code, seconds=60, dataset="d", attempt=1
    )
    request.by_id = question.tells_rows
    (opening,) = circle.call("n1", "Open", request, pb.OpenResponse)
    payloads = circle.ask("n1", question, opened(circle, question))
    opening.offer.ClearField("key")  # These two are random.
    opening.ClearField("instance")
    decision = pb.DecideRequest(protocol=1, run=1, method="m", alpha=0.1, threshold={"greater": 1})
    return [
        opening,
        [(len(data), length) for data, length in payloads],
        circle.call("n1", "Decide", decision, pb.DecideResponse),
        circle.call("n1", "Describe", pb.DescribeRequest(protocol=1), pb.DescribeResponse),
    ]


@pytest.mark.parametrize(
    "question", [*QUESTIONS, Probe([KeyRange(ONE, 1 << 39, 2000)], "none")], ids=named
)
def test_nothing_else_that_a_site_sends_depends_on_its_values_or_ids(question):
    others = [*OTHER_VALUES.values()]
    others += [
        pd.DataFrame({"id": ids, "W": DATA["n1"]}) for ids in ("x", [f"g{n}" for n in range(400)])
    ]
    expected = all_but_the_masks(Circle(DATA, lifetime_bits=10**6), question)
    for values in others:
        circle = Circle(DATA | {"n1": values}, lifetime_bits=10**6)
        assert all_but_the_masks(circle, question) == expected


def test_a_repeated_id_does_not_show_beside_an_agreed_list():
    def sent(ids):
        data = {name: pd.DataFrame({"id": list(ids), "W": 1.0}) for name in DATA}
        return all_but_the_masks(Circle(data, agreed=pl.Series(list("abcd"))), QUESTIONS[2])

    assert sent("aab") == sent("abc")


@pytest.mark.parametrize("method", SUMMED)
def test_in_a_whole_run_every_site_sends_replies_of_the_same_lengths(method):
    circle = Circle(DATA | OTHER_VALUES)
    result = circle.run(method=method, alpha=0.5)
    lengths = {
        tuple((rpc, *map(len, replies)) for rpc, _, replies in link.calls[1:])
        for link in circle.links.values()
    }
    assert len(lengths) == 1
    assert {node.discoveries for node in result.nodes} == {result.shared and result.discoveries}


def test_probes_are_capped_by_their_number():
    circle = Circle(DATA, allow=["probe", "raw"])
    signed, most = opened(circle, PROBES), limits.GUARDED_PROBES
    circle.ask("n1", Probe([KeyRange(ONE, 1, most)], "none"), signed)
    with pytest.raises(starfdr.PolicyError, match=r"more probes .* or use sampled-bc\.$"):
        circle.ask("n1", Probe([KeyRange(2 * ONE, 1, 1)], "none"), signed)


@pytest.mark.parametrize("is_waiting", [False, True], ids=["in a cohort", "allowing nothing"])
def test_a_guess_at_the_data_is_not_confirmed(is_waiting):
    def outcomes(guess):
        circle = Circle(DATA)
        circle.open()
        said = [circle.open(snapshot=guess).keys()]
        if is_waiting:
            circle.restart("n1", cohort=None, allow=[])
        for number in (1, 2):  # A run that is open, and one that is not.
            decision = pb.DecideRequest(
                protocol=1, run=number, method="m", alpha=0.1, snapshot=guess, reject=True
            )
            with pytest.raises(starfdr.RunError) as refusal:
                circle.call("n1", "Decide", decision, pb.DecideResponse)
            said.append(str(refusal.value))
        return said

    assert outcomes(Circle(DATA).holdings["n1"].snapshot) == outcomes(12345)


@pytest.mark.parametrize("question", QUESTIONS, ids=named)
def test_a_retry_gives_the_same_bytes_and_costs_nothing(question):
    circle = Circle(DATA)
    signed = opened(circle, question)
    first = circle.ask("n1", question, signed)
    assert opened(circle, question) == signed
    assert circle.ask("n1", question, signed) == first
    assert circle.ask("n1", question, signed, keys=[], cohort=[]) == first
    assert circle.books["n1"].runs[1].bits == sum(payload.length for payload in first)


def test_another_question_run_attempt_or_cohort_gives_unrelated_bytes():
    """Even from the very same run keys, and where the plain answers are the same zeros."""
    data, shifted = DATA | {"n1": np.zeros(400)}, Probe([KeyRange(ONE + 1, 1 << 44, 1000)], "none")

    def answer(question=PROBES, data=data, **terms):
        circle = Circle(data)
        with seeded_keys():
            return bits_of(circle.ask("n1", question, opened(circle, question, **terms), **terms))

    first = answer()
    assert (first == answer()).all()
    smaller = data | {"n3": DATA["n3"][1:]}
    for other in (answer(shifted), answer(run=2), answer(attempt=2), answer(data=smaller)):
        assert stats.binomtest(int((first ^ other).sum()), len(first)).pvalue > 1e-4


def test_no_chunk_repeats_the_masks_of_another():
    circle, question = Circle({name: np.zeros(1 << 18) for name in "abc"}), Quantize(16, "uniform")
    with seeded_keys():
        first, last = circle.ask("a", question, opened(circle, question))
    differing = bits_of([first]) ^ bits_of([last])[-first.length :]
    assert stats.binomtest(int(differing.sum()), first.length).pvalue > 1e-4


def test_an_answer_is_made_as_the_security_page_says():
    def framed(*parts):
        each = [p if isinstance(p, bytes) else str(p).encode() for p in parts]
        return b"".join(len(p).to_bytes(4) + p for p in [b"starfdr secure sums 1", *each])

    def words(key, *shapes):
        stream = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()
        return [int.from_bytes(stream.update(bytes(size)), "little") for size in shapes]

    circle = Circle({"a": [1.0] * 300, "b": [-1, 2, 3], "c": [0]})
    with seeded_keys() as private:
        signed = circle.open(run=7)
    seats = [(m.name, hashlib.sha256(m.key).hexdigest()[:32], m.size) for m in circle.members]
    cohort = hashlib.sha256(framed("cohort", "d", *sum(seats, ()))).hexdigest()
    fields, widths, sizes = [1, 2, *[0] * 32], [9, 9, *[2] * 32, 64], [2, 2, *[1] * 32, 8]
    weights = words(hashlib.sha256(framed("weights")).digest(), *[8] * 34)
    fields.append(sum((weight | 1) * field for weight, field in zip(weights, fields, strict=True)))
    for other, place, sign in (("a", 0, -1), ("c", 2, 1)):
        secret = private[1].exchange(private[place].public_key())
        pair = [part for name in sorted(["b", other]) for part in (name, signed[name].key)]
        info = framed("pair", cohort, 7, 1, "d", "signs", 0, *pair)
        key = hmac.digest(hmac.digest(bytes(32), secret, "sha256"), info + b"\1", "sha256")
        masks = words(hmac.digest(key, framed("mask", b"", 2, 9, 32, 2, b""), "sha256"), *sizes)
        fields = [field + sign * mask for field, mask in zip(fields, masks, strict=True)]
    text = [f"{field % 2**width:0{width}b}" for field, width in zip(fields, widths, strict=True)]
    sent = "".join([text[-1], *text[2:-1], *text[:2]])
    expected = Bits(np.packbits(list(map(int, sent))).tobytes(), 64 + 64 + 18)
    assert circle.ask("b", CountSigns(), signed, 7) == [expected]


def test_totals_by_rank_would_give_a_sites_signs_away():
    """Why a cohort refuses them: k / 101 is a rank at one site only."""
    rng = np.random.default_rng(0)
    circle = Circle(
        {name: rng.normal(size=n) for name, n in {"a": 101, "b": 103, "c": 107}.items()}
    )
    ranks = (np.arange(1, 101) / 101).view(np.int64).tolist()
    probe = Probe([KeyRange(key, 1, 2) for key in ranks], "rank")
    _, positives = sum(next(probe.summands(h.by_row)) for h in circle.holdings.values()).reshape(
        2, -1
    )
    values = circle.holdings["a"].dataset.values
    assert (positives[::2] - positives[1::2] == (values[np.abs(values).argsort()] > 0)[:100]).all()
    with pytest.raises(starfdr.PolicyError, match="which site holds which value"):
        circle.ask("a", probe, opened(circle, probe))


def test_doubts_are_counted_but_name_no_site(caplog):
    data = DATA | {"n1": OTHER_VALUES["positive"], "n2": OTHER_VALUES["dense"]}
    masked, plain = Circle(data).run(), run(data)
    assert masked.doubts == plain.doubts == ["no-negatives"] and masked.in_doubt
    (warning,) = masked.warnings
    assert warning.startswith("At 2 sites, whose own logs say so: many values are nonzero and none")
    assert "n1" not in warning and caplog.text.count("none is negative") == 2
