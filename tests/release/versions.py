"""The released versions, each installed from this repository's history, and how to run one."""

import fcntl
import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from support import ROOT

# To hold the code to a later release too, add its commit.
RELEASES = {
    "0.1": "a7fd828fe367be45dbb59875711acd3bcb92b786",
    "0.2": "44d7062a3db9932e49fc0ad0a13d42ac555e057f",
    "0.3": "21b29ad32f1d83331885620ed028559ebc93df2d",
}

HOMES = ROOT / ".venv-releases"
PROGRAMS = Path(__file__).parent / "programs"


def marks(group):
    """The tests of one group share their servers, and the first pays for the install."""
    mark = pytest.mark
    return [mark.release, mark.slow, mark.xdist_group(f"release-{group}"), mark.timeout(3600)]


@dataclass(frozen=True)
class Version:
    """An interpreter with starfdr. The current code has no `commit`."""

    python: Path
    commit: str | None = None

    def where(self, folder):
        """Keywords for `subprocess` that keep a process, and its state, inside the folder."""
        assert not folder.is_relative_to(ROOT), "the checkout would shadow the release"
        own = {"STARFDR_STATE": str(folder / "state"), "TYPER_USE_RICH": "0"}
        env = {k: v for k, v in os.environ.items() if not (self.commit and k.startswith("PYTHON"))}
        return {"cwd": folder, "env": env | own}

    def run(self, folder, *words):
        done = subprocess.run(
            [self.python, *map(str, words)], capture_output=True, text=True, **self.where(folder)
        )
        assert done.returncode == 0, f"Under {self.commit or 'the current code'}:\n{done.stderr}"
        return done.stdout

    @contextmanager
    def serving(self, folder, line, where=("--listen=127.0.0.1:0",)):
        """A server that is starting, by default on a free port. `address` waits for it."""
        words = [self.python, "-m", "starfdr", *line.split(), *where]
        with subprocess.Popen(
            words, stdout=subprocess.PIPE, text=True, **self.where(folder)
        ) as server:
            try:
                yield server
            finally:
                server.kill()

    def program(self, folder, name, **arguments):
        """What `main(**arguments)` returns in a module of programs/, which runs from a copy."""
        shutil.copytree(PROGRAMS, folder / "programs", dirs_exist_ok=True)
        printed = json.loads(self.run(folder, "programs", name, json.dumps(arguments)))
        home = self.python.parents[1] if self.commit else HOMES
        released = {Path(p).resolve().is_relative_to(home.resolve()) for p in printed["imported"]}
        assert released == {bool(self.commit)}, f"the wrong code ran: {printed['imported']}"
        return printed["returned"]


CURRENT = Version(Path(sys.executable))


def address(server):
    line = server.stdout.readline()
    assert line.startswith("listening on "), f"{server.args} did not start"
    return line.split()[-1]


def installed(commit):
    """The release in an environment of its own, with the dependencies that it pinned."""
    git, uv = ["git", "-C", ROOT], [sys.executable, "-I", "-m", "uv"]
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    if subprocess.run([*git, "cat-file", "-e", commit], capture_output=True).returncode:
        pytest.skip(f"there is no git history here that holds the release {commit[:7]}")

    home = HOMES / commit[:7]
    python, finished = home / "bin" / "python", home / "finished"
    stamp = f"{commit} {home} {sys.base_prefix} {sys.version}"
    home.parent.mkdir(exist_ok=True)
    with home.with_suffix(".lock").open("w") as lock, tempfile.TemporaryDirectory() as source:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (finished.exists() and python.exists() and finished.read_text() == stamp):
            finished.unlink(missing_ok=True)
            for step in (
                [*git, "archive", "--output", Path(source, "source.tar"), commit],
                ["tar", "-xf", "source.tar"],
                [*uv, "venv", "-q", "--clear", "--python", sys.executable, home],
                [*uv, "pip", "install", "-q", "-p", python, "-cconstraints.txt", ".", "pandas"],
            ):
                # A step that outlives a killed test run goes on holding the lock.
                subprocess.run(step, cwd=source, check=True, pass_fds=[lock.fileno()])
            finished.write_text(stamp)
    return Version(python, commit)
