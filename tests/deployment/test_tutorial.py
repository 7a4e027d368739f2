"""Each tutorial, typed from top to bottom into one shell. Only its ports are changed."""

import os
import re
import signal
import subprocess
import sys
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
    """The lines that the page shows, once each was printed by the block before it."""
    text = (ROOT / "docs" / page).read_text()
    for port in ("7443", "7444", "7445", "7446"):
        text = text.replace(f":{port}", f":{closed_port().split(':')[1]}")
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
            os.killpg(shell.pid, signal.SIGKILL)
    outputs = (folder / "printed").read_text().split("NEXT BLOCK\n")
    shown = []
    for before, (kind, block) in zip(outputs, blocks, strict=False):
        if kind == "text":
            lines = block.splitlines()
            assert [line for line in before.splitlines() if line in lines] == lines
            shown += lines
    return shown


def test_the_first_tutorial_prints_what_it_shows(tmp_path):
    assert sum("discoveries among" in line for line in typed("tutorial.md", tmp_path)) == 2
    assert "64 discoveries" in (tmp_path / "run.html").read_text()


def test_the_tutorial_on_a_sealed_study_prints_what_it_shows(tmp_path):
    shown = typed("tutorial-sealed.md", tmp_path)
    assert sum("discoveries among" in line for line in shown) == 2
    assert sum(line.startswith("Error:") for line in shown) == 1
    (seal,) = {path.read_text().splitlines()[-1] for path in tmp_path.glob("*.toml")}
    assert seal.startswith('seal = { question = "histogram", ')


def test_the_tutorial_on_meta_analysis_prints_what_it_shows(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    shown = typed("tutorial-meta-analysis.md", tmp_path)
    assert sum("24 discoveries among" in line for line in shown) == 2
    assert "Manhattan plot" in (tmp_path / "study/run.html").read_text()


def test_the_tutorial_on_raw_tables_prints_what_it_shows_and_finds_what_matters(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    assert sum("discoveries among" in line for line in typed("tutorial-tables.md", tmp_path)) == 3
    found = [
        int(row["id"].removeprefix("protein")) for row in rows_of(tmp_path / "study/found.csv")
    ]
    assert sum(number % 3 == 0 for number in found) >= max(16, 0.8 * len(found))
