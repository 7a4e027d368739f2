"""Joined sites seal a study with the commands, and an analyst asks as usual."""

import shutil

import numpy as np
import pytest

import starfdr
from starfdr.web.sites import advice_by_dataset
from support.effects import pool, studies
from support.processes import cli, cli_json, rows_of
from support.seals import SealedStudy, write_data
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


def test_the_screen_says_who_asks_who_takes_part_and_what_leaves(study):
    said = " ".join(study.said["b"].split())
    for words in (
        "Who asks: ana",
        "For: exact-bc, sign, at any alpha.",
        "Who takes part: a (has approved, is a new partner), b (you), c (is a new partner).",
        "Leaves in a run: one table, and only in a masked sum: how many values lie in each step",
        "Has left before: nothing.",
        "Approved. The study of 'd' waits for c.",
    ):
        assert words in said
    codes = {name: starfdr.site_code(study.folder / name) for name in DATA}
    assert [name for name, code in codes.items() if code in said] == ["b"]
    assert cli("code", "--certs", study.folder / "b").stdout == f"b={codes['b']}\n"
    assert study.said["c"].endswith("The study of 'd' is sealed.\n")


def test_proposing_the_same_study_again_changes_nothing(study):
    first = study.run()
    assert "It is sealed. It was proposed before." in study.command("propose", "ana").stdout
    assert study.run().cohort == first.cohort


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--method", "sampled-bc"], "--method must be one of"),
        (["--method", "exact-bc", "--scale", "3"], "--scale has no effect on a sum of 'histogram'"),
        (["--range", "wide"], "two exponents of 2"),
        (["--range", "12,-20"], "the lower first"),
        (["--held-by", "2"], "--held-by must be a whole number from 3"),
        (["--held-by", "4"], "There are only 3 sites"),
        (["--sites", "a,b"], "it has 2 sites, and a seal needs 3"),
        (["--sites", "a,b,x"], "--sites names 'x'"),
    ],
)
def test_what_can_make_no_study_is_not_proposed(study, flags, said):
    assert said in study.command("propose", "ana", *flags, code=2).stderr
    assert [one.sealed for one in starfdr.studies(certs=study.folder / "ana")] == [True]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("propose e --certs ana", "it has 0 sites"),
        ("propose d --certs a", "acts as a client"),
        ("propose d", "A running center keeps the studies"),
        ("approve d --certs ana --out a-out", "acts as a node"),
        ("approve d --out a-out", "Give as --certs the site's folder"),
        ("approve e --certs a --out a-out", "has no dataset 'e', but 'd'"),
        ("approve d --certs a --out b-out", "is the folder of 'b'"),
        ("approve d --certs a --out nowhere", "Start the node with --config"),
        ("approve d --certs a --out a-out --partner ABCD", "Write NAME=CODE"),
        ("withdraw e --certs a --out a-out", "has no dataset 'e', but 'd'"),
    ],
)
def test_a_mistaken_command_gets_the_fix(study, words, said):
    assert said in cli(*words.split(), cwd=study.folder, code=2).stderr


def test_an_ended_study_blames_its_lost_member_and_no_site_outside_it(tmp_path):
    with SealedStudy(
        tmp_path, DATA | {"x": DATA["a"][::2]}, "--sites", "a,b,c", "--range=-24,12"
    ) as net:
        ana = ["--certs", tmp_path / "ana"]
        status = cli("status", *ana, own_process=True)
        assert "(exact-bc --range -24,12) is sealed." in status.stdout
        assert "not in the study" in status.stdout and not status.stderr
        net.nodes.pop("c").stop()
        (config := net.config("c")).write_text(config.read_text().replace(".d]", ".e]"))
        net.nodes["c"] = net.site("c", None, config=config, out=net.out("c"))
        net.await_health()
        said = cli("run", *ana, "--dataset", "d", code=3).stderr
        assert "The sealed study of 'd' has ended" in said and "'x'" not in said
        assert "is sealed, but cannot run without c." in cli("status", *ana).stdout


def test_an_operator_types_each_new_partners_code_once_and_then_yes(tmp_path):
    with SealedStudy(tmp_path, DATA, None) as net:
        net.command("propose", "ana")
        b, c = (starfdr.site_code(tmp_path / name) for name in "bc")
        forged = c[:5] + "AAAA-AAAA" + c[-5:]
        for typed, code, said in [
            ("", 2, "No answer was typed"),
            (f"{b.lower().replace('-', ' ')}\n{forged}\nyes\n", 3, "gives for 'c'"),
            (f"{c[:-1]}\nyes\n", 3, "gives for 'c'"),
            (f"{c}\nno\n", 2, "You did not type yes"),
        ]:
            assert said in net.command("approve", "a", input=typed, code=code).stderr
        assert (
            "not checked the key of 'a', 'c'" in net.command("approve", "b", "--yes", code=2).stderr
        )
        assert not (net.store("a").studies() or net.audit("a")[-1]["question"] == "Approve")
        assert "waits for b, c." in net.command("approve", "a", input="yes\n").stdout
        ana = ["--certs", tmp_path / "ana"]
        status = cli("status", *ana, own_process=True)
        assert "The study of 'd' (exact-bc) waits for b, c." in status.stdout and not status.stderr
        approved = [node["datasets"][0]["approved"] for node in cli_json("status", *ana)]
        assert approved == [True, False, False]
        assert "study of 'd' waits for b, c." in cli("run", *ana, "--dataset", "d", code=3).stderr
        assert "from an approval, which scores" in cli("audit", net.out("a")).stdout


