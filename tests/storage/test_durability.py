"""A full disk or a kill leaves no half file, and loses no earlier run.

The disk is made full by the kernel's limit on the size of one process's files.
"""

import json
import resource
import signal
import subprocess
import sys

import numpy as np
import pytest

import starfdr
from support import eventually, run, run_anyway, serve_all
from support.processes import cli
from support.ways import WAYS, reached

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's prlimit")

VALUES = np.random.default_rng(0).permutation(np.r_[-np.arange(1.0, 400), np.arange(1.0, 5001)])


def limit_files(server, size=resource.RLIM_INFINITY):
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


@pytest.fixture(params=WAYS)
def dials(request):
    return request.param == "dials"


def test_a_node_confirms_only_what_it_has_written(processes, dials, tmp_path):
    node = processes.node("a", VALUES, dials=dials)
    with reached([node], tmp_path / "state") as net:
        earlier = net.run()
        limit_files(node, 20_000)
        result = net.run().to_dict()
        assert "cannot write its discoveries" in result["nodes"][0]["problem"]
        assert str(tmp_path) not in json.dumps(result["nodes"])
        assert [path.stem for path in node.out.glob("*.csv")] == [earlier.run_id]
        files = {".lock", "accounts.book", "audit.jsonl", "decisions", "versions"}
        files.add(f"{earlier.run_id}.csv")
        # A center may be trying again.
        eventually(lambda: {path.name for path in node.out.iterdir()} == files)
        limit_files(node)
        cli("resume", *net.flags)
    assert len(node.found(result["run_id"])) == len(node.found(earlier.run_id)) == 5000


def test_two_nodes_cannot_share_a_folder_for_their_discoveries(tmp_path):
    with serve_all(VALUES, out=tmp_path):
        assert "its own --out" in cli("node", "--synthetic", 5, "--out", tmp_path, code=2).stderr
    with serve_all(VALUES, out=tmp_path) as again:
        assert run_anyway(node=again.address).complete


def test_a_node_that_cannot_log_does_not_answer(processes, dials, tmp_path):
    node = processes.node("a", VALUES, dials=dials)
    with reached([node], tmp_path / "state") as net:
        for _ in range(8):  # The log must outgrow the book, to be the first that is full.
            net.run(method="sign")
        before = node.audit()
        limit_files(node, (node.out / "audit.jsonl").stat().st_size + 30)
        with pytest.raises(starfdr.RunError, match="cannot write its audit log"):
            net.run()
        assert node.audit() == before
        limit_files(node)
        assert net.run().discoveries == 5000


def test_a_center_that_cannot_store_a_decision_does_not_broadcast_it(processes, dials):
    data = {"a": VALUES, "b": VALUES / 1000, "c": VALUES / 3}
    if dials:
        center = processes.center([], expect=3)
        nodes = processes.nodes(data, dials=True, address=center.address)
    else:
        nodes = processes.nodes(data)
        center = processes.center([node.address for node in nodes])
    client = starfdr.connect(center.address)
    earlier = run(center=center.address, method="sign")
    limit_files(center, (center.out / "runs.sqlite").stat().st_size)
    with pytest.raises(starfdr.RunError, match="Cannot use the run history"):
        client.run(method="averaged-bc")  # Its 5,000 discoveries need more than the free space.
    asked = [line["question"] for line in nodes[0].audit() if line["run"] != earlier.run_id]
    assert asked[:2] == ["Open", "Quantize"] and "Decide" not in asked
    limit_files(center)
    assert client.get_run(earlier.run_id).to_dict() == earlier.to_dict()


def test_an_output_that_does_not_fit_leaves_the_earlier_one(tmp_path):
    np.save(tmp_path / "w.npy", VALUES)
    (tmp_path / "found.csv").write_text("earlier")
    done = cli("run", "w.npy", "--output", "found.csv", code=2, cwd=tmp_path, ulimits=["-f 16"])
    assert "5,000 discoveries" in done.stdout and "could not write" in done.stderr
    assert (tmp_path / "found.csv").read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["found.csv", "w.npy"]


def test_a_kill_in_the_middle_of_a_file_leaves_the_earlier_one(tmp_path):
    (tmp_path / "found.csv").write_text("earlier")
    program = (
        "import os, starfdr\n"
        "from starfdr.display import export\n"
        "result = starfdr.run([range(-20_000, 200_000)])\n"
        "def cut_short(encode, blocks):\n"
        "    yield next(map(encode, blocks))\n"
        "    os.kill(os.getpid(), 9)\n"
        "export.parallel_map = cut_short\n"
        "result.write_csv('found.csv')\n"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, timeout=100)
    assert done.returncode == -signal.SIGKILL
    assert next(tmp_path.glob(".starfdr-*.partial")).stat().st_size > 0
    assert (tmp_path / "found.csv").read_text() == "earlier"
