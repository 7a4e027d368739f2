"""What a site is told could be learned, and what a masked result may claim."""

from itertools import combinations

import pytest

import starfdr
from starfdr.showing import prose
from starfdr_common.protocol.questions import PLAIN_QUESTIONS, QUESTIONS
from starfdr_node.policy import Policy
from starfdr_node.policy.exposure import in_words
from support import network, run
from support.cohorts import Circle
from support.sites import write_config

STRONG = ["probe", "signs"]
DATA = network(3, 100)


@pytest.mark.parametrize("count", range(1, len(PLAIN_QUESTIONS)))
def test_the_line_at_start_names_every_kind_that_is_allowed(count):
    for kinds in combinations(set(PLAIN_QUESTIONS) - {"raw"}, count):
        said = in_words(Policy(kinds, levels=1, dataset="d"))
        assert all(QUESTIONS[kind].could_give in said for kind in kinds)


@pytest.mark.parametrize(
    ("rules", "is_strong"),
    [
        ({"allow": STRONG}, True),
        ({}, False),
        ({"allow": [*STRONG, "sample"]}, False),
        ({"allow": [*STRONG, "quantize"]}, False),
    ],
)
def test_one_sites_weak_rules_take_the_claim_from_the_result(rules, is_strong):
    circle = Circle(DATA, allow=STRONG)
    circle.rules.pop("allow")
    circle.restart("n2", **rules)
    result = circle.run()
    assert result.weak_masks_at == ([] if is_strong else ["n2"])
    assert ("no site's own" in prose.masking(result)) == is_strong


@pytest.mark.parametrize(("rules", "weak"), [({"allow": STRONG}, []), ({}, ["quantize", "sample"])])
@pytest.mark.usefixtures("no_stillness")
def test_a_node_warns_of_each_rule_that_weakens_its_masks(tmp_path, pki, caplog, rules, weak):
    config = write_config(tmp_path, "a", d={"values": [1], "cohort": "a" * 64, **rules})
    with starfdr.serve(config=config, certs=pki / "node-a", out=tmp_path / "out"):
        assert [kind for kind in QUESTIONS if f"allows {kind!r}" in caplog.text] == weak


def test_a_cohort_advises_no_allow_that_would_not_help():
    with pytest.raises(starfdr.PolicyError, match="only secure sums") as refused:
        Circle(DATA, allow=STRONG).run(method="quantized-bc")
    assert "dataset's allow" not in str(refused.value)
    with pytest.raises(
        starfdr.PolicyError, match=r'(?s)"quantize".* weakens.*averaged-bc \(.quantize'
    ):
        Circle(DATA, allow=STRONG).run(method="averaged-bc")


@pytest.mark.parametrize("method", ["exact-bc", "sign", "meta-bc"])
def test_a_guarantee_never_stands_without_its_assumption(tmp_path, method):
    result = run(DATA, method=method)
    result.write_report(tmp_path / "run.html")
    for said in (prose.guarantee(result), prose.methods_paragraph(result), result._repr_html_()):
        assert "sign is a fair coin" in said
    assert (tmp_path / "run.html").read_text().count("sign is a fair coin") == 2
