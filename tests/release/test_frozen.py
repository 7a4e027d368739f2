"""What release 0.3 stored opens whole, and each of its methods still gives its answers.

tests/data/release3/freeze.py says what the sites and the history hold.
"""

import json
import re
import sqlite3
from contextlib import closing
from itertools import chain
from pathlib import Path

import pytest

import starfdr
from release.comparison import assert_kept
from starfdr.upgrade.history import history_to_write
from starfdr_center.methods import METHODS
from starfdr_node.records import book
from support import frozen
from support.sites import write_config


@pytest.fixture
def seen(tmp_path, no_stillness, monkeypatch):
    monkeypatch.setattr(book, "KEPT_DAYS", 10**6)
    return frozen.upgraded(tmp_path)


def as_json(value, folder):
    """Advice to resume names the folder of the history, which has moved."""
    return json.loads(json.dumps(value).replace(f"{folder}/center", "center"))


def cell(text):
    return float(text) if re.fullmatch(r"-?\d+\.\d+(e[-+]?\d+)?", text) else text


def with_p_value(text):
    """Return a list of p-values under today's header. Up to 0.3 their column was `statistic`."""
    return text.replace("node,id,statistic", "node,id,p_value", 1)


def in_cells(result):
    """Its CSV text as numbers, whose last digits depend on the processor that worked them out.

    The table may gain columns, and a direction has gained the apostrophe that keeps it text.
    """
    if result["json"].get("data_kind") == "p-values":
        result = result | {"csv": with_p_value(result["csv"])}
    header, *rows = (line.split(",") for line in result["csv"].splitlines())
    columns = {name: [cell(row[at].lstrip("'")) for row in rows] for at, name in enumerate(header)}
    return result | {"csv": columns}


def test_every_method_gives_the_same_answer(seen, tmp_path):
    assert {options["method"] for _, options, _ in seen["answers"]} == {*METHODS} - {"association"}
    for data, options, answer in seen["answers"]:
        now = as_json(frozen.answer_of(tmp_path, data, options), tmp_path)
        assert_kept(in_cells(answer), in_cells(now), 1e-7)


def test_every_stored_result_opens_whole_and_reading_changes_nothing(seen, tmp_path):
    before = (tmp_path / "center/runs.sqlite").read_bytes()
    now = as_json(frozen.stored_results(tmp_path), tmp_path)
    for run_id, was in seen["results"].items():
        assert_kept(in_cells(was), in_cells(now[run_id]))
    assert (tmp_path / "center/runs.sqlite").read_bytes() == before


def test_a_migration_keeps_what_is_left_of_a_damaged_run(seen, tmp_path):
    path = tmp_path / "center/runs.sqlite"
    with closing(sqlite3.connect(path)) as db, db:
        (damaged, rows), (intact, _), *_ = db.execute("SELECT run_id, rows FROM pooled").fetchall()
        db.execute("UPDATE runs SET shared = x'00' WHERE run_id = ?", (damaged,))
    history = history_to_write(path.parent)
    with pytest.raises(starfdr.RunError, match="is damaged"):
        history.get(damaged)
    assert history.get(intact).shared.height
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("SELECT run_id, rows FROM pooled").fetchall() == [(damaged, rows)]


def test_the_audit_counts_the_same_bits(seen, tmp_path):
    with pytest.warns(starfdr.StarfdrWarning, match="are not written yet"):
        audits = frozen.audits(tmp_path)
    for entry in chain(*seen["audits"].values(), *audits.values()):
        del entry["could_give"]  # The node words this and the keys of `left` as it reads the log.
        entry["left"] = list(entry["left"].values())
    assert_kept(seen["audits"], audits)


@pytest.mark.parametrize("files_change", [False, True], ids=["same files", "changed files"])
def test_every_undelivered_decision_is_applied(seen, tmp_path, files_change):
    for path in tmp_path.glob("?-*.csv") if files_change else ():
        if "sealed" not in path.name:
            path.write_text(re.sub(r"\n.*\n$", "\n", path.read_text()))
    written_before = set(frozen.discoveries(tmp_path))
    with frozen.Network(tmp_path) as sites:
        assert sites.bits_left() == seen["bits left"]
        for dataset, runs in seen["runs"].items():
            assert sites.resume(runs["waiting"]).complete, dataset
        assert sites.bits_left() == seen["bits left once delivered"]
    expected = dict(seen["discoveries once delivered"])
    of_p_values = [runs["waiting"] for name, runs in seen["runs"].items() if "p-values" in name]
    for path in expected.keys() - written_before:
        if Path(path).stem in of_p_values:
            expected[path] = with_p_value(expected[path])
    assert frozen.discoveries(tmp_path) == expected
    assert not list(tmp_path.glob("*-out/decisions/*.waiting"))


def test_a_repeated_run_gives_the_same_result_and_costs_no_bits(seen, tmp_path):
    with frozen.Network(tmp_path) as sites:
        for dataset, runs in seen["runs"].items():
            if dataset.startswith("cohort"):  # Its answers were masked, and now would be new.
                continue
            was = seen["results"][runs["done"]]["json"]
            now = sites.run(dataset=dataset, alpha=0.2, **runs["options"]).to_dict()
            kept = ("discoveries", "thresholds", "cohort", "seal", "shared_by", "curves")
            assert_kept({key: was[key] for key in kept}, now, 1e-7)
        assert sites.bits_left() == seen["bits left"]


@pytest.mark.parametrize(
    ("dataset", "keys"),
    [
        ("sealed-signed", {"hypotheses": "genes.txt"}),
        ("sealed-shared", {"column": "W"}),
        ("sealed-p-values", {"p_value": "p", "id": "p"}),
        ("sealed-table", {"outcome": "y", "seed": 7}),
    ],
)
def test_a_stored_seal_outranks_a_config_that_changes_with_the_upgrade(
    seen, tmp_path, dataset, keys
):
    config = write_config(tmp_path, "a", other={"file": f"a-{dataset}.csv"} | keys)
    with pytest.raises(starfdr.InputError, match=f"data of the sealed study '{dataset}'"):
        starfdr.serve(config=config, out=tmp_path / "a-out").stop()
