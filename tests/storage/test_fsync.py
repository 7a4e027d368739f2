"""Folders that refuse fsync, as some network mounts do, and disks on which it fails.

strace makes the kernel's call fail for the folder alone, so that SQLite meets it too.
"""

import shutil
import subprocess

import numpy as np
import pytest

from support.processes import COMMAND, cli_json, rows_of

pytestmark = [pytest.mark.slow, pytest.mark.strace]


@pytest.fixture
def failing(tmp_path):
    """Runs the command in a folder whose fsync gives this error."""
    if not shutil.which("strace") or subprocess.run(["strace", "-o/dev/null", "true"]).returncode:
        pytest.skip("needs strace, and leave to trace")
    np.save(tmp_path / "w.npy", [*range(1, 13), -0.5])
    (tmp_path / "found.csv").write_text("earlier")

    def run(error, words):
        log, calls = tmp_path / "calls.log", "fsync,fdatasync"
        strace = ["strace", "-f", "-o", log, "-P", tmp_path.resolve(), f"-etrace={calls}"]
        command = [*strace, f"-einject={calls}:error={error}", *COMMAND, *words.split()]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
        assert "INJECTED" in log.read_text() and "Traceback" not in done.stderr
        return done

    return run


@pytest.mark.parametrize("error", ["EINVAL", "EOPNOTSUPP"])
def test_a_folder_without_fsync_takes_outputs_and_a_history(failing, error, tmp_path):
    done = failing(error, "run w.npy --output found.csv --state .")
    assert done.returncode == 0, done.stderr
    assert len(rows_of(tmp_path / "found.csv")) == 12
    assert [entry["status"] for entry in cli_json("runs", "--state", tmp_path)] == ["finished"]


def test_a_file_that_was_replaced_is_not_called_untouched(failing, tmp_path):
    done = failing("EIO", "run w.npy --output found.csv")
    assert done.returncode == 2 and "is in place" in done.stderr and "untouched" not in done.stderr
    assert len(rows_of(tmp_path / "found.csv")) == 12
