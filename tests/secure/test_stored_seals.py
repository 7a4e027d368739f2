"""A stored study outranks the config, and a damaged one never falls back to open."""

import re
import shutil

import numpy as np
import polars as pl
import pytest

import starfdr
from starfdr_common.kinds.signed.questions.signs import CountSigns
from starfdr_common.v1 import node_pb2 as pb
from support.effects import studies
from support.processes import cli
from support.seals import SealedCircle, write_data
from support.sites import write_config
from support.tables import clinics

DATA = {
    name: pl.DataFrame({"W": own, "other": own[::-1]})
    for name, own in zip("abc", np.random.default_rng(0).normal(1, 2, (3, 60)), strict=True)
}
EFFECTS = studies(3, 200)
OUTRANKS = r"the data of the sealed study 'd', which outranks the config.*delete .*seals.*-\*"


@pytest.fixture
def study(tmp_path):
    with SealedCircle(tmp_path, DATA) as circle:
        yield circle.agree()


def copied(folder):
    shutil.copy(folder / "a.csv", folder / "copy.csv")
    return '[dataset.e]\nfile = "copy.csv"\n'


def saved_again(folder):
    DATA["a"].select("W").write_csv(folder / "again.tsv", separator="\t", float_scientific=True)
    return '[dataset.e]\nfile = "again.tsv"\n'


WAYS = {
    "by another column": lambda _: '[dataset.e]\nfile = "a.csv"\ncolumn = "other"\n',
    "renamed": lambda _: '[dataset.e]\nfile = "a.csv"\n',
    "copied": copied,
    "saved again": saved_again,
}


def serve(study, text):
    (config := study.folder / "new.toml").write_text(text)
    study.serve("a", config)


@pytest.mark.parametrize("way", WAYS)
def test_sealed_data_is_not_served_open_under_another_name_until_its_record_is_deleted(study, way):
    config = WAYS[way](study.folder) + 'allow = ["all"]'
    with pytest.raises(starfdr.InputError, match=OUTRANKS):
        serve(study, config)
    study.record("a").unlink()
    serve(study, config)
    (served,) = study.described()["a"].datasets
    assert "raw" in served.allowed and served.size == 60


@pytest.mark.parametrize("line", ['allow = ["all"]\nshare_discoveries = true', 'column = "other"'])
def test_the_seal_holds_whatever_the_config_says(study, line):
    first = study.run()
    study.start("a", line)
    (served,) = study.described()["a"].datasets
    assert served.sealed and served.allowed == ["histogram"] and not served.share_discoveries
    assert study.run().curves == first.curves


@pytest.mark.parametrize("way", ["copied", "saved again"])
def test_an_open_copy_is_barred_from_the_approval_on_and_in_a_run_under_way(tmp_path, way, caplog):
    with SealedCircle(tmp_path, DATA) as study:
        study.start("a", WAYS[way](tmp_path) + 'allow = ["signs"]')
        opening = pb.OpenRequest(protocol=1, run=1, seconds=99, dataset="e", question="signs")
        study.call("a", "Open", opening, pb.OpenResponse)
        study.propose()
        study.approve("a")
        with pytest.raises(starfdr.PolicyError, match="entered or left a sealed study"):
            study.call("a", "Ask", CountSigns().message(1), pb.AskResponse)
        with pytest.raises(starfdr.PolicyError, match="answers nothing for now"):
            study.call("a", "Open", opening, pb.OpenResponse)
        assert re.search(OUTRANKS, caplog.text)
        study.operator("a").withdraw("d")  # Nothing has left, so nothing is barred any more.
        assert study.call("a", "Ask", CountSigns().message(1), pb.AskResponse)


@pytest.mark.parametrize(
    ("data", "keys", "method", "reading"),
    [
        (DATA, {"column": "W"}, "meta-bc", 'allow = ["all"]'),
        (EFFECTS, {}, "meta-analysis", 'allow = ["all"]'),
        (EFFECTS, {}, "meta-analysis", 'allow = ["effects"]'),
        (EFFECTS, {}, "meta-analysis", 'allow = ["probe"]'),
        (clinics()[0], {"outcome": "y"}, None, 'allow = ["all"]\noutcome = "y"\nseed = 5'),
    ],
    ids=["signed", "effects as both", "effects", "effects as p-values", "raw tables"],
)
def test_sealed_data_is_known_in_another_order(tmp_path, data, keys, method, reading):
    data = dict(zip("abc", data.values(), strict=True))
    with SealedCircle(tmp_path, data, **keys) as study:
        study.agree(method=method, accept="matched-by-row")
        write_data(tmp_path / "sorted.csv", data["a"].reverse())
        with pytest.raises(starfdr.InputError, match=OUTRANKS):
            serve(study, f'[dataset.e]\nfile = "sorted.csv"\n{reading}')


def test_other_data_is_free_until_its_file_comes_to_hold_the_sealed_data(study, caplog):
    write_data(study.folder / "new.csv", DATA["b"][1:])
    study.start("a", '[dataset.e]\nfile = "new.csv"\nallow = ["all"]')
    assert [own.size for own in study.described()["a"].datasets] == [60, 59]
    assert study.run().complete
    shutil.copy(study.folder / "a.csv", study.folder / "new.csv")
    for loading in study.sites["a"].preparations("Describe", b"")[0]:
        loading.result()
    assert "answers nothing for now" in study.described()["a"].datasets[1].problem
    assert "outranks the config" in caplog.text


def test_a_node_with_one_file_heeds_the_seals_in_its_folder(study):
    study.stop("a")
    with pytest.raises(starfdr.InputError, match=OUTRANKS):
        starfdr.serve(study.folder / "a.csv", allow="all", out=study.out("a"))
    with pytest.raises(starfdr.InputError, match=OUTRANKS):
        starfdr.serve(DATA["a"].select("W"), allow="all", out=study.out("a"))


def test_a_damaged_record_does_not_free_its_data(study):
    study.record("a").write_text("{}")
    with pytest.raises(starfdr.PolicyError, match=r"'a'.*answers nothing for now"):
        study.run()
    with pytest.raises(starfdr.InputError, match=r"\.study is damaged"):
        serve(study, copied(study.folder) + 'allow = ["all"]')


@pytest.mark.parametrize("allow", [None, [], ["probe", "signs"], ["all"]])
def test_a_cohort_in_a_config_stops_its_node_with_the_upgrade_step(tmp_path, pki, allow):
    datasets = {"e": {"values": [2]}, "d": {"values": [1], "cohort": "a" * 64, "allow": allow}}
    config, out = write_config(tmp_path, "a", **datasets), tmp_path / "out"
    said = cli("node", "--config", config, "--certs", pki / "node-a", "--out", out, code=2).stderr
    assert "[dataset.d]" in said and "Delete cohort. Then seal the study" in said
    assert not out.exists()


def test_a_node_that_could_not_mask_does_not_start(study):
    study.stop("a")
    with pytest.raises(starfdr.InputError, match="Give the node its --certs"):
        starfdr.serve(config=study.folder / "a.toml", name="a", out=study.out("a"))
