"""A center that forges what the sites have approved gets no answer.

Each attack plays a whole study, and returns the agreement that it hands each site. Each guard is
then taken out in turn, and the attack that it stops must get its answer.
"""

import inspect
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import starfdr
from starfdr.sealing import partners, review
from starfdr_common.kinds.effects import agreed_list, row_list
from starfdr_common.secure import proposal as proposals
from starfdr_common.secure.approvals import packed_holdings
from starfdr_common.secure.seal import Seal
from starfdr_common.v1 import node_pb2 as pb
from starfdr_common.v1 import study_pb2
from starfdr_node.studies import sealed, sealing
from starfdr_node.studies.store import StudyStore
from support.clock import AMPLE
from support.cohorts import key_of
from support.effects import studies
from support.seals import SealedCircle

TABLES = dict(zip("abcde", studies(5, 60).values(), strict=True))
META = {"method": "meta-analysis"}


def answers(study, agreements, run=5):
    """Return the sites that answer, once each is handed its agreement and the others' keys."""
    offers, answered = {}, set()
    for name, agreement in agreements.items():
        with suppress(starfdr.StarfdrError):
            request = pb.SealRequest(agreement=agreement.SerializeToString())
            study.call(name, "Seal", request, pb.SealResponse)
            opening = pb.OpenRequest(protocol=1, run=run, seconds=AMPLE, dataset="d", attempt=1)
            offers[name] = study.call(name, "Open", opening, pb.OpenResponse)[0].offer
    members = [offer.member for offer in offers.values()]
    for name, offer in offers.items():
        question = Seal.of_text(offer.seal).question
        request = question.message(run)
        keys = [offers[other].key for other in sorted(offers) if other != name]
        request.masking.CopyFrom(pb.Masking(attempt=1, keys=keys, cohort=members))
        with suppress(starfdr.StarfdrError):
            study.call(name, question.rpc, request, question.reply_type)
            answered.add(name)
    return answered


def approved(study, **options):
    """Have all sites approve, and return the true agreement, which no node has seen."""
    study.desk._deliver = lambda *_: None
    for name in study.propose(**META | {"sites": "a,b,c,d"} | options).sites:
        study.approve(name)
    return study.agreement()


def to_all(agreement):
    return dict.fromkeys("abcd", agreement)


def drops_an_approval(study):
    agreement = approved(study)
    del agreement.approvals[3], agreement.holdings[3]
    return to_all(agreement)


def drops_a_site_from_the_proposal(study):
    agreement = drops_an_approval(study)["a"]
    stated = study_pb2.Proposal.FromString(agreement.proposal)
    del stated.sites[3]
    agreement.proposal = stated.SerializeToString()
    return to_all(agreement)


def swaps_two_approvals(study):
    agreement = approved(study)
    one, other = agreement.approvals[1:3]
    one.content, other.content = other.content, one.content
    one.signature, other.signature = other.signature, one.signature
    return to_all(agreement)


def rewrites_an_approval(study):
    """It hides that one site's standard errors are in other units, say."""
    agreement = approved(study)
    approval = study_pb2.Approval.FromString(agreement.approvals[3].content)
    approval.facts.lowest_scale -= 4
    agreement.approvals[3].content = approval.SerializeToString()
    return to_all(agreement)


def replays_an_approval_of_another_proposal(study):
    earlier = approved(study, model="fixed").approvals[3]
    agreement = approved(study)
    agreement.approvals[3].CopyFrom(earlier)
    return to_all(agreement)


def replays_a_withdrawn_approval(study):
    agreement = approved(study)
    assert answers(study, to_all(agreement), run=4) == set("abcd")
    study.operator("d").withdraw("d")
    return to_all(agreement)


def replays_an_approval_of_earlier_data(study):
    agreement = approved(study)
    study.add(d=TABLES["d"].with_columns(pl.col("BETA") * 1.01)).approve("d")
    return to_all(agreement)


def hands_out_two_lists(study):
    agreement, other = approved(study), study.agreement()
    return to_all(agreement) | {"d": with_list(other, list_of(other)[1:])}


def takes_a_second_list_after_the_first_answer(study):
    agreement = approved(study)
    assert answers(study, to_all(agreement), run=4) == set("abcd")
    return to_all(with_list(agreement, list_of(agreement)[1:]))


def list_of(agreement):
    return row_list.parsed_list(agreement.list, agreement.listed)


def with_list(agreement, listed, holdings=None):
    """By default, every site is said to hold every id."""
    forged = study_pb2.Agreement()
    forged.CopyFrom(agreement)
    forged.list, forged.listed = row_list.serialized(listed), len(listed)
    forged.holdings[:] = packed_holdings(holdings or to_all(np.ones(len(listed), bool)))
    return forged


