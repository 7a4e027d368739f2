"""docs/tutorial.md, typed from top to bottom. Only its port is changed."""

import os
import re
import select
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from support import ROOT
from support.processes import closed_port


def type_line(line, servers, **where):
    """What it prints. For a server, that is its first line."""
    if not line.endswith("&"):
        done = subprocess.run(["bash", "-c", line], capture_output=True, timeout=200, **where)
        assert done.returncode == 0, done.stderr
        return done.stdout
    words = ["bash", "-c", f"exec {line.removesuffix('&')}"]
    server = servers.enter_context(subprocess.Popen(words, stdout=subprocess.PIPE, **where))
    servers.callback(server.kill)
    assert select.select([server.stdout], [], [], 90)[0], line
    first = server.stdout.readline()
    assert first, line
    return first


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text().replace("7443", closed_port().split(":")[1])
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    where = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "text": True}
    printed, shown = [], []
    with ExitStack() as servers:
        for kind, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
            lines = block.splitlines()
            if kind == "sh":
                printed = "".join(type_line(line, servers, **where) for line in lines).splitlines()
            else:
                assert [line for line in printed if line in lines] == lines
                shown += lines
    assert sum("discoveries among" in line for line in shown) == 2
    assert "64 discoveries" in (tmp_path / "run.html").read_text()
