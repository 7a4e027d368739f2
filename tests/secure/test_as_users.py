"""Joined sites seal a study with the commands, and an analyst asks as usual."""

import json

import numpy as np
import pytest
from starfdr_node.datasets.seal_store import Salt

import starfdr
from starfdr.web.sites import advice_by_dataset
from support.effects import pool, studies
from support.processes import cli, cli_json, rows_of
from support.seals import SealedStudy
from support.tables import clinics

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("sealed")]

DATA = {
    name: np.random.default_rng(at).normal(np.arange(300) // 200 * 3)
    for at, name in enumerate("abc")
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    with SealedStudy(tmp_path_factory.mktemp("study"), DATA) as net:
        yield net


def test_the_command_says_what_leaves_and_every_site_gets_the_same_line(study):
    assert "What will leave, whatever anyone asks" in study.said and "a (you)" in study.said
    assert (
        "The sum serves exact-bc and sign" in study.said and "difference of the two" in study.said
    )
    assert study.line.startswith('seal = { question = "histogram", of = "signed", steps = 16, ')
    assert study.cohort(site="c").stdout.splitlines()[-1] == study.line


def test_a_site_that_takes_the_line_last_is_given_the_same_one(tmp_path):
    with SealedStudy(tmp_path, DATA) as net:
        salt = json.loads(net.salt("b").read_text())
        offered = Salt("d", bytes.fromhex(salt["salt"]), salt["offered"], {}, [])
        net.salt("b").write_bytes(offered.serialized())  # As it was before b took the line.
        net.serve("b", "allow = []")
        net.await_health()
        assert net.cohort(site="b").stdout.splitlines()[-1] == net.line


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--steps", "8"], "has another seal"),
        (["--method", "meta-bc"], "has another seal"),
        (["--method", "sampled-bc"], "--method must be one of"),
        (["--scale", "3"], "--scale has no effect on a seal for exact-bc"),
        (["--range", "wide"], "two exponents of 2"),
    ],
)
def test_the_command_refuses_what_is_no_seal_for_these_sites(study, flags, said):
    assert said in study.cohort(*flags, code=2).stderr


def test_the_result_the_report_the_status_and_the_audit_say_that_it_is_sealed(study, tmp_path):
    ana = ["--certs", study.folder / "ana"]
    said = cli("run", *ana, "--dataset", "d", "--q-values", "--report", tmp_path / "r.html").stdout
    assert "The study is sealed" in said and "a grid of 16 steps to each doubling" in said
    page = (tmp_path / "r.html").read_text()
    assert "<strong>One sum.</strong> The study is sealed" in page
    assert "rounded toward zero to a fixed grid" in page
    stored = cli_json("runs", study.ana.runs()[0].run_id, *ana)
    assert stored["seal"]["steps"] == 16 and stored["cohort"] in study.line
    assert "sealed: only the sum of 'histogram'" in cli("status", *ana).stdout
    study.run(alpha=0.3)
    (drawn,) = (own for own in cli_json("audit", study.folder / "a-out") if own["bits"])
    assert drawn["bits"] == stored["nodes"][0]["payload_bits"] < drawn["sent_bits"]
    assert [words[:14] for words in drawn["could_give"]] == ["the sealed sum"]
    assert next(iter(drawn["left"])).startswith("masked, for the sealed sum: how many values")


def test_an_analyst_who_wants_the_list_is_told_where_it_stays(study, tmp_path):
    asked = ["--certs", study.folder / "ana", "--dataset", "d", "--output", tmp_path / "found.csv"]
    said = cli("run", *asked).stderr
    assert "A sealed site never shares them" in said and "share_discoveries" not in said


def test_the_page_offers_only_what_the_seal_serves(study):
    advice = advice_by_dataset(study.ana.status())["d"]
    offered = {aim: own.only for aim, own in advice.items()}
    assert offered == {"I": ["exact-bc"], "II": ["sign"], "III": [], "replicated": []}


def test_a_run_without_one_site_is_refused(study):
    with pytest.raises(starfdr.PolicyError, match="takes every site"):
        study.run(sites="a,b")
    with pytest.raises(starfdr.InputError, match="one grid for all sites"):
        study.run(scale="max")


def test_a_further_site_is_not_added_to_a_sealed_study(tmp_path):
    with SealedStudy(tmp_path, DATA) as net:
        first = net.run()
        net.write(DATA | {"e": DATA["a"] / 2}, {})
        net.serve("e", "allow = []")
        net.await_health()
        assert "all of a site that joins or leaves" in net.cohort(site="e", code=2).stderr
        assert "Add --seal" in cli("cohort", "d", "--certs", tmp_path / "e", code=2).stderr
        assert net.run().curves == first.curves


def test_effects_from_their_files_to_a_pooled_table(tmp_path):
    tables = studies(3, 3000, signals=0.05)
    with SealedStudy(tmp_path, tables, hypotheses="common.tsv") as net:
        assert 'question = "effects", model = "fixed", scale = 24, list = ' in net.line
        files = {"output": tmp_path / "found.csv", "report": tmp_path / "run.html"}
        with pytest.warns(UserWarning, match="one unit"):
            first, later = net.ana.run(dataset="d", **files), net.run()
    assert [row["id"] for row in rows_of(files["output"])] == pool(tables, held_by=3).ids
    page = files["report"].read_text()
    assert "Manhattan plot" in page and "discoveries each site has" not in page
    steps = [[one.step for one in own.round_costs] for own in (first, later)]
    assert "lists of ids" in steps[0] and steps[1] == [
        "open",
        "sums of effects, masked",
        "decision",
    ]


def test_raw_tables_from_their_files_to_a_report(tmp_path):
    tables, matters = clinics()
    with SealedStudy(tmp_path, tables, outcome="y"):
        flags = ["--dataset", "d", "--alpha", 0.2, "--report", tmp_path / "run.html"]
        said = cli("run", "--certs", tmp_path / "ana", *flags, "--output", tmp_path / "found.csv")
    assert "by joint-knockoffs" in said.stdout and "cannot compare the sites' noise" in said.stderr
    assert len(matters & {row["id"] for row in rows_of(tmp_path / "found.csv")}) >= 10