def with_a_private_id(study):
    """Return the true agreement, and its list with an id that only the site a holds."""
    study.add(
        a=pl.concat(
            [TABLES["a"], TABLES["a"][:1].with_columns(SNP=pl.lit("private"), BP=pl.col("BP") + 7)]
        )
    )
    agreement = approved(study, held_by=3)
    own = study.store("a").frozen(study.store("a").studies()[-1]).dataset.effects.listed
    everywhere = list_of(agreement).filter(pl.col("sites") == 4).drop("sites")
    return agreement, pl.concat([everywhere, own.filter(id="private").select(everywhere.columns)])


def says_that_all_hold_an_id(study):
    return to_all(with_list(*with_a_private_id(study)))


def lists_an_id_of_one_site(study):
    agreement, listed = with_a_private_id(study)
    holdings = to_all((listed["id"] != "private").to_numpy()) | {"a": np.ones(len(listed), bool)}
    return to_all(with_list(agreement, listed, holdings))


def chooses_the_alleles(study):
    agreement = approved(study)
    swapped = list_of(agreement).with_columns(
        effect_allele="other_allele", other_allele="effect_allele"
    )
    return to_all(with_list(agreement, swapped))


def chooses_the_ids(study):
    """A site without positions would then add another row to each sum."""
    agreement = approved(study)
    return to_all(with_list(agreement, list_of(agreement).with_columns(pl.col("id").reverse())))


def invents_a_site(study):
    """The site d is the center's own. Its operator, who exists, tells the others the true code."""
    true_codes = study.codes()
    study.keys["d"] = key_of("center")
    study.start("d")
    study.desk._deliver = lambda *_: None
    study.propose(**META, sites="a,b,c,d")
    study.approve("d")
    for name in "abc":
        with suppress(starfdr.IdentityError):
            study.approve(name, partner=true_codes)
    stored = study.files.get("d")
    agreement = study_pb2.Agreement(proposal=stored.proposal, approvals=stored.approvals.values())
    return to_all(study.agreement() if len(stored.approvals) == 4 else agreement)


def hides_an_earlier_sum(study):
    """It adds the site e, and proposes that as if no site had been in a sum."""
    assert answers(study, to_all(approved(study)), run=4) == set("abcd")
    return with_other_releases(study, lambda stated: stated.ClearField("releases"))


def with_other_releases(study, alter, dataset="d", **options):
    """Have all five sites approve an altered proposal, as far as they will."""
    study.propose(dataset, **META | options)
    stored = study.files.get(dataset)
    alter(stated := study_pb2.Proposal.FromString(stored.proposal))
    stored.proposal = stated.SerializeToString()
    study.files.put(dataset, stored)
    for name in "abcde":
        with suppress(starfdr.InputError, starfdr.PolicyError):
            study.approve(name, dataset)
    is_whole = len(study.files.get(dataset).approvals) == 5
    return dict.fromkeys("abcde", study.agreement() if is_whole else study_pb2.Agreement())


def invents_an_earlier_sum(study):
    """It adds the site e, and says that e has been in a sum too, so that none seems new."""
    assert answers(study, to_all(approved(study)), run=4) == set("abcd")

    def invent(stated):
        stated.releases.add(fingerprint="made up", dataset="x", sites=["e"])
        stated.sites[4].changes["made up"] = study_pb2.CHANGE_SAME

    return with_other_releases(study, invent)


def passes_a_waiting_study_off_as_an_earlier_sum(study):
    """The study `other` has not answered, and the proposal lists it as a sum of other sites."""
    for name in "abcde":
        study.start(name, f'[dataset.other]\nfile = "{name}.csv"')
    for name in study.propose("other", **META, sites="a,b,c,d").sites:
        study.approve(name, "other")
    waiting = study.files.get("other").fingerprint
    study.desk._deliver = lambda *_: None
    agreements = with_other_releases(
        study, lambda stated: stated.releases.add(fingerprint=waiting, dataset="x", sites=["e"])
    )
    assert study.run(dataset="other").complete
    return agreements


def has_two_studies_approved_before_either_answers(study):
    """The same file is also the dataset `other`, whose study has the site e too."""
    for name in "abcde":
        study.start(name, f'[dataset.other]\nfile = "{name}.csv"')
    for name in study.propose("other", **META).sites:
        study.approve(name, "other")
    agreement = approved(study)
    assert study.run(dataset="other").complete
    return to_all(agreement)


