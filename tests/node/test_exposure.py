"""What a site is told could be learned, and what a result may claim."""

import logging
from itertools import combinations

import pytest

import starfdr
from starfdr.display import prose
from starfdr_common.kinds.registry import PLAIN_QUESTIONS, QUESTIONS, SUM_QUESTIONS
from starfdr_node.policy import OpenPolicy
from starfdr_node.policy.exposure import at_the_start
from support import ROOT, network, run
from support.seals import SealedCircle
from support.sites import write_config

DATA = network(3, 100)


@pytest.fixture
def said(caplog):
    """What the nodes have logged after the last dataset was loaded."""

    def lines():
        last = max(at for at, line in enumerate(caplog.messages) if " is loaded, " in line)
        return caplog.messages[last + 1 :]

    caplog.set_level(logging.INFO, "starfdr")
    return lines


@pytest.mark.parametrize("count", [1, 2, len(PLAIN_QUESTIONS) - 1])
def test_the_start_names_each_allowed_question_and_the_most_that_they_give(count):
    for names in combinations(PLAIN_QUESTIONS, count):
        allowed, most, _ = at_the_start(OpenPolicy(allow=names, dataset="d"))
        assert {*allowed.removesuffix(".").split(" is open to ")[1].split(", ")} == {*names}
        giving = ["raw"] if "raw" in names else names
        assert any(QUESTIONS[name].could_give in most for name in giving)
        assert most.endswith(", and more.") == (count > 1)


@pytest.mark.parametrize(
    ("keys", "lines"),
    [
        ({"allow": None}, ["'d' is closed.", 'add allow = ["probe"]']),
        ({"allow": []}, ["'d' is closed.", "or approve a sealed study"]),
        (
            {"allow": ["effects", "cross-products"], "column": "W"},
            ["to no question about its kind", '"probe"'],
        ),
        ({}, ["open to all questions.", QUESTIONS["raw"].could_give, "Any analyst may draw any"]),
        (
            {
                "allow": ["signs"],
                "max_bits": 1000,
                "lifetime_bits": 2000,
                "share_discoveries": True,
            },
            [
                "'d' is open to signs.",
                QUESTIONS["signs"].could_give,
                "1,000 bits a run and 2,000 bits over all runs.",
                "It shares its discoveries",
            ],
        ),
        ({"analysts": ["ana"]}, ["all questions", "can learn", "'ana' may draw"]),
        ({"analysts": []}, ["all questions", "can learn", "No one may draw"]),
    ],
)
def test_a_node_starts_with_a_few_short_lines(tmp_path, pki, said, keys, lines):
    config = write_config(tmp_path, "a", d={"values": DATA["n1"], **keys})
    with starfdr.serve(config=config, certs=pki / "node-a", out=tmp_path / "out"):
        for words, line in zip(lines, said(), strict=True):
            assert words in line and len(line) <= 120


def test_a_closed_node_with_one_file_warns_with_the_flag_to_add(said, caplog):
    with starfdr.serve(DATA["n1"]):
        assert said()[:2] == [
            "The node's data is closed.",
            "To let it answer, add --allow probe; see docs/operating.md.",
        ]
    assert all(one.levelname == "WARNING" for one in caplog.records if "closed" in one.message)


@pytest.mark.parametrize("name", SUM_QUESTIONS)
def test_the_privacy_page_says_what_each_approval_tells(name):
    row = f"| an approval of `{name}` | {SUM_QUESTIONS[name].approval_shows} |"
    assert row in (ROOT / "docs/privacy.md").read_text()


def test_a_sealed_node_starts_with_one_line(tmp_path, said):
    with SealedCircle(tmp_path, DATA) as study:
        study.agree()
        said()
        study.start(next(iter(DATA)))
        assert said() == [
            "The dataset 'd' is sealed: it leaves only in one masked sum with the others."
        ]


@pytest.mark.parametrize("method", ["exact-bc", "sign", "meta-bc"])
def test_a_guarantee_never_stands_without_its_assumption(tmp_path, method):
    result = run(DATA, method=method)
    result.write_report(tmp_path / "run.html")
    for said in (prose.guarantee(result), prose.methods_paragraph(result), result._repr_html_()):
        assert "sign is a fair coin" in said
    assert (tmp_path / "run.html").read_text().count("sign is a fair coin") == 2
