"""What ends a sealed study, what does not, and what a site stores for it."""

import json
import logging
import shutil
import stat
from concurrent.futures import wait

import numpy as np
import pytest

import starfdr
from starfdr_common.base import checked_json
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.effects.questions.sums import EffectsSums
from starfdr_common.kinds.signed.questions.histogram import Histogram
from starfdr_node.policy.config import read_config
from support import ROOT, fails
from support.cohorts import key_of
from support.effects import studies
from support.seals import SealedCircle, common_list, write_data

DATA = {
    name: np.random.default_rng(at).normal(np.arange(90) // 60 * 3) for at, name in enumerate("abc")
}
TABLES = studies(3, 200, signals=0.2)


@pytest.fixture
def study(tmp_path):
    with SealedCircle(tmp_path, DATA) as circle:
        yield circle.agree()


def reload(study, name):
    """As a node does before it opens a run."""
    wait(study.sites[name].preparations("Describe", b"")[0])


def test_a_restart_or_the_same_bytes_again_leave_it_standing(study):
    first = study.run()
    study.start_all(study.line)
    write_data(study.folder / "a.csv", DATA["a"])
    reload(study, "a")
    again = study.run()
    assert again.curves == first.curves and again.cohort == first.cohort and not again.warnings


def test_a_changed_file_ends_it_at_every_party_until_it_is_undone(study, caplog):
    first = study.run()
    write_data(study.folder / "b.csv", [*DATA["b"][:-1], DATA["b"][-1] + 1e-9])
    with pytest.raises(starfdr.InputError, match=r"ends the study.*difference of the two sums"):
        study.start("b")
    write_data(study.folder / "b.csv", DATA["b"])
    study.start("b")
    write_data(study.folder / "b.csv", -DATA["b"])
    reload(study, "b")
    assert "is sealed, and its file" in caplog.text
    with pytest.raises(starfdr.RunError, match=r"'b'.*as it was sealed, which ends the study"):
        study.run()
    assert caplog.text.count("has failed. The center says: Node 'b'") == 2
    assert "AskInChunks" not in {rpc for link in study.links.values() for rpc, *_ in link.calls}
    write_data(study.folder / "b.csv", DATA["b"])
    study.start("b")
    assert study.run().curves == first.curves


def test_changed_data_that_was_offered_anew_does_not_pass_for_the_sealed_data(study):
    write_data(study.folder / "b.csv", -DATA["b"])
    study.start("b", "allow = []")
    study.start("b")
    with pytest.raises(starfdr.PolicyError, match=r"sealed study of 'd' has ended"):
        study.run()
    signed = study.open(run=7)  # As a center that passes over that.
    with pytest.raises(starfdr.PolicyError, match="not in its list, with this key and this data"):
        study.ask("b", signed, run=7)


def with_a_new_key(study):
    study.keys["c"] = key_of("other")
    study.start("c")


@pytest.mark.parametrize("change", [with_a_new_key, lambda study: study.sites.pop("c")])
def test_a_new_key_or_a_lost_member_ends_it_and_every_site_is_told(study, caplog, change):
    change(study)
    with pytest.raises(starfdr.PolicyError, match=r"sealed study of 'd' has ended.*--seal"):
        study.run()
    assert caplog.text.count("The center says: The sealed study") == len(study.sites)


def test_a_site_with_another_seal_is_named(study):
    line = study.line
    study.end().agree(steps=8).salt("a").unlink()
    study.start("a", "allow = []")
    study.start("a", line)
    with pytest.raises(starfdr.PolicyError, match=r"different seals \('a': "):
        study.run()


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("steps = 16", "steps = 32", "its seal was changed"),
        ("steps = 16, ", "", "not valid"),
        ("steps = 16", 'steps = "16"', "not valid"),
        ("steps = 16", "steps = 16, allow = 1", "not valid"),
        ('"histogram"', '"raw"', "its question is none of"),
        ('fingerprint = "', 'fingerprint = "0', "lacks a fingerprint"),
        ("seal = ", 'seal = "text" #', "must be the table in braces"),
        ("seal = ", 'allow = ["probe"]\nseal = ', "allow would let more out"),
        ("seal = ", "share_discoveries = true\nseal = ", "share_discoveries would let more out"),
        ("seal = ", 'column = "W"\nseal = ', "keys for reading have changed"),
        (" }", ' }\n[dataset.open]\nfile = "a.csv"\nallow = ["all"]', "'open' would let more of"),
        (" }", ' }\n[dataset.open]\nfile = "a.csv"\ncolumn = "W"\nallow = ["signs"]', "same file"),
    ],
)
def test_a_changed_parameter_or_a_wider_rule_is_refused_at_start_up(study, old, new, said):
    with pytest.raises(starfdr.InputError, match=said):
        study.start("a", study.line.replace(old, new))


@pytest.mark.parametrize("question", ["histogram", "level-counts"])
def test_a_masked_question_cannot_be_allowed_without_masks(study, question):
    line, said = f'allow = ["{question}"]', "is no question that a site can allow"
    with pytest.raises(starfdr.InputError, match=said):
        read_config(study.config("a", line))


