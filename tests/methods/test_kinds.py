"""A kind of data that is new: what it decides, and what stays closed until someone opens it."""

from dataclasses import replace

import numpy as np
import pytest

import starfdr
from starfdr.showing import prose
from starfdr_center.methods import METHODS
from starfdr_common.data import kind as kinds
from starfdr_common.kinds.signed import symmetry_checks as doubting
from starfdr_common.kinds.signed.questions.signs import CountSigns
from starfdr_common.protocol.question import Summable
from starfdr_common.protocol.questions import (
    BY_RPC,
    PLAIN_QUESTIONS,
    QUESTIONS,
    SUM_QUESTIONS,
)
from starfdr_common.tables import arrays
from starfdr_common.v1 import node_pb2 as pb
from support import ROOT, network, run, run_anyway, serve_all
from support.clock import AMPLE

VOTES = kinds.DataKind(
    name="votes",
    code=99,
    words="votes",
    missing=-1.0,
    missing_words="counted as a no",
    default_method="majority",
    default_question="signs",
    assumption="the votes are free",
    has_signs=False,
)
YES = [1.0] * 30


@pytest.fixture
def as_votes(monkeypatch):
    """A function after which bare lists are read as votes."""
    method = replace(METHODS["sign"], name="majority", takes=(VOTES,))
    monkeypatch.setitem(METHODS, "majority", method)
    monkeypatch.setitem(kinds.DATA_KINDS, "votes", VOTES)
    monkeypatch.setitem(kinds.KIND_CODES, VOTES, VOTES.code)
    monkeypatch.setitem(doubting.CHECKS, VOTES, lambda origin, statistics: [])
    monkeypatch.setattr(CountSigns, "takes", (*CountSigns.takes, VOTES))
    return lambda: monkeypatch.setattr(arrays, "SIGNED", VOTES)


@pytest.fixture
def node(as_votes):
    as_votes()
    with serve_all(YES, name="a") as server:
        yield server.address


def test_the_kind_decides_the_method_the_doubts_the_gaps_and_the_assumption(as_votes):
    assert run_anyway([YES]).doubts == ["no-negatives"]
    as_votes()
    result = run([YES[:3], [1.0, np.nan]])
    assert (result.method, result.p_value) == ("majority", 6 / 32)
    assert "1 missing value counted as a no" in result.warnings[0]
    assert run([YES]).doubts == [] and "the votes are free" in prose.guarantee(result)


def test_a_report_speaks_of_signs_only_where_the_kind_has_them(as_votes, tmp_path):
    def said_of_signs(**options):
        run([np.arange(-5.0, 30)], **options).write_report(tmp_path / "run.html")
        page = (tmp_path / "run.html").read_text()
        return [words in page for words in ("on both sides", "Knockoff", "positive effects")]

    assert all(said_of_signs(method="sign"))
    as_votes()
    assert not any(said_of_signs())


def test_a_center_takes_the_default_method_of_the_nodes_kind_and_stores_it(node, tmp_path):
    with starfdr.serve_center(node=node, state=tmp_path) as center:
        result = run(center=center.address, timeout=AMPLE)
    assert result.method == "majority" and result.reject and "majority" in result.command
    assert [entry.method for entry in starfdr.runs(state=tmp_path)] == ["majority"]
    assert "the votes are free" in prose.guarantee(starfdr.get_run(result.run_id, state=tmp_path))


def test_a_method_refuses_a_kind_that_it_does_not_take(node):
    with pytest.raises(
        starfdr.InputError, match=r"votes at 'a'.*exact-bc.* Use --method majority\."
    ):
        run(node=node, method="exact-bc", timeout=AMPLE)


def test_nodes_of_two_kinds_make_no_run(as_votes):
    with serve_all([1.0, -2.0], name="b") as signed:
        as_votes()
        with pytest.raises(starfdr.InputError, match="Give every node the same kind of data"):
            run({"a": YES}, node=signed.address, timeout=AMPLE)


def test_a_center_refuses_a_kind_that_it_does_not_know(node, monkeypatch):
    monkeypatch.delitem(kinds.KIND_CODES, VOTES)
    with pytest.raises(starfdr.ProtocolError, match="unknown value 99"):
        run(node=node, timeout=AMPLE)


def test_no_older_question_is_answered_on_a_new_kind_whatever_the_center_claims(node, monkeypatch):
    monkeypatch.setitem(METHODS, "exact-bc", replace(METHODS["exact-bc"], takes=(VOTES,)))
    with pytest.raises(starfdr.PolicyError, match="holds votes, which this method does not take"):
        run(node=node, method="exact-bc", timeout=AMPLE)


@pytest.mark.parametrize("rules", [{}, {"allow": "all", "max_bits": 0}])
def test_a_node_that_answers_nothing_does_not_tell_its_kind(as_votes, rules):
    as_votes()
    with starfdr.serve(YES, **rules) as node, pytest.raises(starfdr.RunError) as refused:
        run(node=node.address, method="exact-bc", timeout=AMPLE)
    assert "votes" not in str(refused.value)


def test_every_kind_has_its_code_its_checks_and_its_default_method():
    known = kinds.DATA_KINDS.values()
    assert sorted(kind.code for kind in known) == pb.DataKind.values()[1:]
    for kind in known:
        method = METHODS[kind.default_method]
        assert kind in doubting.CHECKS and kind in method.takes
    assert all(set(one.takes) <= set(one.question.takes) for one in METHODS.values())
    assert VOTES.stated_name == "votes" and "data_kind" not in run(network()).to_dict()


def test_a_question_must_say_what_it_reveals():
    with pytest.raises(TypeError, match="must state could_give, reveals, tells_rows"):
        type("Silent", (Summable,), {"code": pb.KIND_SIGNS, "request_type": pb.CountSignsRequest})


@pytest.mark.parametrize("name", SUM_QUESTIONS)
def test_the_privacy_page_has_each_sums_own_words(name):
    question = SUM_QUESTIONS[name]
    assert (
        f"| {question.reveals} | {question.sum_shows} |" in (ROOT / "docs/privacy.md").read_text()
    )


@pytest.mark.parametrize("name", PLAIN_QUESTIONS)
def test_the_sites_guide_has_each_questions_own_words(name):
    question, plain = QUESTIONS[name], set(BY_RPC.values()) - set(SUM_QUESTIONS.values())
    forms = dict.fromkeys(f.reveals for f in BY_RPC.values() if f.name == name and f in plain)
    row = f"| `{question.name}` | {'; or '.join(forms)} | {question.could_give} |"
    assert row in (ROOT / "docs/site.md").read_text()
