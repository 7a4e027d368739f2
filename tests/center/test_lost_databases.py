"""A center's database that was emptied or deleted is never taken for a new one."""

import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import starfdr
from starfdr.membership.hub import Hub
from starfdr_center.storage.history import History
from starfdr_common.base.address import Address
from support import run, serve_all
from support.consortium import Consortium

VALUES = [5, 4, 3, 2]
LOSSES = {
    "has been emptied": lambda path: path.write_bytes(b""),
    "is gone": lambda path: path.unlink(),
    "is damaged": lambda path: path.write_bytes(b"not a database" * 99),
}


@pytest.mark.parametrize("fault", LOSSES)
def test_a_lost_history_is_named_and_its_backup_brings_all_back(fault, tmp_path):
    state, path = tmp_path / "state", tmp_path / "state/runs.sqlite"
    said = f"it {fault}.*restore it from a backup"
    with serve_all(VALUES) as node:
        with starfdr.serve_center(node=node.address, state=state) as center:
            first, backup = run(center=center.address), path.read_bytes()
            LOSSES[fault](path)
            with pytest.raises(starfdr.RunError, match=f"the run history: {said}"):
                run(center=center.address)
        for use in (starfdr.serve_center, run):
            with pytest.raises(starfdr.InputError, match=f"runs.sqlite: {said}"):
                use(node=node.address, state=state)
        with pytest.raises(starfdr.InputError, match=said):
            starfdr.runs(state=state)
        path.write_bytes(backup)
        assert [entry.run_id for entry in starfdr.runs(state=state)] == [first.run_id]
        for name in ("runs.sqlite", "runs.sqlite.made"):  # As the message advises without one.
            (state / name).unlink()
        second = run(node=node.address, state=state)
    assert [entry.run_id for entry in starfdr.runs(state=state)] == [second.run_id]


def refill_as_released(path):
    with closing(sqlite3.connect(path)) as db, db:
        db.executescript("DELETE FROM addresses; DELETE FROM members;")


@pytest.mark.parametrize("is_marked", [True, False], ids=["marked", "from 0.2"])
@pytest.mark.parametrize("lose", [*LOSSES.values(), refill_as_released])
def test_lost_members_are_named_by_every_command_and_init_changes_nothing(
    lose, is_marked, tmp_path
):
    with Consortium(tmp_path) as net:
        with net.start():
            net.join("a")
        backup = shutil.copy(path := net.state / "members.sqlite", tmp_path / "backup")
        lose(path)
        if not is_marked:
            (net.state / "members.sqlite.made").unlink()
        before = path.exists() and path.read_bytes()
        address = Address.parse(net.listen)
        for use in (net.start, lambda: Hub(net.state), lambda: Hub.init(net.state, address)):
            with pytest.raises(starfdr.InputError, match=r"restore it.* from a backup"):
                use()
        assert (path.exists() and path.read_bytes()) == before
        shutil.copy(backup, path)
        net.start()
        net.site("a", VALUES)
        assert net.analyst().run(alpha=0.25).discoveries == 4


def test_a_backup_by_dump_is_whole_though_it_lacks_the_version(tmp_path):
    with Consortium(tmp_path) as net:
        with net.start(), net.site("a", VALUES):
            first = run(certs=net.join("ana", "client"))
        for path in list(net.state.glob("*.sqlite")):
            with closing(sqlite3.connect(path)) as db:
                dump = "".join(db.iterdump())
            path.unlink()
            with closing(sqlite3.connect(path)) as db:
                db.executescript(dump)
        net.start()
        assert [entry.run_id for entry in starfdr.runs(certs=tmp_path / "ana")] == [first.run_id]


def test_several_may_make_one_history_at_once(tmp_path):
    for attempt in range(10):
        folder = tmp_path / f"a folder? #{attempt}%20"
        with ThreadPoolExecutor(4) as pool:
            assert [one.entries() for one in pool.map(History, [folder] * 4)] == [[]] * 4
        assert sorted(path.name for path in folder.iterdir()) == ["runs.sqlite", "runs.sqlite.made"]
