"""A center cannot tell apart two studies with one total, whatever it asks.

The two have the same sites, keys and sizes, and other data at every site.
"""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from starfdr_common.base.errors import PolicyError
from starfdr_common.data.version import DatasetVersion
from starfdr_common.secure import masks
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
    """In the first, one site has all the missing ones."""
    pooled = rng.random(3 * SIZE) ** 2
    pooled[:20] = np.nan
    both = (own.reshape(3, SIZE) for own in (pooled, rng.permutation(pooled)))
    frames = [[pl.DataFrame({"p": own}, nan_to_null=True) for own in three] for three in both]
    return [dict(zip(SITES, own, strict=True)) for own in frames], {"p_value": "p"}, {}


def shared(rng):
    """Most sizes are 1, so each site's median is. In the second, sites have units and more ids."""
    values = rng.choice([-1, 1], (3, SIZE)) * rng.choice([0.5, 1, 1, 1, 1, 1, 3, 9], (3, SIZE))
    ids = [f"h{at}" for at in range(SIZE)]
    first = [pl.DataFrame({"id": [*ids, "own"], "W": [*own, 1]}) for own in values]
    second = [
        pl.DataFrame({"id": [*ids, f"only-{at}"], "W": [*(own * 2**at), 0]}).reverse()
        for at, own in enumerate(dealt_again(rng, values))
    ]
    both = [dict(zip(SITES, own, strict=True)) for own in (first, second)]
    return both, {"listed": pl.DataFrame({"id": ids})}, {"method": "meta-bc"}


def effects(rng):
    """In the second, sites name other alleles, and have other rows beside the list."""
    rows = rng.normal(0, 2, (3, SIZE)) + 1j * rng.uniform(0.5, 2, (3, SIZE))
    ids = [f"rs{at}" for at in range(SIZE)]

    def table(own, is_swapped, more):
        alleles = {"A1": np.where(is_swapped, "G", "A"), "A2": np.where(is_swapped, "A", "G")}
        numbers = {"BETA": np.where(is_swapped, -own.real, own.real), "SE": own.imag}
        listed = pl.DataFrame({"SNP": ids, **alleles, **numbers})
        return pl.concat([listed, listed.head(more).with_columns(SNP="x" + pl.col("SNP"))])

    first = [table(own, np.zeros(SIZE, bool), 0) for own in rows]
    second = [table(own, rng.random(SIZE) < 0.5, 7) for own in dealt_again(rng, rows)]
    listed = pl.DataFrame({"id": ids, "effect_allele": "A", "other_allele": "G"})
    return [dict(zip(SITES, own, strict=True)) for own in (first, second)], {"listed": listed}, {}


def tables(rng):
    """One table has too few rows for exact knockoffs. It stands at another site in the second."""
    held = [own.head(rows) for own, rows in zip(clinics()[0].values(), (55, 90, 150), strict=True)]
    both = [dict(zip(SITES, own, strict=True)) for own in (held, held[1:] + held[:1])]
    return both, {"outcome": "y"}, {}


def assert_nothing_tells_them_apart(folder, kind):
    both, keys, sealing = kind(np.random.default_rng(0))
    with ExitStack() as held:
        studies = [
            held.enter_context(SealedCircle(folder / str(at), data, **keys))
            for at, data in enumerate(both)
        ]
        offered = [study.described() for study in studies]
        for told in (own for study in offered for own in study.values()):
            told.seal_offer.ClearField("commitment")
        assert offered[0] == offered[1], "the offers differ"
        for study in studies:
            study.agree(**sealing)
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
        assert answered >= {"Describe", "Open", studies[0].seal.question.form, "Decide", "Close"}


@pytest.mark.parametrize("kind", [signed, p_values, shared, effects, tables])
def test_the_transcripts_are_equal_and_every_total_is_the_one(tmp_path, kind):
    assert_nothing_tells_them_apart(tmp_path, kind)


def counts_its_tests(patch):
    patch.setattr(DatasetVersion, "rows", property(lambda version: version.size))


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
        numbers = question.numbers(masker.contribution.view)
        masker.contribution = replace(masker.contribution, numbers=numbers)
        return answer(masker, question, lists)

    patch.setattr(policy.SealedPolicy, "check_asked", lambda *_: None)
    patch.setattr(Masker, "answer", leaking)


def forgets_its_masks(patch):
    patch.setattr(masks.Masks, "_masked", lambda _, fields, width: fields)


@pytest.mark.parametrize(
    ("leak", "kind", "fault"),
    [
        (counts_its_tests, p_values, "offers differ"),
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
