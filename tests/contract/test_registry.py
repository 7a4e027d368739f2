"""What holds for every kind of data in the registry."""

import html
from dataclasses import replace
from itertools import combinations

import pytest

import starfdr
from starfdr_center.methods import METHODS
from starfdr_center.run.options import RunOptions
from starfdr_common.data import wording
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds import registry
from starfdr_common.kinds.registry import (
    DATA_KINDS,
    FORMS,
    PLAIN_QUESTIONS,
    QUESTIONS,
    SUM_QUESTIONS,
    ReadOptions,
)
from starfdr_common.options import declared, flag
from starfdr_common.protocol.question import Summable
from starfdr_common.reports.report import report_of
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.store import VersionStore
from starfdr_node.reader import read
from support import ROOT, fails, run, serve_all
from support.clock import AMPLE
from support.samples import SAMPLES

every_kind = pytest.mark.parametrize("kind", DATA_KINDS.values(), ids=DATA_KINDS)


def sample(kind):
    """Return one site's table of this kind, with the options for reading it."""
    return SAMPLES[kind.name].tables["east"], SAMPLES[kind.name].reading


def test_no_form_doubt_or_rule_takes_the_place_of_another():
    assert list(registry.DOUBT_CODES.values()) == list(registry.DOUBTS)
    assert len(FORMS) == sum(len(part.QUESTIONS) for part in registry.parts("questions"))
    fields = pb.DecideRequest.DESCRIPTOR.oneofs_by_name["rule"].fields
    assert sorted(registry.RULES) == sorted(field.name for field in fields)


def test_no_folder_words_a_code_that_another_has():
    parts = [wording, *registry.parts("wording")]
    count = sum(len(part.DOUBTS) + len(part.STOPS) + len(part.WARNINGS) for part in parts)
    assert count == len(registry.WORDING)


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_a_methods_question_takes_its_kinds_and_a_run_has_its_options(method):
    assert set(method.takes) <= set(method.question.takes)
    assert declared(method.plan).keys() <= declared(RunOptions).keys()


@every_kind
def test_a_stored_version_is_the_same_data_with_the_same_doubts(kind, tmp_path):
    data, reading = sample(kind)
    version = DatasetVersion(*read(data, ReadOptions(**reading)))
    VersionStore(tmp_path).save("d", version)
    again = VersionStore(tmp_path).load("d", version.snapshot)
    assert version.dataset.kind is kind and again.dataset.kind is kind
    assert (again.size, again.doubts()) == (version.size, version.doubts())
    assert again.numbers_digest == version.numbers_digest


@every_kind
def test_a_report_has_its_own_kinds_guarantee_and_speaks_of_signs_only_if_it_has_them(
    kind, tmp_path
):
    data, reading = sample(kind)
    (result := run([data], **reading)).write_report(tmp_path / "run.html")
    page = html.unescape((tmp_path / "run.html").read_text())
    assert f"It assumes that {report_of(result).assumption()}." in page
    assert ("Nulls fall on both sides" in page) == kind.has_signs


@every_kind
def test_a_node_answers_no_question_for_other_kinds_whatever_the_center_claims(kind, monkeypatch):
    data, reading = sample(kind)
    fitting = registry.questions_about(kind)
    other = next(method for method in METHODS.values() if method.question.name not in fitting)
    monkeypatch.setitem(METHODS, other.name, replace(other, takes=(kind,)))
    with serve_all(data, **reading) as node, fails("not-allowed", "does not take"):
        run(node=node.address, method=other.name, timeout=AMPLE)


@every_kind
@pytest.mark.parametrize("rules", [{}, {"allow": "all", "max_bits": 0}])
def test_a_node_that_answers_nothing_does_not_tell_its_kind(kind, rules):
    data, reading = sample(kind)
    with (
        starfdr.serve(data, **reading, **rules) as node,
        pytest.raises(starfdr.RunError) as refused,
    ):
        run(node=node.address, method="sign", timeout=AMPLE)
    assert f" {kind.words} " not in str(refused.value)


@pytest.mark.parametrize(
    "kinds", [*combinations(["competition", "p-values", "effects", "table"], 2)]
)
def test_flags_for_two_kinds_are_refused(kinds):
    first, second = (
        {key: value for key, value in SAMPLES[name].reading.items() if key != "id"}
        for name in kinds
    )
    if kinds == ("p-values", "effects"):  # Then the p-values are the effects' test.
        assert list(ReadOptions(**first, **second).named_kinds) == [DATA_KINDS["effects"]]
        return
    with fails("bad-option", *(flag(next(iter(given))) for given in (first, second))):
        ReadOptions(**first, **second)


def test_nodes_of_two_kinds_make_no_run():
    data, reading = sample(DATA_KINDS["p-values"])
    with serve_all(data, **reading) as node, fails("wrong-method", "different kinds of data"):
        run({"a": [1.0, -2.0]}, node=node.address, timeout=AMPLE)


def test_a_center_refuses_a_kind_that_it_does_not_know(monkeypatch):
    data, reading = sample(kind := DATA_KINDS["p-values"])
    with serve_all(data, **reading) as node, fails("bad-message", "'p-values', is unknown"):
        monkeypatch.delitem(DATA_KINDS, kind.name)
        run(node=node.address, timeout=AMPLE)


def test_a_question_must_say_what_it_reveals():
    with pytest.raises(TypeError, match="must state could_give, reveals, takes, tells_rows"):
        type("Silent", (Summable,), {"name": "silent", "parameters_type": pb.SampleRequest})


@pytest.mark.parametrize("name", SUM_QUESTIONS)
def test_the_privacy_page_has_each_sums_own_words(name):
    question = SUM_QUESTIONS[name]
    assert (
        f"| {question.reveals} | {question.sum_shows} |" in (ROOT / "docs/privacy.md").read_text()
    )


@pytest.mark.parametrize("name", PLAIN_QUESTIONS)
def test_the_privacy_page_has_each_questions_own_words(name):
    question, plain = QUESTIONS[name], set(FORMS.values()) - set(SUM_QUESTIONS.values())
    forms = dict.fromkeys(f.reveals for f in FORMS.values() if f.name == name and f in plain)
    row = f"| `{question.name}` | {'; or '.join(forms)} | {question.could_give} |"
    assert row in (ROOT / "docs/privacy.md").read_text()
