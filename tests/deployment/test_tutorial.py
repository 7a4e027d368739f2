"""The tutorial and the worked examples, each typed into one shell. Only the port is changed."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from support import ROOT
from support.processes import closed_port, rows_of

pytestmark = pytest.mark.slow

# A reader waits for a server's first line, as this does for one more such line.
_WAIT = 'n=$((n+1)); until [ "$(grep -cE "^(listening on|connected to)" "$printed")" = $n ]; do '
_WAIT += "kill -0 $! || exit; sleep 0.1; done"
# A line with this comment must fail. Its error is among what the page shows.
_REFUSED = "  # refused\n"


def _as_typed(block):
    return block.replace("&\n", f"&\n{_WAIT}\n").replace(_REFUSED, " 2>&1 && exit 1\n")


def typed(page, folder):
    """Run a page's commands, check each block of output that it shows, and return those lines."""
    text = (ROOT / "docs" / page).read_text()
    text = text.replace(":7443", f":{closed_port().split(':')[1]}")
    blocks = re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL)
    script = "set -e; printed=$PWD/printed\n" + "".join(
        "echo NEXT BLOCK\n" + _as_typed(block) * (kind == "sh") for kind, block in blocks
    )
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    where = {"cwd": folder, "env": os.environ | {"PATH": path}, "start_new_session": True}
    with (
        (folder / "printed").open("a") as printed,
        subprocess.Popen(["bash", "-c", script], stdout=printed, **where) as shell,
    ):
        try:
            assert shell.wait(250) == 0
        finally:
            with suppress(ProcessLookupError):  # A page without servers leaves no process.
                os.killpg(shell.pid, signal.SIGKILL)
    outputs = (folder / "printed").read_text().split("NEXT BLOCK\n")
    shown = []
    for before, (kind, block) in zip(outputs, blocks, strict=False):
        if kind == "text":
            lines = block.splitlines()
            assert [line for line in before.splitlines() if line in lines] == lines
            shown += lines
    return shown


def test_the_tutorial_prints_what_it_shows(tmp_path):
    shown = typed("tutorial.md", tmp_path)
    assert sum("discoveries among" in line for line in shown) == 4
    assert sum(line.startswith("Error:") for line in shown) == 1
    assert "84 discoveries" in (tmp_path / "run.html").read_text()
    assert len((tmp_path / "pooled.csv").read_text().splitlines()) == 1 + 52


def test_the_example_on_effects_prints_what_it_shows(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    assert any("24 discoveries among" in line for line in typed("gwas.md", tmp_path))
    assert "Manhattan plot" in (tmp_path / "study/run.html").read_text()


def test_the_example_on_raw_tables_prints_what_it_shows_and_finds_what_matters(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    assert any("21 discoveries among" in line for line in typed("tables.md", tmp_path))
    rows = rows_of(tmp_path / "study/found.csv")
    assert sum(int(row["id"].removeprefix("protein")) % 3 == 0 for row in rows) == 20
