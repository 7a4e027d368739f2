"""A changed file serves the next run. A run that has begun keeps its version."""

import gzip
import signal
import subprocess
import sys

import numpy as np
import pytest

import starfdr
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.registry import ReadOptions
from starfdr_node.datasets import file_watch, served
from starfdr_node.datasets.file_watch import STILL_SECONDS
from starfdr_node.datasets.store import VersionStore
from starfdr_node.policy import OpenPolicy
from starfdr_node.policy.config import DatasetConfig
from starfdr_node.reader import read, read_hypotheses
from support import answer, eventually, network, run
from support.clock import AMPLE, skipping_waits
from support.processes import cli, rows_of
from support.relay import refuse
from support.sites import write_config, write_values
from support.ways import WAYS, reached

OLD, NEW = network(1, 200, seed=1)["n1"], network(1, 260, seed=2)["n1"]
BEFORE, AFTER = run({"b": OLD}), run({"b": NEW})


def ids_of(expected):
    return [f"h{row}" for row in expected.nodes[0].selected]


def copies(out):
    return len(list(out.glob("versions/*.npz")))


def test_the_next_run_has_the_new_file_and_the_old_copy_goes(sites):
    sites.start(b={"d": {"values": OLD}})
    assert answer(sites.run("d")) == answer(BEFORE) != answer(AFTER)
    write_values(sites.folder / "b-d.csv", NEW)
    result = sites.run("d")
    assert answer(result) == answer(AFTER) and not result.warnings
    assert copies(sites.folder / "b") == 1
    write_values(sites.folder / "new.csv", OLD).replace(sites.folder / "b-d.csv")
    eventually(lambda: sites.dataset("b", "d").size == len(OLD))


def test_a_new_list_of_hypotheses_counts_as_a_new_file(listening):
    (listed := listening.folder / "ids.txt").write_text("h1\nh2\n")
    listening.start(b={"d": {"values": OLD, "hypotheses": "ids.txt"}})
    listed.write_text("h1\nh2\nh3\n")
    assert listening.run("d", method="averaged-bc").nodes[0].size == 3


@pytest.fixture(params=WAYS)
def node(request, processes, tmp_path):
    config = write_config(tmp_path, "b", d={"values": OLD, "share_discoveries": True})
    return processes.site("b", config, dials=request.param == "dials")


def replace_and_load(node, folder):
    write_values(folder / "b-d.csv", NEW)
    node.process.send_signal(signal.SIGHUP)
    eventually(lambda: "loaded, with 260" in node.log.read_text())


@pytest.mark.parametrize("step", [3, BEFORE.rounds], ids=["a question", "the decision"])
@pytest.mark.parametrize("restarts", [False, True], ids=["running", "restarted"])
@pytest.mark.thin(2)
def test_a_file_replaced_in_the_middle_of_a_run_changes_only_the_next(
    node, step, restarts, tmp_path
):
    def fault(relay):
        replace_and_load(node, tmp_path)
        if restarts:
            node.restart()

    with reached([node], tmp_path / "state", fault, step) as net:
        during, after = (net.run(dataset="d", timeout=AMPLE) for _ in range(2))
    for result, expected in ((during, BEFORE), (after, AFTER)):
        assert answer(result) == answer(expected)
        assert node.found(result.run_id) == result.nodes[0].ids == ids_of(expected)
    assert copies(node.out) == 1


@pytest.mark.parametrize("late", [False, True], ids=["decision lost", "confirmation lost"])
@pytest.mark.parametrize("restarts", [False, True], ids=["running", "restarted"])
@pytest.mark.thin(2)
def test_a_resumed_delivery_selects_from_its_own_version(node, late, restarts, tmp_path):
    with reached([node], tmp_path / "state", refuse, BEFORE.rounds, late) as net:
        with skipping_waits(net.last, net.relay.done.is_set):
            waiting = net.run(dataset="d", timeout=AMPLE)
        assert not waiting.complete
        replace_and_load(node, tmp_path)
        if restarts:
            node.restart()
        net.relay.refusing = False
        cli("resume", waiting.run_id, *net.flags, "--timeout", AMPLE)
        cli("runs", waiting.run_id, *net.flags, "--output", tmp_path / "found.csv")
    shared = [row["id"] for row in rows_of(tmp_path / "found.csv")]
    assert node.found(waiting.run_id) == shared == ids_of(BEFORE)
    assert copies(node.out) == 1


