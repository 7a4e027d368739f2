"""A stored seal outranks the config, and a config without a valid seal never falls back to open."""

import shutil

import numpy as np
import polars as pl
import pytest

import starfdr
from support.effects import studies
from support.processes import cli
from support.seals import SealedCircle, common_list, write_data
from support.sites import write_config
from support.tables import clinics

DATA = {
    name: pl.DataFrame({"W": own, "other": own[::-1]})
    for name, own in zip("abc", np.random.default_rng(0).normal(1, 2, (3, 60)), strict=True)
}
EFFECTS = studies(3, 200)
OUTRANKS = r"sealed as the dataset 'd', and a stored seal outranks the config.*delete .*\.salt"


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
    "as it was": lambda _: '[dataset.d]\nfile = "a.csv"\n',
    "with a key for reading": lambda _: '[dataset.d]\nfile = "a.csv"\ncolumn = "W"\n',
    "by another column": lambda _: '[dataset.e]\nfile = "a.csv"\ncolumn = "other"\n',
    "renamed": lambda _: '[dataset.e]\nfile = "a.csv"\n',
    "copied": copied,
    "saved again": saved_again,
}


def serve(study, text):
    (config := study.folder / "new.toml").write_text(text)
    study.serve("a", config)


def second_seal(study, dataset):
    """A valid line for this dataset, as of a study with other sites."""
    return study.seal.line(study.seal.with_check_digits(dataset, "ab" * 32))


@pytest.mark.parametrize("way", WAYS)
def test_sealed_data_is_not_served_open_until_its_salt_is_deleted(study, way):
    config = WAYS[way](study.folder) + 'allow = ["all"]'
    with pytest.raises(starfdr.InputError, match=OUTRANKS):
        serve(study, config)
    study.salt("a").unlink()
    serve(study, config)
    (served,) = study.described()["a"].datasets
    assert "raw" in served.allowed and served.size == 60


@pytest.mark.parametrize("way", WAYS)
def test_sealed_data_is_not_offered_again_and_its_study_stands(study, way, caplog):
    first = study.run()
    serve(study, WAYS[way](study.folder) + "allow = []")
    (offer,) = study.sites["a"].datasets.values()
    assert offer.verifier.offer is None and not study.described()["a"].HasField("seal_offer")
    assert "is not offered for a seal" in caplog.text and "outranks the config" in caplog.text
    study.start("a")
    assert study.run().curves == first.curves


@pytest.mark.parametrize("way", WAYS)
def test_data_that_was_offered_twice_enters_only_the_first_seal(tmp_path, way):
    with SealedCircle(tmp_path, DATA) as study:
        config = WAYS[way](tmp_path)
        serve(study, config + "allow = []")
        (dataset,) = study.sites["a"].datasets
        study.start("a")
        study.agree()
        with pytest.raises(starfdr.InputError, match=f"{OUTRANKS}|keys for reading have changed"):
            serve(study, config + second_seal(study, dataset))


@pytest.mark.parametrize("way", ["copied", "saved again"])
@pytest.mark.parametrize("is_stored", [True, False], ids=["later", "at the first start"])
def test_an_open_copy_beside_the_seal_stops_the_whole_node(study, way, is_stored):
    sealed = study.config("a", study.line).read_text()
    if not is_stored:
        study.end()
    with pytest.raises(starfdr.InputError, match=OUTRANKS):
        serve(study, WAYS[way](study.folder) + f'allow = ["signs"]\n{sealed}')


@pytest.mark.parametrize(
    ("data", "sealing", "reading"),
    [
        (DATA, {"listed": pl.DataFrame({"id": ["1", "2"]})}, 'allow = ["all"]'),
        (EFFECTS, {"listed": common_list(EFFECTS)}, 'allow = ["all"]'),
        (EFFECTS, {"listed": common_list(EFFECTS)}, 'allow = ["effects"]'),
        (clinics()[0], {"outcome": "y"}, 'allow = ["all"]\noutcome = "y"\nseed = 5'),
    ],
    ids=["signed", "effects as p-values too", "effects", "raw tables"],
)
def test_sealed_data_is_known_in_another_order_and_without_its_list(
    tmp_path, data, sealing, reading
):
    data = dict(zip("abc", data.values(), strict=True))
    with SealedCircle(tmp_path, data, **sealing) as study:
        study.agree()
        write_data(tmp_path / "sorted.csv", data["a"].reverse())
        with pytest.raises(starfdr.InputError, match=OUTRANKS):
            serve(study, f'[dataset.e]\nfile = "sorted.csv"\n{reading}')


def test_a_sealed_name_is_not_opened_with_changed_data_and_other_data_is_free(study):
    write_data(study.folder / "new.csv", DATA["a"][1:])
    with pytest.raises(starfdr.InputError, match=OUTRANKS):
        serve(study, '[dataset.d]\nfile = "new.csv"\nallow = ["all"]')
    study.start("a", f'{study.line}\n[dataset.e]\nfile = "new.csv"\nallow = ["all"]')
    assert [own.size for own in study.described()["a"].datasets] == [60, 59]
    assert study.run().complete


def test_an_open_file_that_comes_to_hold_the_sealed_data_is_no_longer_served(study, caplog):
    write_data(study.folder / "new.csv", DATA["b"])
    study.start("a", f'{study.line}\n[dataset.e]\nfile = "new.csv"\nallow = ["all"]')
    shutil.copy(study.folder / "a.csv", study.folder / "new.csv")
    for loading in study.sites["a"].preparations("Describe", b"")[0]:
        loading.result()
    assert "does not load" in study.described()["a"].datasets[1].problem
    assert "outranks the config" in caplog.text


def test_a_node_with_one_file_heeds_the_seals_in_its_folder(study):
    study.stop("a")
    with pytest.raises(starfdr.InputError, match=OUTRANKS):
        starfdr.serve(study.folder / "a.csv", allow="all", out=study.out("a"))
    with pytest.raises(starfdr.InputError, match=OUTRANKS):
        starfdr.serve(DATA["a"].select("W"), allow="all", out=study.out("a"))


def test_a_damaged_salt_does_not_free_its_data(study):
    study.salt("a").write_text("{}")
    with pytest.raises(starfdr.InputError, match=r"\.salt is damaged"):
        serve(study, copied(study.folder) + 'allow = ["all"]')


def test_deleting_every_salt_ends_the_study_and_makes_way_for_another(study, caplog):
    first = study.run()
    assert "before this seal" not in caplog.text
    second = study.end().agree(steps=8).run()
    assert second.cohort != first.cohort and second.seal["steps"] == 8
    assert caplog.text.count("gave answers before this seal") == 3


@pytest.mark.parametrize("allow", [None, [], ["probe", "signs"], ["all"]])
def test_a_cohort_in_a_config_stops_its_node_with_the_upgrade_step(tmp_path, pki, allow):
    datasets = {"e": {"values": [2]}, "d": {"values": [1], "cohort": "a" * 64, "allow": allow}}
    config, out = write_config(tmp_path, "a", **datasets), tmp_path / "out"
    said = cli("node", "--config", config, "--certs", pki / "node-a", "--out", out, code=2).stderr
    assert "[dataset.d]" in said and "write allow = [] in the place of cohort" in said
    assert not out.exists()


def test_a_node_that_could_not_mask_does_not_start(study):
    with pytest.raises(starfdr.InputError, match="Give the node its --certs"):
        starfdr.serve(config=study.folder / "a.toml", out=study.folder / "elsewhere")
