"""Nothing leaves a site until its operator allows it, and then only what was named."""

import re

import pytest

import starfdr
from starfdr_center.methods import METHODS
from starfdr_common.kinds.registry import PLAIN_QUESTIONS
from support import SIGNED_METHODS, answer, as_p_values, network, run, serve_all
from support.clock import AMPLE
from support.effects import studies
from support.processes import cli, cli_json, lines_of
from support.samples import SAMPLES
from support.sites import write_values
from support.tables import clinics
from support.web import fetch, page_of

DATA = network(2, 300)
VALUES = DATA["n1"]
KINDS = {
    "signed": (VALUES, {}, "probe"),
    "p-values": (as_p_values(DATA)["n1"], {"p_value": 1}, "probe"),
    "effects": (studies(1, 100)["s0"].drop("P"), {}, "effects"),
    "table": (clinics(1)[0]["s0"], {"outcome": "y"}, "cross-products"),
    "associations": (SAMPLES["associations"].tables["east"], {"outcome": "ill"}, "association"),
}


def allowing(**questions):
    """The dataset d at each of the named sites."""
    return {name: {"d": {"values": DATA[name], "allow": own}} for name, own in questions.items()}


@pytest.mark.parametrize("kind", KINDS)
def test_a_node_without_rules_answers_no_method_and_names_the_words_that_open_it(kind, tmp_path):
    data, reading, question = KINDS[kind]
    with starfdr.serve(data, name="north", out=tmp_path, **reading) as node:
        for method in METHODS:
            with pytest.raises(starfdr.PolicyError, match=r"'north'.* is closed"):
                run(node=node.address, method=method, timeout=AMPLE)
        with pytest.raises(starfdr.PolicyError, match=rf"'north'.*add --allow {question}\."):
            run(node=node.address, timeout=AMPLE)
        (status,) = starfdr.status(node.address, timeout=AMPLE)
    assert status.healthy and (status.size, status.allowed, status.data_kind) == (None, (), None)
    assert not any(line["bits"] for line in lines_of(tmp_path / "audit.jsonl"))
    with starfdr.serve(data, allow=question, **reading) as node:
        assert run(node=node.address, timeout=AMPLE).complete


def test_a_dataset_without_rules_is_closed_beside_an_open_one(sites):
    sites.start(n1={"d": {"values": VALUES, "allow": None}, "e": {"values": VALUES}})
    with pytest.raises(starfdr.PolicyError, match=r"""'n1'.*'d' is closed.*allow = \["probe"\]"""):
        sites.run("d")
    assert sites.dataset("n1", "d").size is None and sites.run("e").discoveries
    assert not any(line["bits"] for line in sites.audit("n1") if line["dataset"] == "d")


def test_the_command_serves_a_file_closed_and_says_how_to_open_it(processes, tmp_path):
    words = ["node", write_values(tmp_path / "north.csv", VALUES)]
    node = processes._launch(words, "--out", {}).ready()
    said = " ".join(cli("run", "--node", node.address, code=3).stderr.split())
    assert re.search("'north'.* is closed.* --allow probe", said)
    assert "add --allow probe" in node.log.read_text()


def test_synthetic_data_needs_no_rules(processes):
    node = processes._launch(["node", "--synthetic", 300], "--out", {}).ready()
    (drawn,) = cli_json("run", "--node", node.address, "--method", "pooled-bc")["nodes"]
    assert drawn["delivered"] and drawn["payload_bits"] == 64 * 300


@pytest.mark.parametrize("question", PLAIN_QUESTIONS)
def test_allow_means_exactly_its_list(question):
    kind = next((kind for kind, own in KINDS.items() if own[2] == question), "signed")
    data, reading, _ = KINDS[kind]
    answered = set()
    with starfdr.serve(data, allow=question, **reading) as node:
        for name, method in METHODS.items():
            try:
                run(node=node.address, method=name, timeout=AMPLE)
            except (starfdr.PolicyError, starfdr.InputError):
                continue
            answered.add(method.question.name)
        assert answered == {question} == set(starfdr.status(node.address)[0].allowed)