def test_a_late_decision_is_refused_where_its_version_is_lost(listening, tmp_path):
    listening.start(b={"d": {"values": OLD}})
    address, out = listening.nodes["b"].address, tmp_path / "b"
    (out / "decisions").rmdir()
    (out / "decisions").touch()
    waiting = run(node=address, dataset="d", state=tmp_path / "state")
    (out / "decisions").unlink()
    for copy in (out / "versions").iterdir():
        copy.write_bytes(b"junk")
    write_values(tmp_path / "b-d.csv", NEW)
    listening.restart("b")
    result = starfdr.resume(waiting.run_id, state=tmp_path / "state")
    assert "its data has changed" in result.nodes[0].problem and not list(out.glob("*.csv"))


@pytest.mark.parametrize("kind", ["csv", "gz", "npy", "header", "empty", "gone"])
def test_a_half_written_file_is_refused_and_the_old_data_is_not_used(sites, kind, caplog):
    sites.start(b={"d": {"values": OLD}, "e": {"values": OLD}})
    path = sites.folder / "b-d.csv"
    text = write_values(sites.folder / "whole.csv", NEW).read_bytes()
    np.save(sites.folder / "whole.npy", NEW)
    whole = {"gz": gzip.compress(text), "npy": (sites.folder / "whole.npy").read_bytes()}
    half = whole.get(kind, text)[: 5 if kind == "header" else 1001]
    path.unlink() if kind == "gone" else path.write_bytes(half * (kind != "empty"))
    with pytest.raises(starfdr.RunError, match="'d' has a file that does not load"):
        sites.run("d")
    assert caplog.text.count("'d' is not served") == 1
    assert answer(sites.run("e")) == answer(BEFORE)
    path.write_bytes(whole.get(kind, text))
    assert answer(sites.run("d")) == answer(AFTER)


def test_a_file_that_was_cut_within_a_line_stays_refused_after_a_restart(listening):
    listening.start(b={"d": {"values": OLD}, "e": {"values": OLD}})
    path = listening.folder / "b-d.csv"
    path.write_bytes(path.read_bytes()[:1001])
    listening.restart("b")
    with pytest.raises(starfdr.RunError, match="does not load"):
        listening.run("d")


def test_a_first_file_without_a_last_newline_is_served_with_a_warning(listening, caplog):
    (listening.folder / "w.csv").write_text("W\n1\n2")
    assert listening.start(b={"d": {"file": "w.csv"}}).dataset("b", "d").size == 2
    assert "w.csv stops within a line" in caplog.text


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's leases")
def test_a_file_that_its_writer_still_holds_is_not_read(listening, monkeypatch):
    listening.start(b={"d": {"values": OLD}})
    lines = write_values(listening.folder / "whole.csv", NEW).read_text().splitlines(True)
    with (listening.folder / "b-d.csv").open("w") as writer, monkeypatch.context() as patch:
        patch.setattr(served, "WRITER_SECONDS", 0.05)
        print(*lines[:100], sep="", end="", file=writer, flush=True)
        with pytest.raises(starfdr.RunError, match="still being written"):
            listening.run("d")
        writer.writelines(lines[100:])
    assert answer(listening.run("d")) == answer(AFTER)


def test_a_file_must_be_still_for_a_moment(tmp_path, monkeypatch):
    path, waits = write_values(tmp_path / "w.csv", OLD), []
    changed = path.stat().st_ctime
    with monkeypatch.context() as patch:
        patch.setattr(file_watch, "STILL_SECONDS", STILL_SECONDS)
        patch.setattr(file_watch.time, "time", lambda: changed + 0.25)
        patch.setattr(file_watch.time, "sleep", waits.append)
        assert file_watch.once_still([path]) == file_watch.stamps([path])
        patch.setattr(file_watch.time, "sleep", lambda _: write_values(path, NEW))
        assert file_watch.once_still([path]) is None
    assert pytest.approx(0.75, abs=1e-3) in waits


