"""What release 0.3 stored for a seal: its study stands, and its list of ids still reads."""

import json
import re
import shutil

import numpy as np
import pytest

import starfdr
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.kinds.signed.questions.histogram import Histogram
from starfdr_common.secure.masks import Sum
from starfdr_node.reader import read_hypotheses, read_id_list
from support import ROOT
from support.seals import SealedCircle


def copied(kind, tmp_path):
    return shutil.copytree(ROOT / "tests/data/seals1" / kind, tmp_path / kind)


def edit(path, pattern, text):
    path.write_text(re.sub(pattern, text, path.read_text(), count=1))


@pytest.mark.parametrize(("kind", "discoveries"), [("signed", 44), ("effects", 12)])
def test_a_study_gives_the_same_sum_and_is_then_held_as_any_other(
    tmp_path, monkeypatch, caplog, kind, discoveries
):
    folder, totals, unmasked = copied(kind, tmp_path), [], Sum.unmasked
    expected = sum(np.load(path)["numbers"] for path in folder.glob("*-out/seals/*.npz"))
    monkeypatch.setattr(Sum, "unmasked", lambda total: totals.append(unmasked(total)) or totals[-1])
    for _ in range(2):
        with SealedCircle.reopened(folder) as study:
            assert study.run().discoveries == discoveries
        assert totals.pop()[0].astype(np.int64).tolist() == expected.ravel().tolist()
        assert {path.name.partition(".")[2] for path in folder.glob("*-out/seals/*")} == {
            "lock",
            "study",
            "sealed.npz",
        }
        for config in folder.glob("*.toml"):
            edit(config, r"(?m)^seal = .*", "")
    assert "have changed" not in caplog.text


def test_a_further_study_knows_of_the_sum_and_of_its_sites_once_it_has_run(tmp_path):
    with SealedCircle.reopened(copied("signed", tmp_path)) as study:
        study.propose(steps=8)
        with pytest.raises(starfdr.PolicyError, match="known once it has been run again"):
            study.approve("a")
        study.run()
        assert study.agree(steps=8).run().seal["steps"] == 8
        study.add(e=np.arange(-9.0, 50)).propose()
        with pytest.raises(starfdr.PolicyError, match="the values of 'e', which this study adds"):
            study.approve("b")


@pytest.mark.parametrize(
    ("name", "pattern", "text", "said"),
    [
        ("a.csv", r"\n$", "\n1.5\n", "its files or its keys for reading have changed"),
        ("a.toml", "steps = 16", "steps = 32", "its line `seal` was edited"),
        ("a.toml", r"seal = .*", 'seal = "text"', "its line `seal` was edited"),
        ("a.toml", r"seal = .*", 'allow = ["all"]', ""),
    ],
)
def test_a_seal_that_no_longer_fits_bars_its_data_until_that_is_undone(
    tmp_path, caplog, name, pattern, text, said
):
    folder = copied("signed", tmp_path)
    kept = (folder / name).read_bytes()
    edit(folder / name, pattern, text)
    with pytest.raises(starfdr.InputError, match="could not be taken over"):
        SealedCircle.reopened(folder)
    assert said in caplog.text
    (folder / name).write_bytes(kept)
    with SealedCircle.reopened(folder) as study:
        assert study.run().discoveries == 44


def test_a_file_that_this_release_reads_otherwise_gives_no_sum(tmp_path, monkeypatch, caplog):
    counts = Histogram.counts
    monkeypatch.setattr(Histogram, "counts", lambda *given: counts(*given)[::-1])
    with pytest.raises(starfdr.InputError, match="could not be taken over"):
        SealedCircle.reopened(copied("signed", tmp_path))
    assert "so its sum was wrong" in caplog.text


def test_a_salt_that_is_cut_short_is_named_as_damaged_and_kept(tmp_path):
    (path,) = (folder := copied("signed", tmp_path)).glob("a-out/seals/*.salt")
    stored = json.loads(path.read_text())
    path.write_text(json.dumps(stored | {"salt": stored["salt"][2:]}))
    with pytest.raises(starfdr.InputError, match=r"\.salt is damaged"):
        SealedCircle.reopened(folder)
    assert path.exists()


LIST = '# starfdr ids 1\nid\n007\n"a\tb"\n# c\né\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("blank_lines", ["", "\n  \n"])
def test_a_list_serves_as_hypotheses_however_it_was_saved(tmp_path, encoding, newline, blank_lines):
    (path := tmp_path / "ids").write_text(LIST + blank_lines, encoding, newline=newline)
    assert read_hypotheses(path, ReadOptions(id="gene")).to_list() == ["007", "a\tb", "# c", "é"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (LIST.replace("1", "2", 1), "has format 2"),
        (LIST[:-1], "not as starfdr wrote it"),
        (LIST.replace("id\n", "gene\n"), "not as starfdr wrote it"),
        (LIST + "007\n", "twice"),
        ("# starfdr ids 1\n", "not as starfdr wrote it"),
    ],
)
def test_a_damaged_list_is_refused(tmp_path, text, said):
    (path := tmp_path / "ids").write_text(text, "utf-8")
    with pytest.raises(starfdr.InputError, match=said):
        read_id_list(path)
