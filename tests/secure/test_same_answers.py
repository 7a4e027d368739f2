"""Masks cancel exactly, so a sealed run answers as an open one on the same grid does."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from hypothesis import given, settings
from hypothesis import strategies as st

import starfdr
from starfdr_common.base import limits
from starfdr_common.identity import pem
from starfdr_common.kinds.registry import STOPS
from starfdr_common.secure.masks import MaskLayout, Sum
from starfdr_common.stats.ranked import Ranked
from starfdr_common.stats.statistics import Statistics
from support import SIGNED_METHODS, network, run, run_anyway
from support.seals import SealedCircle, rounded_down

VALUES = st.one_of(st.integers(-2, 5).map(float), st.integers(-300, 900).map(lambda n: n / 100))
SIDES = st.sampled_from(["greater", "less", "two-sided"])
ALPHAS = st.sampled_from(["0.1", "1/3", "0.5", "0.9"])


def named(nodes):
    return {f"n{at}": own for at, own in enumerate(nodes)}


def agreed(circle, **options):
    """Whatever the data is like, even if one site has most of it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "LARGEST_SHARE", 1)
        return circle.agree(accept=STOPS, **options)


def check(circle, **options):
    """Both methods of a histogram, against open runs. It gives the result of exact-bc."""
    rounded = {name: rounded_down(own) for name, own in circle.data.items()}
    assert (
        circle.run(method="sign", accept=STOPS, **options).log10_p
        == run_anyway(rounded, method="sign", **options).log10_p
    )
    sealed, plain = circle.run(accept=STOPS, **options), run_anyway(rounded, **options)
    assert sealed.secure_sum and not plain.secure_sum and sealed.discoveries == plain.discoveries
    for node in plain.nodes:
        assert circle.found(node.name, sealed)["id"].to_list() == node.ids
    assert all(node.payload_bits == node.budget_bits > 0 for node in sealed.nodes)
    return sealed


def check_levels(circle):
    """The masked sum of the counts of levels is the plain one."""
    question, signed = circle.seal.question, circle.open()
    held = [np.array(own) for own in circle.data.values()]
    found = Sum(MaskLayout.of(question, len(held[0]), circle.cohort))
    for answer in (answers := [circle.ask(name, signed) for name in circle.data]):
        found.add(answer)
    plain = sum(question.counts(Statistics(own, Ranked(own))) for own in held)
    assert np.array_equal(found.unmasked()[0], plain.ravel())
    return answers


@settings(max_examples=15)
@given(st.lists(st.lists(VALUES, min_size=1, max_size=20), min_size=3, max_size=6), SIDES, ALPHAS)
def test_on_generated_networks(nodes, alternative, alpha):
    with TemporaryDirectory() as folder, SealedCircle(Path(folder), named(nodes)) as circle:
        check(agreed(circle), alternative=alternative, alpha=alpha)


@settings(max_examples=15)
@given(st.data(), st.integers(1, 20))
def test_on_generated_shared_hypotheses(data, size):
    one = st.lists(VALUES, min_size=size, max_size=size)
    nodes = data.draw(st.lists(one, min_size=3, max_size=8))
    with TemporaryDirectory() as folder, SealedCircle(Path(folder), named(nodes)) as circle:
        check_levels(agreed(circle, method="meta-bc"))


@pytest.mark.parametrize(
    "nodes",
    [[[0.0] * 5] * 3, [[1.0] * 16] * 4, [[-1.0] * 21] * 3],
    ids=["zeros", "a total of 64", "a total of 63"],
)
def test_at_the_ends_of_a_width(tmp_path, nodes):
    with SealedCircle(tmp_path, named(nodes)) as circle:
        check(agreed(circle), alternative="two-sided", alpha=0.5)
        check_levels(agreed(circle, method="meta-bc"))


@pytest.mark.parametrize("count", [33, 34, 50])
def test_in_a_ring_where_not_all_are_neighbours(tmp_path, count):
    with SealedCircle(tmp_path, network(count, 20)) as circle:
        assert check(circle.agree(), alpha=0.3).discoveries
    assert {len(circle.cohort.neighbours(place)) for place in range(count)} == {32}


def test_levels_that_take_several_chunks(tmp_path):
    with SealedCircle(tmp_path, network(3, 20_000)) as circle:
        assert [len(answer) for answer in check_levels(circle.agree(method="meta-bc"))] == [3] * 3


def test_with_every_kind_of_certified_key(tmp_path):
    with SealedCircle(tmp_path, network(3)) as circle:
        circle.keys["n1"] = pem.encoded_key(rsa.generate_private_key(65537, 2048))
        circle.keys["n2"] = pem.encoded_key(ec.generate_private_key(ec.SECP384R1()))
        circle.start_all()
        assert check(circle.agree()).discoveries


def test_with_scores_and_several_decoys(tmp_path):
    scores = np.random.default_rng(0).normal(size=(3, 700, 3))
    scores[:, :100, 0] += 4
    data = named(pl.from_numpy(own, ["t", "d1", "d2"]) for own in scores)
    reading = {"target": "t", "decoy": ["d1", "d2"]}
    with SealedCircle(tmp_path, data, **reading) as circle:
        sealed, plain = circle.agree().run(), run(data, **reading)
    assert (sealed.knockoffs, sealed.scores) == (2, "higher")
    assert 250 < 0.97 * plain.discoveries <= sealed.discoveries <= plain.discoveries


def test_on_the_height_data(tmp_path, real_data):
    table = pl.read_csv(
        real_data / "height_statistics.txt", separator=" ", infer_schema_length=None
    )
    with SealedCircle(tmp_path, named(own["W"] for own in table.partition_by("CHR"))) as circle:
        result = circle.agree().run()
    assert (len(result.nodes), result.discoveries) == (22, 3253)


@pytest.fixture(scope="module")
def sealed(tmp_path_factory):
    with SealedCircle(tmp_path_factory.mktemp("study"), network(3)) as circle:
        yield circle.agree()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(
            ({"method": name}, "is sealed.*It serves exact-bc and sign")
            for name in SIGNED_METHODS
            if name not in ("exact-bc", "sign")
        ),
        ({"min_nodes": 3}, "Drop --sites and --min-nodes"),
        ({"sites": "n1,n2"}, "Drop --sites and --min-nodes"),
        ({"scale": "rank"}, "one grid for all sites"),
        ({"budget_bits": 100}, "past --budget-bits 100"),
    ],
    ids=str,
)
def test_what_the_sum_cannot_serve_is_refused_before_any_answer(sealed, options, cause):
    with pytest.raises(starfdr.StarfdrError, match=cause):
        sealed.run(**options)
    assert not sealed.bits_sent()
