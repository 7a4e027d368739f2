"""A masked run answers just as a plain one does."""

import numpy as np
import pandas as pd
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from hypothesis import given, settings
from hypothesis import strategies as st

import starfdr
from starfdr_common.identity import pem
from support import SIGNED_METHODS, network, run
from support.cohorts import SUMMED, Circle, pooled_answer

VALUES = st.one_of(st.integers(-2, 5).map(float), st.floats(-3, 9), st.just(0.0))
SIDES = st.sampled_from(["greater", "less", "two-sided"])
ALPHAS = st.sampled_from(["0.1", "1/3", "0.5", "0.9"])


def check(circle, data, reading=None, **options):
    if SIGNED_METHODS[options["method"]].gives_q_values:
        options.setdefault("q_values", True)
    masked, plain = circle.run(**options), run(data, **reading or {}, **options)
    assert masked.secure_sum and not plain.secure_sum
    assert pooled_answer(masked) == pooled_answer(plain)
    assert sorted(masked.rows()) == sorted(plain.rows())
    assert (masked.rounds, masked.ids_digest) == (plain.rounds, plain.ids_digest)
    assert all(node.payload_bits == node.budget_bits > 0 for node in masked.nodes)
    return masked


@pytest.mark.parametrize("method", [name for name in SUMMED if name != "averaged-bc"])
@settings(max_examples=30)
@given(st.lists(st.lists(VALUES, max_size=20), min_size=3, max_size=6), SIDES, ALPHAS)
def test_on_generated_networks(method, nodes, alternative, alpha):
    check(Circle(nodes), nodes, method=method, alternative=alternative, alpha=alpha)


@settings(max_examples=40)
@given(st.data(), st.integers(0, 20), st.sampled_from([1, 2, 16]), SIDES, ALPHAS)
def test_on_generated_shared_hypotheses(data, size, levels, alternative, alpha):
    one = st.lists(VALUES, min_size=size, max_size=size)
    nodes = data.draw(st.lists(one, min_size=3, max_size=8))
    quantizer = data.draw(st.sampled_from(["uniform", "rank"]))
    options = {"levels": levels, "quantizer": quantizer, "alternative": alternative, "alpha": alpha}
    check(Circle(nodes), nodes, method="averaged-bc", **options)


@pytest.mark.parametrize("method", SUMMED)
@pytest.mark.parametrize(
    "nodes",
    [[[], [], []], [[0.0] * 5] * 3, [[1.0] * 16] * 4, [[-1.0] * 21] * 3],
    ids=["empty", "zeros", "a total of 64", "a total of 63"],
)
def test_at_the_ends_of_a_width(method, nodes):
    check(Circle(nodes), nodes, method=method, alternative="two-sided", alpha=0.5)


@pytest.mark.parametrize("count", [33, 34, 50])
def test_in_a_ring_where_not_all_are_neighbours(count):
    data = network(count, 20)
    assert check(Circle(data), data, method="exact-bc", alpha=0.3, q_values=False).discoveries


def test_levels_that_take_several_chunks():
    data = network(3, 270_000)
    circle = Circle(data)
    assert check(circle, data, method="averaged-bc", q_values=False).discoveries
    assert [len(replies) for _, _, replies in circle.links["n1"].calls][:2] == [1, 3]


def test_with_every_kind_of_certified_key():
    keys = {
        "n1": rsa.generate_private_key(65537, 2048),
        "n2": ec.generate_private_key(ec.SECP384R1()),
    }
    data = network(3)
    circle = Circle(data, keys={name: pem.encoded_key(key) for name, key in keys.items()})
    assert check(circle, data, method="exact-bc").discoveries


def test_with_scores_and_several_decoys():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(3, 700, 3))
    scores[:, :100, 0] += 4
    data = {str(at): pd.DataFrame(own, columns=["t", "d1", "d2"]) for at, own in enumerate(scores)}
    reading = {"target": "t", "decoy": ["d1", "d2"]}
    result = check(Circle(data, reading), data, reading, method="exact-bc")
    assert result.discoveries > 250 and (result.knockoffs, result.scores) == (2, "higher")


@pytest.mark.parametrize("method", [name for name in SUMMED if name != "averaged-bc"])
def test_on_the_height_data(real_data, method):
    path = real_data / "height_statistics.txt"
    reading = {"split_by": "CHR", "column": "W", "id": ["CHR", "Group"]}
    result = check(Circle(path, reading), path, reading, method=method)
    assert len(result.nodes) == 22 and (result.discoveries == 3284) == (method == "exact-bc")


@pytest.mark.parametrize(("alpha", "discoveries"), [(0.1, 10), (0.2, 11)])
@pytest.mark.thin(2)
def test_on_the_yeast_data(real_data, alpha, discoveries):
    path = real_data / "yeast_ratios.csv"
    reading = {"id": "orfname", "column": [f"log2_rep{number}" for number in range(1, 7)]}
    result = check(Circle(path, reading), path, reading, method="averaged-bc", alpha=alpha)
    assert result.discoveries == discoveries and result.ids_digest
    for method in SUMMED:
        check(Circle(path, reading), path, reading, method=method, alpha=alpha)


@pytest.mark.parametrize("method", [name for name in SIGNED_METHODS if name not in SUMMED])
def test_every_other_method_is_refused_before_any_answer(method):
    circle = Circle(network(3), allow=["raw", "guided"])
    with pytest.raises(
        starfdr.PolicyError, match=r"(?s)gives only secure sums.*only sums.*exact-bc"
    ):
        circle.run(method=method)
    assert not any(book.datasets["d"].bits for book in circle.books.values())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"min_nodes": 3}, "Drop --sites and --min-nodes"),
        ({"sites": "n1,n2"}, "Drop --sites and --min-nodes"),
        ({"method": "averaged-bc", "levels": "n1=4"}, "the same --levels at every node"),
        ({"method": "averaged-bc", "levels": 5}, "does not divide"),
        ({"method": "sampled-bc", "samples": 2000}, r"at most 1,024\.$"),
        ({"scale": "max"}, "with --scale max the totals would show"),
        ({"scale": "rank"}, "with --scale rank the totals would show"),
        ({"method": "sampled-bc", "quantizer": "rank"}, "with --quantizer rank the totals"),
        ({"method": "sign", "budget_bits": 100}, "past --budget-bits 100"),
    ],
)
def test_options_that_are_refused_before_any_answer(options, cause):
    circle = Circle(network(3))
    with pytest.raises(starfdr.StarfdrError, match=cause):
        circle.run(**options)
    assert not any(book.datasets["d"].bits for book in circle.books.values())
