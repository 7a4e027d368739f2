"""What a node does when the center breaks the protocol."""

import pytest

import starfdr
from starfdr_common.kinds.signed.questions.histogram import Histogram
from starfdr_common.kinds.signed.questions.signs import CountSigns
from starfdr_common.kinds.signed.stats.grid import Grid
from starfdr_common.secure.keys import KeyScope, RunKey, Signer
from starfdr_common.secure.masks import MaskLayout, Sum
from starfdr_common.v1 import node_pb2 as pb
from support import network
from support.cohorts import key_of, seeded_keys
from support.seals import SealedCircle

DATA = network(4, 400)


@pytest.fixture
def circle(tmp_path):
    with SealedCircle(tmp_path, DATA) as study:
        yield study.agree()


def refused(circle, cause, signed, **changes):
    with pytest.raises(starfdr.PolicyError, match=cause):
        circle.ask("n1", signed, **changes)
    assert not circle.bits_sent("n1")


def own_key(circle, signer, **changes):
    """A key of the center's own making, in the name of n2."""
    context = KeyScope(circle.cohort.fingerprint, 1, 1, "d", "histogram", 0)._replace(**changes)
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
    assert circle.ask("n1", signed | {"n2": own_key(circle, "n2")})


@pytest.mark.parametrize("count", [0, 1, 2, 4])
def test_a_short_or_long_list_is_refused(circle, count):
    signed = circle.open()
    keys = [signed[name] for name in ("n2", "n3", "n4", "n4")][:count]
    refused(circle, f"{count} keys for 3 neighbours", signed, keys=keys)


def test_a_second_list_is_refused_though_it_is_well_signed(circle):
    signed = circle.open()
    circle.ask("n1", signed)
    circle.start("n2")
    with pytest.raises(starfdr.PolicyError, match="a second list of keys"):
        circle.ask("n1", circle.open())


def test_there_is_no_way_back_to_earlier_keys(circle):
    earlier, later = circle.open(), circle.open(attempt=2)
    assert earlier["n1"].key != later["n1"].key
    refused(circle, "other keys than the run's latest", earlier)
    refused(circle, "has not signed", earlier, attempt=2)
    with pytest.raises(starfdr.PolicyError, match="already has later keys"):
        circle.open()


def changed(member, **fields):
    own = {field.name: value for field, value in member.ListFields()}
    return pb.CohortMember(**own | fields)


STRANGER = Signer(key_of("stranger")).public
LISTS = {
    "smaller": lambda m: m[:3],
    "larger": lambda m: [*m, changed(m[0], name="n5", key=STRANGER)],
    "another key": lambda m: [*m[:3], changed(m[3], key=STRANGER)],
    "another name": lambda m: [*m[:3], changed(m[3], name="n5")],
    "another size": lambda m: [*m[:3], changed(m[3], size=1)],
    "other data": lambda m: [*m[:3], changed(m[3], commitment=bytes(32))],
}


@pytest.mark.parametrize("which", LISTS)
@pytest.mark.parametrize("has_list", [False, True])
def test_another_cohort_is_refused(circle, which, has_list):
    signed = circle.open()
    if has_list:
        refused(circle, "0 keys", signed, keys=[])
    refused(circle, "not that of the site's seal", signed, cohort=LISTS[which](circle.members))


def test_no_list_is_refused(circle):
    refused(circle, "no list of the sites", circle.open(), cohort=[])


def test_a_plain_or_finer_question_is_refused_before_and_after_the_sum(circle):
    signed, sealed = circle.open(), circle.seal.question
    finer = Histogram(Grid("signed", 32, -20, 12)).message(1)
    finer.masking.CopyFrom(pb.Masking(attempt=1, cohort=circle.members))
    for _ in range(2):
        for request in (sealed.message(1), finer):
            with pytest.raises(starfdr.PolicyError, match="gives only the masked answer"):
                circle.call("n1", sealed.rpc, request, sealed.reply_type)
        with pytest.raises(starfdr.PolicyError, match="opened for 'histogram'"):
            circle.call("n1", CountSigns.rpc, CountSigns().message(1), CountSigns.reply_type)
        assert circle.ask("n1", signed)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_run_that_was_opened_before_the_approval_gets_no_plain_answer_after_it(
    tmp_path, restarts
):
    with SealedCircle(tmp_path, DATA, allow=["signs"]) as circle:
        circle.open(names=["n1"], question="signs")
        circle.propose()
        for step in (lambda: circle.approve("n1"), circle.agree):
            step()
            if restarts:
                circle.start("n1")
            with pytest.raises(starfdr.RunError, match=r"no such open run|entered or left a seal"):
                circle.call("n1", CountSigns.rpc, CountSigns().message(1), CountSigns.reply_type)
            with pytest.raises(starfdr.PolicyError, match=r"for other questions|is approved for"):
                circle.open(names=["n1"], question="signs")
        assert not circle.bits_sent()


def test_a_run_cannot_be_held_open_to_mix_old_data_with_new(circle):
    signed = circle.open()
    circle.add(n1=-DATA["n1"]).agree()
    with pytest.raises(starfdr.RunError, match="its data has changed"):
        circle.open()
    with pytest.raises(starfdr.PolicyError, match="entered or left a sealed study"):
        circle.ask("n2", signed)


def total_of(circle, answers):
    found = Sum(MaskLayout.of(circle.seal.question, 400, circle.cohort))
    for answer in answers:
        found.add(answer)
    return found.unmasked()


def test_a_sum_without_one_site_or_with_its_answer_from_another_run_is_noise(circle):
    with seeded_keys():
        keys = {run: circle.open(run) for run in (1, 2)}
    first, second = ([circle.ask(name, keys[run], run) for name in DATA] for run in keys)
    assert total_of(circle, first)[0].sum() == total_of(circle, second)[0].sum() == 1600
    for place in range(len(DATA)):
        others = first[:place] + first[place + 1 :]
        assert total_of(circle, others) is None
        assert total_of(circle, [*others, second[place]]) is None
