"""The first book, copy of a dataset and shared list open whole, with a history of format 2.

The fixture holds a finished run, and one that awaits delivery. Its file has changed since.
"""

import re

import pytest

import starfdr
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.records import book
from starfdr_node.records.outbox import Outbox
from support.clock import AMPLE
from support.stored import unpacked

IDS, GENES = ([f"{letter}{number}" for number in range(6)] for letter in "gG")


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setattr(book, "KEPT_DAYS", 10**6)
    folder = unpacked("datasets1", tmp_path)
    with (folder / "a.toml").open("a") as config:  # The upgrade step for a dataset without allow.
        config.write('allow = ["all"]\n')
    return folder


def test_the_history_gives_who_asked_and_what_was_shared(stored):
    entries = starfdr.runs(state=stored)
    assert [(e.status, e.analyst, e.dataset) for e in entries] == [
        ("undelivered", "ana", "d"),
        ("finished", "ana", "d"),
    ]
    result = starfdr.get_run(entries[1].run_id, state=stored)
    assert (result.nodes[0].ids, result.nodes[0].kept) == (IDS, {"gene": GENES})
    assert result.readers == ["ana"]
    shared, count, _ = Outbox(stored / "out", "north").shared(int(result.run_id, 16))
    assert list(pb.Discoveries.FromString(shared).statistics) == [9, 8, 7, 6, 5, 4]
    assert count == 6


def test_the_book_and_the_copy_let_a_late_decision_be_applied(stored):
    assert [(one.analyst, one.bits) for one in starfdr.audit(stored / "out")] == [("ana", 1115)]
    waiting = starfdr.runs(state=stored)[0].run_id
    with starfdr.serve(config=stored / "a.toml", out=stored / "out", name="north") as node:
        (dataset,) = starfdr.status(node.address, timeout=AMPLE)[0].datasets
        assert (dataset.size, dataset.bits_left) == (3, 10_000 - 1115)
        result = starfdr.resume(waiting, state=stored, node=node.address, timeout=AMPLE)
    assert result.complete and result.nodes[0].kept == {"gene": GENES}


def test_a_book_from_before_its_versions_is_spent_for_new_answers(stored):
    config = stored / "a.toml"
    rules = re.sub(r"lifetime_bits = \S+", "lifetime_bits = 1115", config.read_text())
    config.write_text(re.sub(r"analysts = .*", "", rules))
    with (
        starfdr.serve(config=config, out=stored / "out", name="north") as node,
        pytest.raises(starfdr.StarfdrError, match="lifetime_bits"),
    ):
        starfdr.run(node=node.address, dataset="d", state=stored, timeout=AMPLE)
    assert sum(one.bits for one in starfdr.audit(stored / "out")) == 1115


def test_reading_a_history_of_the_first_format_does_not_change_it(tmp_path):
    folder = unpacked("format1", tmp_path)
    before = (folder / "runs.sqlite").read_bytes()
    entries = starfdr.runs(state=folder)
    assert {(entry.analyst, entry.dataset) for entry in entries} == {(None, None)}
    assert starfdr.get_run(entries[-1].run_id, state=folder).shared_by == []
    assert (folder / "runs.sqlite").read_bytes() == before