def test_the_salt_is_private_has_a_format_and_hides_equal_files(tmp_path):
    with SealedCircle(tmp_path, dict.fromkeys("abc", DATA["a"])) as study:
        assert len({member.commitment for member in study.agree().members}) == 3
    folder = study.salt("a").parent
    modes = [stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.iterdir())]
    assert modes == [0o700, 0o600, 0o600]
    assert json.loads(study.salt("a").read_text())["format"] == 2


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (None, r"salt .*, is gone.*restore the file from a backup"),
        ("", r"is damaged. Restore it"),
        (checked_json.dumps({"format": 3}).decode(), r"has format 3.*Upgrade"),
    ],
)
def test_a_lost_salt_is_explained_and_never_replaced(study, content, said):
    path, first = study.salt("a"), study.run()
    kept = path.read_bytes()
    path.unlink() if content is None else path.write_text(content)
    with pytest.raises(starfdr.InputError, match=said):
        study.start("a")
    assert (path.read_text() if path.exists() else None) == content
    path.write_bytes(kept)
    study.start("a")
    assert study.run().curves == first.curves


def test_no_flipped_bit_in_a_salt_is_blamed_on_the_data_file(study):
    path = study.salt("a")
    kept = path.read_bytes()
    for place in range(0, len(kept), 7):
        damaged = bytearray(kept)
        damaged[place] ^= 1
        path.write_bytes(damaged)
        with pytest.raises(starfdr.InputError, match=r"\.salt is damaged. Restore it") as refusal:
            study.start("a")
        assert "its file" not in str(refusal.value) and path.read_bytes() == damaged


def test_a_salt_of_format_1_that_is_cut_short_is_named_as_damaged(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/seals1/signed", tmp_path / "signed")
    (path,) = folder.glob("a-out/seals/*.salt")
    stored = json.loads(path.read_text())
    path.write_text(json.dumps(stored | {"salt": stored["salt"][2:]}))
    with (
        SealedCircle(folder, {}) as study,
        pytest.raises(starfdr.InputError, match=r"\.salt is damaged"),
    ):
        study.keys["a"] = key_of("a")
        study.serve("a", folder / "a.toml")


def test_a_new_salt_is_announced_and_fits_no_earlier_seal(study, caplog):
    caplog.set_level(logging.INFO, "starfdr")
    study.salt("a").unlink()
    study.start("a", "allow = []")
    assert "has a new salt" in caplog.text
    study.start("a")
    with pytest.raises(starfdr.PolicyError, match="has ended"):
        study.run()


def test_an_upgrade_gives_the_same_sum_and_its_new_checks_count(tmp_path, monkeypatch):
    with SealedCircle(tmp_path, TABLES, common_list(TABLES)) as study:
        first, numbers = study.agree().run(), EffectsSums.numbers
        monkeypatch.setattr(EffectsSums, "numbers", lambda *given: numbers(*given) + 1)
        monkeypatch.setattr(DatasetVersion, "doubts", lambda *_, **__: ["no-negatives"])
        study.start("s0")
        with fails("no-negatives"):
            study.run()
        again = study.run(accept="no-negatives")
    assert again.table["z"].tolist() == first.table["z"].tolist()


def test_a_lost_table_is_made_again_only_if_it_is_the_very_same(study, monkeypatch):
    (path,), first = study.salt("a").parent.glob("*.npz"), study.run()
    path.unlink()
    study.start("a")
    assert path.exists() and study.run().curves == first.curves
    path.unlink()
    monkeypatch.setattr(DatasetVersion, "doubts", lambda *_, **__: ["no-negatives"])
    with pytest.raises(starfdr.InputError, match=r"is gone or changed.*Restore it"):
        study.start("a")


def test_a_file_that_was_offered_before_the_sealed_one_is_a_changed_file(study):
    study.end()
    write_data(study.folder / "b.csv", -DATA["b"])
    study.start("b")
    study.agree()
    write_data(study.folder / "b.csv", DATA["b"])
    with pytest.raises(starfdr.InputError, match="is sealed, and its file"):
        study.start("b")


def test_an_upgrade_that_reads_the_file_otherwise_gives_no_second_sum(study, monkeypatch):
    numbers = Histogram.numbers
    monkeypatch.setattr(Histogram, "numbers", lambda *given: numbers(*given)[::-1])
    with pytest.raises(starfdr.InputError, match="reads its file otherwise"):
        study.start("a")


@pytest.mark.parametrize("kind", ["signed", "effects"])
def test_a_study_that_was_stored_in_format_1_stands(tmp_path, kind):
    """Its fingerprint, commitments, list and tables must be those of every later release."""
    folder = shutil.copytree(ROOT / "tests/data/seals1" / kind, tmp_path / kind)
    with SealedCircle.reopened(folder) as study:
        assert study.run().discoveries == {"signed": 44, "effects": 12}[kind]
