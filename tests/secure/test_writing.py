"""A sealed site confirms a decision first, and writes its discoveries as soon as it can."""

import errno
import os
import threading

import numpy as np
import pytest

from starfdr_node.records import deferred_writer, outbox
from support import eventually
from support.processes import cli
from support.seals import SealedCircle, write_data

DATA = {
    name: np.random.default_rng(at).normal(np.arange(90) // 60 * 3) for at, name in enumerate("abc")
}


@pytest.fixture
def study(tmp_path):
    with SealedCircle(tmp_path, DATA) as circle:
        yield circle.agree()


class Disk:
    """That of the site a. It has room for a decision, and none for discoveries while `is_full`."""

    def __init__(self, study, patch):
        self.is_full, self.failures, write = True, 0, outbox.write_discoveries

        def writing(path, *more):
            if self.is_full and path.parent == study.out("a"):
                self.failures += 1
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            write(path, *more)

        patch.setattr(outbox, "write_discoveries", writing)


@pytest.fixture
def disk(study, monkeypatch):
    return Disk(study, monkeypatch)


def waiting(study):
    return list(study.out("a").glob("decisions/*.waiting"))


def assert_all_is_written(study, result):
    assert sum(len(study.found(name, result)) for name in DATA) == result.discoveries > 0
    eventually(lambda: not waiting(study))
    assert "not written" not in cli("audit", study.out("a")).stderr


def test_a_decision_is_confirmed_before_its_discoveries_are_written(study, monkeypatch):
    may_write, write = threading.Event(), outbox.Outbox.write
    monkeypatch.setattr(outbox.Outbox, "write", lambda *a, **k: may_write.wait() and write(*a, **k))
    try:
        result = study.run()
        assert result.complete and not list(study.folder.glob("*-out/*.csv"))
    finally:
        may_write.set()
    assert_all_is_written(study, result)


def test_a_site_keeps_trying_until_its_disk_has_room(study, disk, monkeypatch, caplog):
    monkeypatch.setattr(deferred_writer, "_FIRST_PAUSE", 0.01)
    monkeypatch.setattr(deferred_writer, "_LONGEST_PAUSE", 0.01)
    result = study.run()
    eventually(lambda: disk.failures > 3)
    assert result.complete and not list(study.out("a").glob("*.csv"))
    assert caplog.text.count("No space left") == caplog.text.count("The node keeps trying") == 1
    assert f"run {result.run_id} are not written yet" in cli("audit", study.out("a")).stderr
    disk.is_full = False
    assert_all_is_written(study, result)


def test_a_refresh_ends_the_pause_for_every_run_that_waits(study, disk, monkeypatch, caplog):
    """That is what SIGHUP does."""
    monkeypatch.setattr(deferred_writer, "_FIRST_PAUSE", 10**6)
    results = [study.run(alpha=alpha) for alpha in (0.1, 0.3)]
    eventually(lambda: caplog.text.count("The node keeps trying") == 2)
    disk.is_full = False
    study.sites["a"].refresh()
    eventually(lambda: not waiting(study))
    for result in results:
        assert_all_is_written(study, result)
    assert disk.failures == 2


def test_a_site_that_cannot_even_store_the_decision_does_not_confirm_it(study, monkeypatch):
    def writing(path, *more):
        if study.out("a") in path.parents:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(path, *more)

    write = outbox.write_file
    monkeypatch.setattr(outbox, "write_file", writing)
    result = study.run()
    assert [node.delivered for node in result.nodes] == [False, True, True]
    assert "check the disk" in result.warnings[-1] and not waiting(study)


def test_what_waits_is_written_at_the_next_start_from_the_data_of_its_run(study, disk):
    result = study.run()
    study.stop("a")
    assert waiting(study)
    disk.is_full = False
    write_data(study.folder / "a.csv", -DATA["a"])
    study.operator("a").withdraw("d")
    study.start("a")
    assert_all_is_written(study, result)


def test_a_damaged_decision_is_named_and_never_applied(study, disk, caplog):
    result = study.run()
    study.stop("a")
    disk.is_full = False
    (path,) = waiting(study)
    kept = path.read_bytes()
    for place in range(0, len(kept), 11):
        damaged = bytearray(kept)
        damaged[place] ^= 1
        path.write_bytes(damaged)
        caplog.clear()
        study.start("a")
        study.stop("a")
        assert f"Cannot read {path}" in caplog.text and "repeat the run" in caplog.text
        assert not list(study.out("a").glob("*.csv")) and path.read_bytes() == damaged
    path.write_bytes(kept)
    study.start("a")
    assert_all_is_written(study, result)