def test_a_partner_with_a_new_key_must_be_checked_again(tmp_path):
    with SealedStudy(tmp_path, DATA) as net:
        cli("revoke", "c", "--state", net.state)
        net.nodes.pop("c").stop()
        shutil.rmtree(tmp_path / "c")
        net.serve("c")
        net.await_health()
        net.command("propose", "ana")
        said = net.command("approve", "a", "--yes", code=2)
        assert "c (has a NEW KEY)" in said.stdout and "not checked the key of 'c'," in said.stderr


def test_several_datasets_from_python_with_nodes_that_never_restart(tmp_path, capsys):
    with SealedStudy(tmp_path, DATA, None, allow=["signs"]) as net:
        for name, own in DATA.items():
            write_data(tmp_path / f"{name}-e.csv", own[::2])
            net.serve(name, f'[dataset.e]\nfile = "{name}-e.csv"')
        net.await_health()
        assert net.run().method == "sign"
        ana, codes = tmp_path / "ana", {name: starfdr.site_code(tmp_path / name) for name in DATA}
        assert starfdr.propose("d", certs=ana, steps=8, range=(-9, 9)).waiting == ("a", "b", "c")
        assert net.run().warnings[0].startswith("This run is not the study that is proposed")
        cli("propose", "d", "e", "--certs", ana, "--steps", 4)
        for name in "ab":
            site = {"certs": tmp_path / name, "out": net.out(name)}
            for dataset in "de":
                assert name in starfdr.approve(dataset, **site, yes=True, partner=codes).approved
        assert "bits without masks, which a seal cannot call back" in capsys.readouterr().out
        assert net.approve("c", "e").stdout.count("is sealed.") == 2
        assert [net.ana.run(dataset=name).seal["steps"] for name in "de"] == [4, 4]
        starfdr.withdraw("e", **site)
        listed = starfdr.studies(certs=tmp_path / "a")
        assert [one.state for one in listed] == ["is sealed", "waits for b (withdrawn)"]
        assert listed[0].flags == ("--steps", "4")
        net.center.stop()
        with pytest.warns(starfdr.StarfdrWarning, match="The withdrawal holds"):
            starfdr.withdraw("d", **site)
        assert all(record.is_withdrawn for record in net.store("b").studies())


def test_the_result_the_report_the_status_and_the_audit_say_that_it_is_sealed(study, tmp_path):
    ana = ["--certs", study.folder / "ana"]
    said = cli("run", *ana, "--dataset", "d", "--q-values", "--report", tmp_path / "r.html").stdout
    assert "The study is sealed" in said and "a grid of 16 steps to each doubling" in said
    page = (tmp_path / "r.html").read_text()
    assert "<strong>One sum.</strong> The study is sealed" in page
    assert "rounded toward zero to a fixed grid" in page
    stored = cli_json("runs", study.ana.runs()[0].run_id, *ana)
    assert stored["seal"]["steps"] == 16 and len(stored["cohort"]) == 64
    assert "sealed: only the sum of 'histogram'" in cli("status", *ana).stdout
    study.run(alpha=0.3)
    (drawn,) = (own for own in cli_json("audit", study.folder / "a-out") if own["bits"])
    assert drawn["bits"] == stored["nodes"][0]["payload_bits"] < drawn["sent_bits"]
    assert [words[:14] for words in drawn["could_give"]] == ["from an approv", "the sealed sum"]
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


def test_effects_from_their_files_to_a_pooled_table(tmp_path):
    tables = studies(3, 3000, signals=0.05)
    with SealedStudy(tmp_path, tables, "--method", "meta-analysis") as net:
        files = {"output": tmp_path / "found.csv", "report": tmp_path / "run.html"}
        with pytest.warns(UserWarning, match="The sum leaves out"):
            first = net.ana.run(dataset="d", **files)
        shutil.rmtree(net.state / "lists")
        net.center.stop()
        net.start()
        net.await_health()
        later = net.run()
    found, expected = {row["id"] for row in rows_of(files["output"])}, pool(tables, held_by=3).ids
    assert len(found ^ {*expected}) <= 5 and later.ids == first.ids
    page = files["report"].read_text()
    assert "Manhattan plot" in page and "discoveries each site has" not in page
    assert page.count("Each site added a little noise") == 2  # The methods paragraph says so too.
    steps = [[one.step for one in own.round_costs] for own in (first, later)]
    assert (
        steps[0] == ["open", "sums of effects, masked", "decision"] and "lists of ids" in steps[1]
    )


def test_raw_tables_from_their_files_to_a_report(tmp_path):
    tables, matters = clinics()
    with SealedStudy(tmp_path, tables, outcome="y"):
        flags = ["--dataset", "d", "--alpha", 0.2, "--report", tmp_path / "run.html"]
        flags += ["--output", tmp_path / "found.csv"]
        said = cli("run", "--certs", tmp_path / "ana", *flags, own_process=True)
    assert "by joint-knockoffs" in said.stdout and "Warning" not in said.stderr
    assert len(matters & {row["id"] for row in rows_of(tmp_path / "found.csv")}) >= 7