def test_all_allows_every_method_on_any_grid():
    with serve_all(VALUES, name="n1") as a, serve_all(DATA["n2"], name="n2") as b:
        for method in SIGNED_METHODS:
            options = {"method": method, "levels": 5003, "samples": 1021}
            there = run(node=[a.address, b.address], timeout=AMPLE, **options)
            assert answer(there) == answer(run(DATA, **options))


def test_all_serves_a_table_as_p_values_and_as_effects():
    table = studies(1, 500)["s0"]
    with serve_all(table) as node:
        for method in ("exact-bh", "meta-analysis"):
            there = run(node=node.address, method=method, timeout=AMPLE)
            assert there.discoveries == run([table], method=method).discoveries > 0


@pytest.mark.parametrize(
    ("first", "second", "method"),
    [
        (["all"], ["probe", "quantize"], "exact-bc"),
        (["probe", "sample"], ["sample", "quantize"], "sampled-bc"),
        (["all"], ["quantize"], "quantized-bc"),
        (["signs"], ["all"], "sign"),
        (["raw", "guided"], ["all"], "guided-bc"),
        (["raw", "signs"], ["all"], "pooled-bc"),
    ],
)
def test_a_run_without_a_method_takes_one_that_all_sites_allow(sites, first, second, method):
    sites.start(**allowing(n1=first, n2=second))
    result = sites.run("d")
    assert result.method == sites.client.runs()[0].method == method
    assert answer(result) == answer(run(DATA, method=method))
    assert any("exact-bc" in text for text in result.warnings) == (method != "exact-bc")


def test_that_method_takes_a_grid_that_all_sites_allow(sites):
    rules = {"allow": ["quantize"]}
    levels = {"n1": 12, "n2": 30}
    sites.start(**{n: {"d": {"values": DATA[n], "levels": levels[n], **rules}} for n in DATA})
    assert answer(sites.run("d")) == answer(run(DATA, method="quantized-bc", levels=6))
    assert answer(sites.run("d", levels=3)) == answer(run(DATA, method="quantized-bc", levels=3))


def test_a_raw_table_beside_signed_statistics_needs_a_named_method():
    with serve_all(VALUES) as signed, serve_all(KINDS["table"][0], outcome="y") as table:
        where = {"node": [signed.address, table.address], "timeout": AMPLE}
        with pytest.raises(starfdr.InputError, match="takes both, such as --method exact-bc"):
            run(**where)
        assert run(method="exact-bc", **where).discoveries


@pytest.mark.parametrize(
    ("kind", "rules", "method", "words"),
    [
        ("effects", {}, "exact-bc", "add --allow effects"),
        ("p-values", {}, "sign", "add --allow probe"),
        ("signed", {}, "sign", "add --allow signs"),
        ("signed", {"allow": "all", "deny": "raw"}, "pooled-bc", "a --deny without raw"),
    ],
)
def test_a_refusal_names_words_that_would_work(kind, rules, method, words):
    data, reading, _ = KINDS[kind]
    with (
        starfdr.serve(data, **reading, **rules) as node,
        pytest.raises(starfdr.PolicyError, match=words),
    ):
        run(node=node.address, method=method, timeout=AMPLE)


def test_a_status_says_that_a_node_allows_nothing_about_its_data():
    with starfdr.serve(KINDS["p-values"][0], p_value=1, allow="p-value") as node:
        assert "--allow probe" in starfdr.status(node.address, timeout=AMPLE)[0].problem


def test_sites_that_agree_on_no_method_give_nothing(sites):
    sites.start(**allowing(n1=["probe"], n2=["sample"]))
    with pytest.raises(starfdr.PolicyError, match=r"""'n2'.*allow = \["sample", "probe"\]"""):
        sites.run("d")
    assert not any(line["bits"] for name in DATA for line in sites.audit(name))


def test_the_web_form_starts_with_a_method_that_the_sites_allow(sites):
    sites.start(**allowing(n1=["all"], n2=["quantize"]))
    with page_of(sites.center.address) as web:
        page = fetch(web.address)[1]
    assert "Some sites refuse exact-bc." in page
    assert re.search(r'<option value="quantized-bc"[^>]* selected', page)