def test_a_file_that_changes_while_it_is_read_is_read_again(tmp_path):
    path = write_values(tmp_path / "w.csv", OLD)

    def load():
        holdings = DatasetVersion(read(path, ReadOptions())[0])
        if holdings.size == len(OLD):
            write_values(path, NEW)
        return holdings

    config = DatasetConfig(path, None, ReadOptions(), OpenPolicy(dataset="d"), {})
    offer = served.WatchedDataset(config, load, VersionStore(tmp_path / "v"))
    offer.load()
    assert offer.current().size == len(NEW)


def test_a_copy_gives_back_all_that_a_run_needs(tmp_path):
    rows = "".join(f"é{n},0.{n + 1},0.{n % 3 + 1}5,gene {n}\n" for n in range(9))
    (tmp_path / "p.csv").write_text("id,t,d,gene\n" + rows)
    options = ReadOptions(target="t", decoy="d", lower_is_better=True, keep="gene")
    held = DatasetVersion(
        read(tmp_path / "p.csv", options)[0], read_hypotheses(["é2", "x"], options)
    )
    (versions := VersionStore(tmp_path / "v")).save("d", held)
    again, places = versions.load("d", held.snapshot), np.arange(2)
    assert (again.dataset.origin, again.doubts()) == (held.dataset.origin, held.doubts())
    for by_id in (False, True):
        ours, theirs = held.view(by_id, ""), again.view(by_id, "")
        assert list(ours.ids_at(places)) == list(theirs.ids_at(places))
        assert list(ours.kept_at(places)["gene"]) == list(theirs.kept_at(places)["gene"])
        assert np.array_equal(ours.shown_at(places), theirs.shown_at(places))
    assert versions.load("e", held.snapshot) is None
    assert [copy.stat().st_mode & 0o777 for copy in (tmp_path / "v").iterdir()] == [0o600]


@pytest.mark.parametrize("dials", [False, True], ids=WAYS)
def test_a_node_with_one_file_loads_it_again_on_sighup(processes, dials, tmp_path):
    node = processes.node("b", write_values(tmp_path / "w.csv", OLD), dials=dials)
    with reached([node], tmp_path / "state") as net:
        assert not net.run().warnings
        write_values(tmp_path / "w.csv", NEW)
        node.process.send_signal(signal.SIGHUP)
        eventually(lambda: node.log.read_text().count("is loaded") == 2)
        result = net.run()
    assert answer(result) == answer(run({"b": NEW})) != answer(BEFORE) and not result.warnings


@pytest.mark.slow
def test_sighup_during_a_nodes_imports_does_not_kill_it(tmp_path):
    program = """
import os, signal, sys
from starfdr.cli import main
def hang_up(event, details):
    if event == "import" and details[0] == "typer":
        os.kill(os.getpid(), signal.SIGHUP)
sys.addaudithook(hang_up)
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # Under nohup, it is inherited as ignored.
main()
"""

    def code(command):
        words = [sys.executable, "-c", program, command, "--help"]
        return subprocess.run(words, capture_output=True).returncode

    assert (code("node"), code("run")) == (0, -signal.SIGHUP)


def test_changed_rules_wait_for_a_restart_and_the_log_says_so(listening, caplog):
    listening.start(b={"d": {"values": OLD}})
    write_config(listening.folder, "b", d={"file": "b-d.csv", "allow": []})
    assert not listening.run("d").warnings and "b.toml has changed" in caplog.text
    listening.restart("b")
    with pytest.raises(starfdr.PolicyError, match="is closed"):
        listening.run("d")


def test_a_node_keeps_to_its_files_when_its_program_changes_folder(tmp_path, monkeypatch):
    (tmp_path / "other").mkdir()
    write_values(tmp_path / "w.csv", OLD)
    write_values(tmp_path / "other/w.csv", NEW)
    monkeypatch.chdir(tmp_path)
    with starfdr.serve("w.csv", name="b", allow="probe", out="out") as node:
        monkeypatch.chdir("other")
        result = run(node=node.address)
    assert answer(result) == answer(BEFORE) and (tmp_path / f"out/{result.run_id}.csv").exists()
