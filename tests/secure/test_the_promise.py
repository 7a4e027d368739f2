"""A center cannot tell apart two studies with one total, whatever it asks.

The two have the same sites, keys, sizes and ids, and other data at every site. What a center gets
by forging approvals is in test_bad_agreements.py.
"""

from contextlib import ExitStack
from copy import copy

import numpy as np
import polars as pl
import pytest

from starfdr_common.base.errors import PolicyError
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.associations.questions import sums as association_sums
from starfdr_common.kinds.effects.messages_pb2 import EffectsFacts
from starfdr_common.kinds.effects.questions import sums as effects_sums
from starfdr_common.kinds.signed.questions import histogram
from starfdr_common.kinds.subjects.stats import noise as table_noise
from starfdr_common.secure import masks, shared_key
from starfdr_common.v1 import study_pb2
from starfdr_node import policy
from starfdr_node.site import decisions
from starfdr_node.site.masker import Masker
from starfdr_node.site.run import Run
from support.any_center import AnyCenter
from support.seals import SealedCircle
from support.tables import clinics

SITES, SIZE, SEEDS, STEPS = "abc", 60, (1, 2, 3), 70


def dealt_again(rng, table):
    """Each column's entries go to the sites in another order."""
    return rng.permuted(table, axis=0)


def signed(rng):
    """In the first, one site has all the zeros and all the large values. No value is in both."""
    steps = np.sort(rng.integers(-40, 40, 3 * SIZE)).reshape(3, SIZE)[::-1]
    signs = rng.choice([-1, 1], (3, SIZE))
    signs[0, -5:] = 0
    cells = signs * 2 ** (steps / 16)
    other = rng.permutation(cells.ravel()).reshape(3, SIZE)
    return [dict(zip(SITES, own, strict=True)) for own in (cells * 1.01, other * 1.03)], {}, {}


def p_values(rng):
    """In the first, one site has all the missing ones. It has about as many usable ones."""
    pooled = rng.random(3 * SIZE) ** 2
    pooled[:5] = np.nan
    both = (own.reshape(3, SIZE) for own in (pooled, rng.permutation(pooled)))
    frames = [[pl.DataFrame({"p": own}, nan_to_null=True) for own in three] for three in both]
    return [dict(zip(SITES, own, strict=True)) for own in frames], {"p_value": "p"}, {}


def shared(rng):
    """Most sizes are 1, so each site's median is. In the second, sites have units."""
    values = rng.choice([-1, 1], (3, SIZE)) * rng.choice([0.5, 1, 1, 1, 1, 1, 3, 9], (3, SIZE))
    ids = [f"h{at}" for at in range(SIZE)]
    first = [
        pl.DataFrame({"id": [*ids, f"own-{at}"], "W": [*own, 1]}) for at, own in enumerate(values)
    ]
    second = [
        pl.DataFrame({"id": [*ids, f"own-{at}"], "W": [*(own * 2**at), 2**at]}).reverse()
        for at, own in enumerate(dealt_again(rng, values))
    ]
    both = [dict(zip(SITES, own, strict=True)) for own in (first, second)]
    return both, {}, {"method": "meta-bc"}


def effects(rng):
    """A quarter of the standard errors are 0.5, so all sites are alike in their coarse facts."""
    errors = np.where(np.arange(SIZE) % 4, rng.uniform(0.6, 1, (3, SIZE)), 0.5)
    rows = rng.normal(0, 2, (3, SIZE)) + 1j * errors
    ids, is_swapped = [f"rs{at}" for at in range(SIZE)], rng.random((3, SIZE)) < 0.5

    def table(own, is_swapped):
        alleles = {"A1": np.where(is_swapped, "G", "A"), "A2": np.where(is_swapped, "A", "G")}
        numbers = {"BETA": np.where(is_swapped, -own.real, own.real), "SE": own.imag}
        return pl.DataFrame({"SNP": ids, **alleles, **numbers})

    both = (map(table, own, is_swapped) for own in (rows, dealt_again(rng, rows)))
    return [dict(zip(SITES, own, strict=True)) for own in both], {}, {}


def tables(rng):
    """One table has too few rows for exact knockoffs. It stands at another site in the second."""
    held = [own.head(rows) for own, rows in zip(clinics()[0].values(), (60, 62, 63), strict=True)]
    held = [own.select(pl.all() / pl.all().std()) for own in held]
    both = [dict(zip(SITES, own, strict=True)) for own in (held, held[1:] + held[:1])]
    return both, {"outcome": "y"}, {"equal_noise": True}


def associations(rng):
    """Features of 0 and 1 have the same spread everywhere. The tables move on in the second."""
    draws = [(rng.random((200, 9)) < 0.5).astype(int) for _ in SITES]
    held = [pl.from_numpy(own, [*"bcdefghi", "y"]) for own in draws]
    both = [dict(zip(SITES, own, strict=True)) for own in (held, held[1:] + held[:1])]
    return both, {"outcome": "y"}, {}


@pytest.fixture(autouse=True)
def noise_follows_the_data(monkeypatch):
    """The same draws at every site, so that dealing the data out again keeps the total."""
    by_name, by_label = effects_sums.normals_by_name, table_noise.normals
    monkeypatch.setattr(effects_sums, "normals_by_name", lambda _, ids: by_name(b"", ids))
    for module in (table_noise, association_sums):
        monkeypatch.setattr(module, "normals", lambda _, *more: by_label(b"", *more))


