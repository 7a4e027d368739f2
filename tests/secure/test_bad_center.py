"""What a node does when the center breaks the protocol."""

import numpy as np
import pytest

import starfdr
from starfdr_common.protocol.questions.quantize import BY_MEDIAN, Quantize
from starfdr_common.protocol.questions.sample import Sample
from starfdr_common.protocol.questions.signs import CountSigns
from starfdr_common.secure.keys import KeyScope, RunKey, Signer
from starfdr_common.secure.masks import MaskLayout, Sum
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.version import DatasetVersion
from support import network
from support.cohorts import Circle, key_of, seeded_keys

DATA, SIGNS = network(4, 400), CountSigns()


@pytest.fixture
def circle():
    return Circle(DATA)


def refused(circle, cause, signed, **changes):
    with pytest.raises(starfdr.PolicyError, match=cause):
        circle.ask("n1", SIGNS, signed, **changes)
    assert not circle.books["n1"].datasets["d"].bits


def own_key(circle, signer, **changes):
    """A key of the center's own making, in the name of n2."""
    context = KeyScope(circle.cohort.fingerprint, 1, 1, "d", "signs", 0)._replace(**changes)
    return RunKey(context, "n2", Signer(key_of(signer))).signed


FORGERIES = {
    "signed by the center": lambda c, signed: own_key(c, "center"),
    "signed by another member": lambda c, signed: own_key(c, "n3"),
    "another member's": lambda c, signed: signed["n3"],
    "the site's own": lambda c, signed: signed["n1"],
    "swapped under its signature": lambda c, signed: pb.SignedKey(
        key=own_key(c, "center").key, signature=signed["n2"].signature
    ),
    "unsigned": lambda c, signed: pb.SignedKey(key=signed["n2"].key),
    "empty": lambda c, signed: pb.SignedKey(),
    "replayed from another run": lambda c, signed: c.open(run=2)["n2"],
    "of another attempt": lambda c, signed: c.open(attempt=2, names=["n2"])["n2"],
    "for another cohort": lambda c, signed: own_key(c, "n2", cohort="0" * 64),
    "for another dataset": lambda c, signed: own_key(c, "n2", dataset="e"),
    "for another kind": lambda c, signed: own_key(c, "n2", kind="probe"),
    "for another order": lambda c, signed: own_key(c, "n2", by_id=1),
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_key_that_its_site_did_not_sign_for_this_run_is_refused(circle, forgery):
    signed = circle.open()
    forged = signed | {"n2": FORGERIES[forgery](circle, signed)}
    refused(circle, "'n2' has not signed its key for this run", forged)
    assert circle.ask("n1", SIGNS, signed | {"n2": own_key(circle, "n2")})


@pytest.mark.parametrize("count", [0, 1, 2, 4])
def test_a_short_or_long_list_is_refused(circle, count):
    signed = circle.open()
    keys = [signed[name] for name in ("n2", "n3", "n4", "n4")][:count]
    refused(circle, f"{count} keys for 3 neighbours", signed, keys=keys)


def test_a_second_list_is_refused_though_it_is_well_signed(circle):
    signed = circle.open()
    circle.ask("n1", SIGNS, signed)
    circle.restart("n2")
    with pytest.raises(starfdr.PolicyError, match="a second list of keys"):
        circle.ask("n1", SIGNS, circle.open())


def test_there_is_no_way_back_to_earlier_keys(circle):
    earlier, later = circle.open(), circle.open(attempt=2)
    assert earlier["n1"].key != later["n1"].key
    refused(circle, "other keys than the run's latest", earlier)
    refused(circle, "has not signed", earlier, attempt=2)
    with pytest.raises(starfdr.PolicyError, match="already has later keys"):
        circle.open()


def changed(member, **fields):
    return pb.CohortMember(**{"name": member.name, "key": member.key, "size": member.size} | fields)


STRANGER = Signer(key_of("stranger")).public
LISTS = {
    "smaller": lambda m: m[:3],
    "larger": lambda m: [*m, changed(m[0], name="n5", key=STRANGER)],
    "another key": lambda m: [*m[:3], changed(m[3], key=STRANGER)],
    "another name": lambda m: [*m[:3], changed(m[3], name="n5")],
    "another size": lambda m: [*m[:3], changed(m[3], size=1)],
}


@pytest.mark.parametrize("which", LISTS)
@pytest.mark.parametrize("has_list", [False, True])
def test_another_cohort_is_refused(circle, which, has_list):
    signed = circle.open()
    if has_list:
        refused(circle, "0 keys", signed, keys=[])
    refused(
        circle, "not the cohort in the site's config", signed, cohort=LISTS[which](circle.members)
    )


def test_no_list_is_refused(circle):
    refused(circle, "no list of the sites", circle.open(), cohort=[])


@pytest.mark.parametrize(
    ("listed", "cause"),
    [
        (lambda m: m[:2], "it has 2 sites, and a cohort needs 3"),
        (lambda m: [*m[:3], changed(m[3], key=m[2].key)], "a key stands in it twice"),
        (lambda m: [*m[:3], changed(m[3], name="n3")], "a name stands in it twice"),
        (lambda m: m[1:], "this site is not in its list"),
        (lambda m: [changed(m[0], key=STRANGER), *m[1:]], "this site is not in its list"),
    ],
)
def test_a_bad_cohort_is_refused_even_if_the_operator_took_its_fingerprint(listed, cause):
    circle = Circle(DATA, listed=listed)
    refused(circle, cause, circle.open())


@pytest.mark.parametrize("question", [SIGNS, Sample(8, "uniform"), Quantize(4, "rank")], ids=str)
def test_a_plain_question_is_refused_before_and_after_a_masked_one(circle, question):
    signed = circle.open(question.code, by_id=question.tells_rows)
    for _ in range(2):
        with pytest.raises(starfdr.PolicyError, match="gives only secure sums"):
            circle.call("n1", question.rpc, question.message(1), question.reply_type)
        circle.ask("n1", question, signed)


def test_other_ways_to_a_plain_answer_are_refused(circle):
    with pytest.raises(starfdr.PolicyError, match="Upgrade starfdr at the center"):
        circle.open(attempt=0)
    with pytest.raises(starfdr.PolicyError, match="gives only secure sums"):
        circle.ask("n1", BY_MEDIAN, circle.open(pb.KIND_QUANTIZE, by_id=True))
    circle.restart("n1", cohort=None)
    circle.open(run=2, names=["n1"])
    with pytest.raises(starfdr.InputError, match="a dataset without a cohort"):
        circle.ask("n1", SIGNS, {}, run=2)
    circle.restart("n1")
    with pytest.raises(starfdr.RunError, match="no such open run"):
        circle.call("n1", SIGNS.rpc, SIGNS.message(2), SIGNS.reply_type)
    with pytest.raises(starfdr.PolicyError, match="already open for other questions"):
        circle.open(run=2, names=["n1"])


def test_a_run_cannot_be_held_open_to_mix_old_data_with_new(circle):
    circle.open(names=["n1"])
    circle.holdings["n1"] = DatasetVersion(circle.holdings["n2"].dataset)
    circle.restart("n1")
    with pytest.raises(starfdr.RunError, match="its data has changed"):
        circle.open()


@pytest.mark.parametrize("odd_one", [None, "n1", "n3"])
def test_one_site_that_is_asked_something_else_turns_the_total_into_noise(circle, odd_one):
    usual, other = Quantize(16, "uniform"), Quantize(16, "rank")
    found = Sum(layout := MaskLayout.of(usual, 400, circle.cohort, by_id=True))
    with seeded_keys():
        signed = circle.open(usual.code, by_id=True)
    for name in DATA:
        found.add(circle.ask(name, other if name == odd_one else usual, signed))
    assert (found.unmasked() is None) == bool(odd_one)
    truth = sum(next(usual.summands(own.by_row)) for own in circle.holdings.values())
    errors = (found._values - truth) % 2**layout.width
    assert len(np.unique(errors)) > 180 if odd_one else not errors.any()  # Of 256.


def test_a_sum_without_one_site_is_noise(circle):
    found, signed = Sum(MaskLayout.of(SIGNS, 400, circle.cohort, by_id=False)), circle.open()
    for name in DATA:
        assert found.unmasked() is None or name == "n1"  # No answers add up to no counts.
        found.add(circle.ask(name, SIGNS, signed))
    assert found.unmasked()[0].sum() == 1600
