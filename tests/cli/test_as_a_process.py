"""The command among signals, pipes and taken ports."""

import os
import shlex
import socket
import subprocess
import sys
from contextlib import suppress

import pytest

import starfdr
from support import serve_all
from support.processes import COMMAND

pytestmark = pytest.mark.slow

# The signal comes just as one module is first imported, so that no timing is involved.
INTERRUPTED = """
import os, runpy, signal, sys
module, number = sys.argv.pop(1), getattr(signal, sys.argv.pop(1))
signal.signal(signal.SIGINT, signal.default_int_handler)

class Finder:
    def find_spec(self, name, *_):
        if name == module:
            try:
                os.kill(os.getpid(), number)
                for _ in range(10**6): pass
            except KeyboardInterrupt:
                raise ImportError("as a C extension reports it") from None

sys.meta_path.insert(0, Finder())
runpy.run_module("starfdr", run_name="__main__")
"""


@pytest.fixture
def values(tmp_path):
    (tmp_path / "w.csv").write_text("W\n-0.5\n" + "\n".join(map(str, range(1, 13))))
    return tmp_path / "w.csv"


@pytest.mark.parametrize("signal_name", ["SIGINT", "SIGTERM"])
@pytest.mark.parametrize("module", ["logging", "typer", "numpy", "grpc", "polars"])
@pytest.mark.thin(2)
def test_ctrl_c_during_any_import_is_quiet(module, signal_name, values):
    command = [sys.executable, "-c", INTERRUPTED, module, signal_name, "run", values]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stderr.strip(), done.stdout) == (130, "", "")


@pytest.mark.parametrize(
    ("words", "code"),
    [("--help", 0), ("run w.csv --output f.csv", 0), ("run w.csv --json", 0), ("run no.csv", 2)],
)
@pytest.mark.parametrize("both", [False, True], ids=["stdout", "and stderr"])
def test_a_closed_pipe_changes_neither_the_work_nor_the_exit_code(words, code, both, values):
    reader, writer = os.pipe()
    os.close(reader)
    streams = {"stdout": writer, "stderr": writer if both else subprocess.PIPE}
    done = subprocess.run([*COMMAND, *words.split()], cwd=values.parent, timeout=200, **streams)
    os.close(writer)
    assert done.returncode == code and b"pipe" not in (done.stderr or b"").lower()
    assert (values.parent / "f.csv").exists() == ("f.csv" in words)


def test_a_taken_port_7000_mentions_airplay():
    with socket.socket() as held, serve_all([1.0]) as other:
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        with suppress(OSError):  # Then it is taken already.
            held.bind(("127.0.0.1", 7000))
            held.listen()
        for address, mentioned in (("127.0.0.1:7000", True), (other.address, False)):
            with pytest.raises(starfdr.InputError, match="in use") as caught:
                starfdr.serve_center(listen=address, node=other.address)
            assert ("AirPlay" in str(caught.value)) == mentioned


def test_a_reader_of_the_discoveries_may_leave_early_only_on_standard_output(tmp_path):
    (tmp_path / "w.csv").write_text("W\n" + "\n".join(map(str, range(-5000, 100_000))))
    for path, code in {"/dev/stdout | head -c 1": 0, ">(head -c 1)": 2}.items():
        line = f"set -o pipefail; {shlex.join(map(str, COMMAND))} run w.csv --output {path}"
        done = subprocess.run(["bash", "-c", line], cwd=tmp_path, capture_output=True, timeout=200)
        assert done.returncode == code, done.stderr