ATTACKS = [
    drops_an_approval,
    drops_a_site_from_the_proposal,
    swaps_two_approvals,
    rewrites_an_approval,
    replays_an_approval_of_another_proposal,
    replays_a_withdrawn_approval,
    replays_an_approval_of_earlier_data,
    hands_out_two_lists,
    takes_a_second_list_after_the_first_answer,
    says_that_all_hold_an_id,
    lists_an_id_of_one_site,
    chooses_the_alleles,
    chooses_the_ids,
    invents_a_site,
    hides_an_earlier_sum,
    invents_an_earlier_sum,
    passes_a_waiting_study_off_as_an_earlier_sum,
    has_two_studies_approved_before_either_answers,
]


def assert_no_answer(folder, attack):
    with SealedCircle(folder, TABLES) as study:
        assert answers(study, attack(study)) == set(), "some site has answered"


@pytest.mark.parametrize("attack", ATTACKS)
def test_a_forged_agreement_gets_no_answer(tmp_path, attack):
    assert_no_answer(tmp_path, attack)


def test_the_true_agreement_gets_every_answer(tmp_path):
    with SealedCircle(tmp_path, TABLES) as study:
        assert answers(study, to_all(approved(study))) == set("abcd")


def test_a_last_approval_that_changes_the_weights_gets_no_answer_from_the_others(tmp_path):
    """The site d colludes. It drops its standard errors once the others have approved."""
    with SealedCircle(tmp_path, TABLES, n=500) as study:
        assert answers(study, to_all(approved(study)), run=4) == set("abcd")
        study.propose(**META, sites="a,b,c,d", heterogeneity=True)
        for name in "abc":
            study.approve(name)
        study.add(d=TABLES["d"].select("SNP", "A1", "A2", Z=pl.col("BETA") / pl.col("SE")))
        study.approve("d", allow_difference=True)
        assert answers(study, to_all(study.agreement())) == {"d"}


def without_check(patch, function, words):
    """Make a function of `sealing` pass over the refusal with these words."""
    source = inspect.getsource(getattr(sealing, function))
    (line,) = (line for line in source.splitlines() if words in line)
    lenient = source.replace(line, line[: line.index("raise")] + "pass")
    patch.setattr(sealing, function, None)
    exec(lenient, vars(sealing))


def takes_any_signature(patch):
    patch.setattr(proposals, "is_signed", lambda *_: True)
    without_check(patch, "_checked_approvals", "another approval than")


def takes_its_earlier_approval(patch):
    without_check(patch, "_checked_approvals", "another approval than")


def takes_the_centers_word_on_its_ids(patch):
    without_check(patch, "_on_the_list", "misstates which ids")


def counts_no_holders(patch):
    without_check(patch, "_on_the_list", "too few sites hold")


def takes_any_alleles(patch):
    patch.setattr(agreed_list, "check_first_rows", lambda *_: None)


def takes_any_code(patch):
    patch.setattr(partners, "check_code", lambda *_: None)


def forgets_that_it_has_answered(patch):
    patch.setattr(sealed.SealedDataset, "release", lambda *_: None)


def forgets_its_withdrawal(patch):
    keep = StudyStore.keep
    patch.setattr(StudyStore, "keep", lambda s, study: keep(s, replace(study, is_withdrawn=False)))


def takes_the_proposals_word_on_its_sums(patch):
    patch.setattr(review.Reviewer, "_own_exposure", lambda *_: None)
    patch.setattr(sealed, "why_overtaken", lambda *_: None)


def checks_only_as_it_approves(patch):
    patch.setattr(sealed, "why_overtaken", lambda *_: None)


@pytest.mark.parametrize(
    ("leak", "attack"),
    [
        (takes_any_signature, rewrites_an_approval),
        (takes_its_earlier_approval, replays_an_approval_of_earlier_data),
        (forgets_its_withdrawal, replays_a_withdrawn_approval),
        (forgets_that_it_has_answered, takes_a_second_list_after_the_first_answer),
        (takes_the_centers_word_on_its_ids, says_that_all_hold_an_id),
        (counts_no_holders, lists_an_id_of_one_site),
        (takes_any_alleles, chooses_the_alleles),
        (takes_any_alleles, chooses_the_ids),
        (takes_any_code, invents_a_site),
        (takes_the_proposals_word_on_its_sums, hides_an_earlier_sum),
        (takes_the_proposals_word_on_its_sums, invents_an_earlier_sum),
        (checks_only_as_it_approves, has_two_studies_approved_before_either_answers),
    ],
)
def test_that_test_fails_when_a_guard_is_taken_out(tmp_path, monkeypatch, leak, attack):
    leak(monkeypatch)
    with pytest.raises(AssertionError, match="some site has answered"):
        assert_no_answer(tmp_path, attack)