def approvals_of(study):
    """All that the approvals have told the center, without what a secret key has made random."""
    told = []
    for site, signed in sorted(study.files.get("d").approvals.items()):
        approval = study_pb2.Approval.FromString(signed.content)
        for name in ("commitment", "key_check", "data_tag"):
            setattr(approval, name, bytes(len(getattr(approval, name))))
        told.append((approval, study.files.list_of("d", site)))
    return told


def digests_of(study):
    approvals = [study_pb2.Approval.FromString(one.content) for one in study.agreement().approvals]
    return {digest for one in approvals for digest in (one.commitment, one.data_tag)}


def assert_nothing_tells_them_apart(folder, kind):
    both, keys, sealing = kind(np.random.default_rng(0))
    with ExitStack() as held:
        studies = [
            held.enter_context(SealedCircle(folder / str(at), data, **keys))
            for at, data in enumerate(both)
        ]
        assert studies[0].described() == studies[1].described(), "the offers differ"
        for study in studies:
            study.agree(**sealing)
        assert approvals_of(studies[0]) == approvals_of(studies[1]), "the approvals differ"
        twin = held.enter_context(SealedCircle(folder / "twin", both[0], "other", **keys)).agree(
            **sealing
        )
        assert not digests_of(twin) & digests_of(studies[0]), "a digest confirms a guess"
        versions = [
            [site.datasets["d"].current() for site in own.sites.values()] for own in studies
        ]
        guesses, others = ([version.snapshot for version in own] for own in versions)
        assert all(one != other for one, other in zip(guesses, others, strict=True))
        totals, answered = set(), set()
        for seed in SEEDS:
            first, second = (AnyCenter(study, seed, guesses).play(STEPS) for study in studies)
            for one, other in zip(first.seen, second.seen, strict=True):
                assert one == other, "the transcripts differ"
            totals |= first.totals() | second.totals()
            answered |= {rpc for _, rpc, *outcome in first.seen if len(outcome) == 1}
        assert len(totals) == 1, "there is not just one total"
        assert answered >= {
            "Describe",
            "Seal",
            "Open",
            studies[0].seal.question.form,
            "Decide",
            "Close",
        }


@pytest.mark.parametrize("kind", [signed, p_values, shared, effects, tables, associations])
def test_the_transcripts_are_equal_and_every_total_is_the_one(tmp_path, kind):
    assert_nothing_tells_them_apart(tmp_path, kind)


def counts_its_tests(patch):
    patch.setattr(DatasetVersion, "rows", property(lambda version: version.size))


def signs_its_exact_count(patch):
    patch.setattr(histogram, "coarse", lambda count: count)


def signs_its_exact_errors(patch):
    facts_of = effects_sums.EffectsSums.facts_of

    def leaking(version, *more):
        facts = facts_of(version, *more)
        facts.details += EffectsFacts(
            se=version.dataset.effects.numbers["se"].mean()
        ).SerializeToString()
        return facts

    patch.setattr(effects_sums.EffectsSums, "facts_of", leaking)


def tags_its_data_under_a_known_key(patch):
    patch.setattr(shared_key, "opened", lambda *_: bytes(32))


def says_if_it_has_many_zeros(patch):
    opened = Run.opening_reply

    def leaking(run):
        reply = opened(run)
        reply.has_zeros = run.view.ranked.zeros > 4
        return reply

    patch.setattr(Run, "opening_reply", leaking)


def refuses_a_decision_that_selects_nothing(patch):
    selection = decisions.Decisions._selection

    def leaking(*given):
        if not len((found := selection(*given)).found[0]):
            raise PolicyError("it selects nothing.")
        return found

    patch.setattr(decisions.Decisions, "_selection", leaking)


def answers_on_any_grid(patch):
    answer = Masker.answer

    def leaking(masker, question, lists):
        masker.sealed = copy(masker.sealed)
        masker.sealed.table = question.counts(masker.sealed.listed.view)
        return answer(masker, question, lists)

    patch.setattr(policy.SealedPolicy, "check_asked", lambda *_: None)
    patch.setattr(Masker, "answer", leaking)


def forgets_its_masks(patch):
    patch.setattr(masks.Masks, "_masked", lambda _, fields, width: fields)


@pytest.mark.parametrize(
    ("leak", "kind", "fault"),
    [
        (counts_its_tests, p_values, "approvals differ"),
        (signs_its_exact_count, p_values, "approvals differ"),
        (signs_its_exact_errors, effects, "approvals differ"),
        (tags_its_data_under_a_known_key, signed, "confirms a guess"),
        (says_if_it_has_many_zeros, signed, "transcripts differ"),
        (refuses_a_decision_that_selects_nothing, signed, "transcripts differ"),
        (answers_on_any_grid, signed, "transcripts differ|not just one total"),
        (forgets_its_masks, effects, "not just one total"),
    ],
)
def test_that_test_fails_when_a_leak_is_put_in(tmp_path, monkeypatch, leak, kind, fault):
    leak(monkeypatch)
    with pytest.raises(AssertionError, match=fault):
        assert_nothing_tells_them_apart(tmp_path, kind)
