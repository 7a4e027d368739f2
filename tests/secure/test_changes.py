"""What ends a sealed study, what does not, and what a site stores for it."""

import errno
import json
import os
import stat
from concurrent.futures import wait

import numpy as np
import pytest

import starfdr
from starfdr_common.base import checked_json
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.effects.questions.sums import EffectsSums
from starfdr_node.policy.config import read_config
from starfdr_node.studies import store
from support import fails, network, run
from support.cohorts import key_of
from support.effects import studies
from support.seals import SealedCircle, rounded_down, write_data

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
    study.start_all()
    write_data(study.folder / "a.csv", DATA["a"])
    reload(study, "a")
    again = study.run()
    assert again.curves == first.curves and again.cohort == first.cohort and not again.warnings


@pytest.mark.parametrize("change", [-DATA["b"], None], ids=["changed", "gone"])
def test_the_study_keeps_the_data_that_was_approved(tmp_path, caplog, change):
    with SealedCircle(tmp_path, DATA) as study:
        study.propose()
        study.approve("b")
        path = tmp_path / "b.csv"
        path.unlink() if change is None else write_data(path, change)
        study.approve("a"), study.approve("c")
        study.start("b")
        result, plain = study.run(), run({n: rounded_down(own) for n, own in DATA.items()})
        assert study.found("b", result)["id"].to_list() == plain.nodes[1].ids != []
    assert ("does not load" if change is None else "keeps the approved data") in caplog.text


def test_a_site_may_approve_other_data_until_the_first_answer(study):
    assert study.add(b=DATA["b"][::2]).approve("b").sealed
    assert study.run().nodes[1].size == 45
    with pytest.raises(starfdr.InputError, match="has answered from the data that you approved"):
        study.add(b=DATA["b"]).approve("b")


def test_a_withdrawal_holds_at_once_even_in_a_run_and_approving_again_ends_it(study):
    first, signed = study.run(), study.open()
    sent = study.bits_sent("b")
    assert study.operator("b").withdraw("d") == []
    with pytest.raises(starfdr.PolicyError, match="entered or left a sealed study"):
        study.ask("b", signed)
    for _ in range(2):
        with pytest.raises(starfdr.PolicyError, match=r"'b'.*has withdrawn from the sealed study"):
            study.run()
        study.start("b", 'allow = ["all"]')  # Its data has been in a sum, so it stays closed.
    assert study.bits_sent("b") == sent and "Withdraw" in {
        one["question"] for one in study.audit("b")
    }
    assert study.approve("b").sealed and study.run().cohort == first.cohort


def test_a_withdrawal_before_any_answer_leaves_no_copy_of_the_data(study):
    study.operator("b").withdraw("d")
    assert {path.name for path in study.store("b").folder.iterdir()} == {".lock", "keyring.json"}


def test_a_site_may_decline_a_proposal_that_it_never_approved(tmp_path):
    with SealedCircle(tmp_path, network(3, 50)) as study:
        with pytest.raises(starfdr.InputError, match="No study of 'd' is proposed"):
            study.operator("n2").withdraw("d")
        study.propose()
        study.operator("n2").withdraw("d")
        assert study.propose().state == "waits for n1, n2 (withdrawn), n3"


def with_a_new_key(study):
    study.keys["c"] = key_of("other")
    study.start("c")


@pytest.mark.parametrize("change", [with_a_new_key, lambda study: study.sites.pop("c")])
def test_a_new_key_or_a_lost_member_ends_it_and_every_site_is_told(study, caplog, change):
    change(study)
    with pytest.raises(
        starfdr.PolicyError, match=r"sealed study of 'd' has ended.*starfdr propose"
    ):
        study.run()
    assert caplog.text.count("The center says: The sealed study") == len(study.sites)


@pytest.mark.parametrize("question", ["histogram", "level-counts"])
def test_a_masked_question_cannot_be_allowed_without_masks(study, question):
    line, said = f'allow = ["{question}"]', "is no question that a site can allow"
    with pytest.raises(starfdr.InputError, match=said):
        read_config(study.config("a", line))


def test_the_records_are_private_and_have_a_format(study):
    study.run()
    folder = study.store("a").folder
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert [stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()] == [0o600] * 4
    for path in (study.record("a"), folder / "keyring.json", study.out("a") / "node.json"):
        assert json.loads(path.read_text())["format"] == 1
    study.record("a").write_bytes(checked_json.dumps({"format": 2}))
    with pytest.raises(starfdr.InputError, match=r"has format 2.*Upgrade"):
        study.start("a")


def test_no_flipped_bit_in_a_record_goes_unnoticed(study):
    path = study.record("a")
    kept = path.read_bytes()
    for place in range(0, len(kept), 37):
        damaged = bytearray(kept)
        damaged[place] ^= 1
        path.write_bytes(damaged)
        with pytest.raises(starfdr.InputError, match=r"\.study is damaged. Restore it"):
            study.start("a")
        assert path.read_bytes() == damaged


@pytest.mark.parametrize("fault", ["gone", "cut short", "another site's"])
def test_a_lost_table_is_never_replaced_by_another(study, fault):
    first, (path,) = study.run(), study.store("a").folder.glob("*.npz")
    kept, (other,) = path.read_bytes(), study.store("b").folder.glob("*.npz")
    path.unlink()
    if fault != "gone":
        path.write_bytes(kept[:-9] if fault == "cut short" else other.read_bytes())
    with pytest.raises(starfdr.InputError, match=r"\.npz is (gone|damaged). Restore it"):
        study.start("a")
    path.write_bytes(kept)
    study.start("a")
    assert study.run().curves == first.curves


def test_an_upgrade_gives_the_same_sum_and_its_new_checks_count(tmp_path, monkeypatch):
    with SealedCircle(tmp_path, TABLES) as study:
        first, numbers = study.agree(method="meta-analysis").run(), EffectsSums.numbers
        monkeypatch.setattr(EffectsSums, "numbers", lambda *given: 2 * numbers(*given))
        monkeypatch.setattr(DatasetVersion, "doubts", lambda *_, **__: ["no-negatives"])
        study.start("s0")
        with fails("no-negatives"):
            study.run()
        again = study.run(accept="no-negatives")
    assert again.table["z"].tolist() == first.table["z"].tolist()


def test_a_site_that_cannot_store_its_release_does_not_answer(study, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    signed = study.open()
    monkeypatch.setattr(store, "write_file", full)
    with pytest.raises(starfdr.RunError, match="cannot store that it answers"):
        study.ask("a", signed)
