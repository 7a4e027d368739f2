"""Parties of different releases refuse each other, and the error says who must upgrade."""

import subprocess

import pytest

import starfdr
from release.versions import CURRENT, address, marks
from starfdr_common.protocol import release
from support import run, serve_all
from support.clock import AMPLE
from support.processes import cli, lines_of

pytestmark = marks("mixed")
VALUES = [5, 4, 3, 2, -1]
NOW = release.RELEASE


def refusal_of(version, folder, *words):
    words = [version.python, "-m", "starfdr", *words, f"--timeout={AMPLE}"]
    done = subprocess.run(words, capture_output=True, text=True, **version.where(folder))
    assert done.returncode == 3 and "Traceback" not in done.stderr, done.stderr
    return " ".join(done.stderr.split())


def test_a_center_refuses_an_older_node(latest, tmp_path):
    with latest.serving(tmp_path, "node --synthetic 50 --name old --out out") as node:
        where = address(node)
        said = cli("run", "--node", where, "--timeout", AMPLE, code=3).stderr
        (status,) = starfdr.status(where, timeout=AMPLE)
    assert "'old'" in said and "Upgrade it at this node" in said
    assert not status.healthy and "Upgrade it at this node" in status.problem
    assert not any(line["bits"] for line in lines_of(tmp_path / "out/audit.jsonl"))


def test_a_center_refuses_an_older_node_that_dials_it(latest, tmp_path):
    with starfdr.serve_center(expect=1, state=tmp_path / "center") as center:
        dialling = [f"--center={center.address}"]
        with (
            latest.serving(tmp_path, "node --synthetic 50 --name old", dialling),
            pytest.raises(starfdr.RunError, match="Upgrade it at this node"),
        ):
            run(center=center.address, timeout=AMPLE)


def test_a_node_refuses_an_older_center(latest, tmp_path):
    with serve_all(VALUES, out=tmp_path / "out") as node:
        said = refusal_of(latest, tmp_path, "run", "--node", node.address)
    assert f"{NOW} at this node. Upgrade it at the center" in said
    assert not any(line["bits"] for line in lines_of(tmp_path / "out/audit.jsonl"))


def test_a_client_refuses_an_older_center(latest, tmp_path):
    with latest.serving(tmp_path, "center --expect 1") as center:
        said = refusal_of(CURRENT, tmp_path, "run", "--center", address(center))
    assert f"{NOW} at this client. Upgrade it at the center" in said


def test_the_party_that_is_behind_a_later_release_is_named():
    with pytest.raises(starfdr.RunError, match=r"is 0\.10 at the node.*Upgrade it at the center"):
        release.check_release("0.10", they="the node", we="the center")
