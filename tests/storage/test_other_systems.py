"""What NFS and macOS need, with each stood in for by what it shows a program."""

import errno
import fcntl
import os
from contextlib import ExitStack, nullcontext

import pytest

import starfdr
from starfdr_center.storage.history import History
from starfdr_common.base.files import write_file
from starfdr_common.base.locks import LOCK_FILE, lock_folder
from support import serve_all


def test_a_folder_is_in_use_while_another_host_has_its_lock(tmp_path):
    (tmp_path / LOCK_FILE).touch()
    other = os.open(tmp_path / LOCK_FILE, os.O_RDONLY)
    try:
        with serve_all([1], out=tmp_path), pytest.raises(BlockingIOError):
            fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(other, fcntl.LOCK_SH)
        with pytest.raises(starfdr.InputError, match="Another server is using"):
            serve_all([1], out=tmp_path)
    finally:
        os.close(other)


def test_a_second_server_is_still_seen_once_the_first_has_stopped(tmp_path):
    with ExitStack() as first:
        assert first.enter_context(lock_folder(tmp_path))
        with lock_folder(tmp_path) as second_is_alone:
            first.close()
            with lock_folder(tmp_path) as third_is_alone:
                assert not (second_is_alone or third_is_alone)
    with lock_folder(tmp_path) as is_alone:
        assert is_alone


def test_the_lock_is_one_that_nfs_passes_on(tmp_path, monkeypatch, caplog):
    def as_between_hosts(descriptor, operation):
        if os.path.isdir(descriptor):  # noqa: PTH112
            return None
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDWR:
            raise OSError(errno.EBADF, "Bad file descriptor")
        return real(descriptor, operation)

    real = fcntl.flock
    monkeypatch.setattr(fcntl, "flock", as_between_hosts)
    with serve_all([1], out=tmp_path), pytest.raises(starfdr.InputError, match="Another"):
        serve_all([1], out=tmp_path)
    assert "Cannot lock" not in caplog.text


def test_a_file_system_without_locks_is_warned_of(tmp_path, monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    serve_all([1], out=tmp_path).stop()
    assert "a second server on that folder might go unnoticed" in caplog.text


@pytest.mark.parametrize(
    ("failure", "calls"),
    [(None, ["full"] * 2), (errno.ENOTSUP, ["full", "fsync"] * 2), (errno.EIO, ["full"])],
)
def test_a_mac_syncs_through_the_drives_cache_where_it_can(failure, calls, tmp_path, monkeypatch):
    def control(descriptor, request):
        made.append({51: "full"}[request])
        if failure:
            raise OSError(failure, os.strerror(failure))

    made = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: made.append("fsync"))
    with pytest.raises(OSError, match="Input/output") if failure == errno.EIO else nullcontext():
        write_file(tmp_path / "file", b"")
    assert made == calls


def test_so_does_a_database(tmp_path):
    with History(tmp_path)._transaction() as db:
        assert db.execute("PRAGMA fullfsync").fetchone() == (1,)
