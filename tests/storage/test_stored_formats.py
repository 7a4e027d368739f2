"""What the first format stored opens whole, and a later format is refused untouched."""

import io
import json
import shutil
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pytest

import starfdr
from starfdr_common.kinds.registry import ReadOptions
from starfdr_node.reader import read
from support import network, run, run_anyway, serve_all
from support.processes import rows_of
from support.stored import unpacked

IDS = [f"g{number}" for number in range(9)]


@pytest.fixture
def stored(tmp_path):
    return unpacked("format1", tmp_path)


def test_every_stored_run_opens_whole(stored):
    entries = {entry.method: entry for entry in starfdr.runs(state=stored)}
    assert [e.status for e in entries.values()] == ["undelivered", "failed", *["finished"] * 3]
    with closing(sqlite3.connect(stored / "runs.sqlite")) as db:
        results = db.execute("SELECT run_id, result FROM runs WHERE result NOT NULL").fetchall()
    for run_id, text in results:
        # Only the advice to resume differs: it leads to where the history now is.
        text = text.replace(f"resume {run_id}`", f"resume {run_id} --state {stored}`")
        assert starfdr.get_run(run_id, state=stored).to_dict().items() >= json.loads(text).items()
    assert (
        starfdr.get_run(entries["averaged-bc"].run_id, state=stored, hypotheses=IDS).ids == IDS[:6]
    )


def test_shared_discoveries_come_back_from_the_history(tmp_path):
    made = run(network(), method="averaged-bc", state=tmp_path)
    assert made.ids and list(starfdr.get_run(made.run_id, state=tmp_path).rows()) == [*made.rows()]


def test_a_history_with_the_further_array_that_numpy_2_0_stored_opens(stored):
    with closing(sqlite3.connect(stored / "runs.sqlite")) as db, db:
        run_id, old = db.execute("SELECT run_id, shared FROM runs WHERE shared NOT NULL").fetchone()
        with zipfile.ZipFile(new := io.BytesIO(old), "a") as arrays:
            np.save(extra := io.BytesIO(), False)
            arrays.writestr("allow_pickle.npy", extra.getvalue())
        db.execute("UPDATE runs SET shared = ? WHERE run_id = ?", (new.getvalue(), run_id))
    assert starfdr.get_run(run_id, state=stored, hypotheses=IDS).ids == IDS[:6]


@pytest.mark.parametrize("damage", ["result = '{'", "result = '[]'", "shared = x'504b0304'"])
def test_a_damaged_run_is_named(stored, damage):
    run_id = starfdr.runs(state=stored)[0].run_id
    with closing(sqlite3.connect(stored / "runs.sqlite")) as db, db:
        db.execute(f"UPDATE runs SET {damage}")
    with pytest.raises(starfdr.RunError, match=f"{run_id} is damaged"):
        starfdr.get_run(run_id, state=stored)


def test_a_result_that_holds_its_doubt_only_in_words_is_still_in_doubt(stored):
    words = run_anyway([range(1, 30)]).warnings
    with closing(sqlite3.connect(stored / "runs.sqlite")) as db, db:
        query = "SELECT run_id, result FROM runs WHERE status = 'finished'"
        run_id, text = db.execute(query).fetchone()
        doubted = json.dumps(json.loads(text) | {"warnings": words})
        db.execute("UPDATE runs SET result = ? WHERE run_id = ?", (doubted, run_id))
    result = starfdr.get_run(run_id, state=stored)
    assert result.in_doubt and (result.knockoffs, result.scores) == (1, None)


def test_a_stored_decision_still_reaches_its_node_and_the_log_only_grows(stored):
    waiting, log = starfdr.runs(state=stored)[0].run_id, (stored / "out/audit.jsonl").read_text()
    with serve_all(stored / "a.csv", out=stored / "out") as node:
        assert starfdr.resume(waiting, state=stored, node=node.address).complete
    assert [row["id"] for row in rows_of(stored / f"out/{waiting}.csv")] == IDS[:6]
    assert (stored / "out/audit.jsonl").read_text().startswith(log)


def test_tied_p_values_keep_the_digest_that_stored_decisions_name(tmp_path):
    (tmp_path / "p.csv").write_text("t,d\n0.5,0.5\n1,1\n0.1,1\n1,0.01\n")
    (dataset,) = read(tmp_path / "p.csv", ReadOptions(target="t", decoy="d", lower_is_better=True))
    assert dataset.values.tobytes() == np.array([-0.0, 0.0, 1, -2]).tobytes()


def test_a_later_or_damaged_history_is_refused_and_left_alone(stored):
    path = stored / "runs.sqlite"
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 5")
    for content, said in ((path.read_bytes(), "Upgrade"), (b"junk" * 999, "not a database")):
        path.write_bytes(content)
        with pytest.raises(starfdr.InputError, match=said):
            starfdr.run([[1, 2]], state=stored)
        assert path.read_bytes() == content


def test_a_later_certificate_folder_is_refused(pki, tmp_path):
    folder = shutil.copytree(pki / "node-a", tmp_path / "certs")
    assert json.loads((folder / "format.json").read_text()) == {"format": 1}
    (folder / "format.json").write_text('{"format": 2}')
    with pytest.raises(starfdr.InputError, match="later starfdr"):
        serve_all([1], certs=folder)
