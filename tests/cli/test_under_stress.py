"""A run at the edge of the machine's means ends cleanly, and its error names the cause."""

import errno
import gc
import os
import resource
import sqlite3
import sys
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import starfdr
from starfdr_center.run import runner
from starfdr_common.base import memory
from starfdr_common.kinds.subjects.methods import joint_model
from starfdr_common.kinds.subjects.stats import samplers
from starfdr_common.net import client as net_client
from starfdr_common.tables.formats import source
from support import eventually, network, run
from support.clock import AMPLE
from support.consortium import Consortium
from support.effects import pool, studies
from support.processes import cli, cli_json, closed_port
from support.sites import Sites
from support.tables import clinics

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and prlimit")

VALUES = network(1, 200)["n1"]


def test_a_fit_stops_once_its_run_has_timed_out(monkeypatch):
    steps, outcomes, has_begun, has_timed_out = [], [], threading.Event(), threading.Event()
    lasso, fit, wait = (
        samplers.coefficient_differences,
        joint_model._fitted,
        runner.loop.in_background,
    )

    def slow_lasso(gram_times, *more):
        def step(both):
            has_begun.set()
            has_timed_out.wait(AMPLE)
            steps.append(1)
            return gram_times(both)

        return lasso(step, *more)

    def watched_fit(*arguments):
        try:
            outcomes.append(fit(*arguments))
        except CancelledError as stopped:
            outcomes.append(stopped)
            raise

    class DeadlineInTheLasso:
        def __init__(self, work):
            wait(work)

        def result(self, seconds):
            has_begun.wait(AMPLE)
            raise TimeoutError

    monkeypatch.setattr(samplers, "coefficient_differences", slow_lasso)
    monkeypatch.setattr(joint_model, "_fitted", watched_fit)
    monkeypatch.setattr(runner, "loop", type("loop", (), {"in_background": DeadlineInTheLasso}))
    with pytest.raises(starfdr.RunError, match="Raise --timeout"):
        run(clinics()[0], outcome="y", timeout=AMPLE)
    has_timed_out.set()
    (outcome,) = eventually(lambda: outcomes)
    assert isinstance(outcome, CancelledError) and len(steps) == 1


def connections_to(address):
    """This process's own ends of them."""
    port, own = f":{int(address.rpartition(':')[2]):04X}", set()
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(FileNotFoundError):  # It was closed meanwhile.
            own.add(descriptor.readlink().name.removeprefix("socket:[").rstrip("]"))
    tables = [path.read_text().splitlines()[1:] for path in Path("/proc/net").glob("tcp*")]
    lines = [line.split() for table in tables for line in table]
    return [line for line in lines if line[2].endswith(port) and line[9] in own]


@pytest.fixture
def no_collections():
    gc.disable()
    yield
    gc.enable()


def test_calls_in_a_loop_hang_up(tmp_path, monkeypatch, no_collections):
    monkeypatch.setattr(net_client, "KEPT_SECONDS", AMPLE)
    with Consortium(tmp_path) as net:
        net.start(node=f"a={(listening := closed_port())}")
        net.site("a", VALUES, listen=listening)
        ana = {"certs": net.join("ana", "client")}
        with starfdr.connect(**ana) as client:
            assert client.runs() == [] and len(connections_to(net.listen)) == 1
        for _ in range(3):
            name = starfdr.run(timeout=AMPLE, **ana).run_id
            assert starfdr.runs(**ana)[0].run_id == name and starfdr.status(**ana)
            assert starfdr.get_run(name, **ana).complete and starfdr.resume(name, **ana).complete
            assert starfdr.connect(**ana).runs()
            with pytest.raises(starfdr.BudgetError):
                starfdr.run(budget_bits=1, timeout=AMPLE, **ana)
            with pytest.raises(starfdr.InputError, match="There is no run"):
                starfdr.get_run("0" * 16, **ana)
        eventually(lambda: not connections_to(net.listen))


@pytest.mark.parametrize("name", ["joined.json", "format.json", "key.pem"])
def test_too_many_open_files_are_not_called_damage(tmp_path, monkeypatch, name):
    def read_bytes(path):
        if path.name == name:
            raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))
        return usual(path)

    with Consortium(tmp_path) as net:
        net.start()
        ana, usual = net.join("ana", "client"), Path.read_bytes
        with monkeypatch.context() as patch, pytest.raises(starfdr.InputError, match="ulimit -n"):
            patch.setattr(Path, "read_bytes", read_bytes)
            starfdr.runs(certs=ana)


@pytest.mark.parametrize(
    ("table", "column", "options"),
    [
        ("runs", "shared", {"method": "meta-analysis"}),
        ("runs", "result", {"method": "meta-analysis"}),
        ("runs", "shared", {"method": "meta-bc", "q_values": True}),
        ("found", "discoveries", {"dataset": "d"}),
    ],
)
def test_a_flipped_bit_in_a_stored_run_is_noticed(tmp_path, table, column, options):
    state = tmp_path / "center"
    if table == "found":
        with Sites(tmp_path).start(a={"d": {"values": VALUES, "share_discoveries": True}}) as sites:
            name = sites.run(**options).run_id
    else:
        data = network() if options["method"] == "meta-bc" else studies(3, 300, signals=0.3)
        name = run(data, state=state, **options).run_id
    assert cli_json("runs", name, "--state", state)["discoveries"]
    with closing(sqlite3.connect(state / "runs.sqlite")) as db:
        (stored,) = db.execute(f"SELECT CAST({column} AS BLOB) FROM {table}").fetchone()
        for at in np.linspace(0, len(stored) - 1, 12, dtype=int):
            flipped = stored[:at] + bytes([stored[at] ^ 1]) + stored[at + 1 :]
            with db:
                db.execute(f"UPDATE {table} SET {column} = ?", (flipped,))
            assert "is damaged" in cli("runs", name, "--state", state, code=3).stderr


def test_a_run_that_fails_on_a_full_disk_is_listed_as_failed(processes):
    node = processes.node("a", VALUES)
    center, unlimited = processes.center([node.address]), resource.RLIM_INFINITY
    with starfdr.connect(center.address) as client, ThreadPoolExecutor(1) as pool:
        node.pause()
        running = pool.submit(client.run, timeout=AMPLE)
        assert eventually(client.runs)[0].status == "running"
        resource.prlimit(center.process.pid, resource.RLIMIT_FSIZE, (0, unlimited))
        node.resume()
        with pytest.raises(starfdr.RunError, match="Check the disk"):
            running.result()
        for (entry,) in (client.runs(), starfdr.runs(state=center.out)):
            assert entry.status == "failed" and "could not write" in entry.summary
        resource.prlimit(center.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        assert client.run(timeout=AMPLE).complete and not list(center.out.glob("*.failed"))
        assert client.runs()[1] == entry


@pytest.mark.slow
def test_too_little_address_space_is_named_and_enough_is_used(tmp_path):
    (tmp_path / "small.csv").write_text("W\n" + "1.5\n" * 20 + "-1\n")
    (tmp_path / "large.csv").write_text("W\n" + "1.2345678901234\n" * 8_000_000)

    def under(megabytes, name, code):
        return cli("run", name, cwd=tmp_path, code=code, ulimits=[f"-v {megabytes}000"])

    assert "needs at least 1,000 MB" in under(400, "small.csv", 2).stderr
    assert "20 discoveries" in under(1000, "small.csv", 0).stdout
    said = " ".join(under(1000, "large.csv", 2).stderr.split())
    assert "large.csv: it needs about 1,018 MB of memory, and `ulimit -v` leaves" in said


@pytest.mark.parametrize("name", ["w.csv", "w.npy", "w.parquet"])
def test_a_table_past_a_containers_limit_is_refused_before_it_is_read(tmp_path, monkeypatch, name):
    table = pl.DataFrame({"W": VALUES})
    table.write_csv(tmp_path / "w.csv"), table.write_parquet(tmp_path / "w.parquet")
    np.save(tmp_path / "w.npy", VALUES)
    monkeypatch.setattr(memory, "CONTAINER_LIMITS", [tmp_path / "memory.max"])
    (tmp_path / "memory.max").write_text("max\n")
    assert run([tmp_path / name]).discoveries
    (tmp_path / "memory.max").write_text("1000000\n")
    with pytest.raises(starfdr.InputError, match="memory, and the container's limit leaves"):
        run([tmp_path / name])


@pytest.mark.parametrize("failure", [MemoryError(), OSError(errno.ENOMEM, "Cannot allocate")])
@pytest.mark.parametrize("name", ["w.csv", "w.npy"])
def test_a_failed_allocation_is_not_blamed_on_the_file(tmp_path, monkeypatch, name, failure):
    def fail(*_, **__):
        raise failure

    pl.DataFrame({"W": VALUES}).write_csv(tmp_path / "w.csv")
    np.save(tmp_path / "w.npy", VALUES)
    monkeypatch.setattr(source, "check_text", fail)
    monkeypatch.setattr(np.lib.format, "read_array", fail)
    with pytest.raises(starfdr.InputError, match="does not fit in the memory"):
        run([tmp_path / name])


def with_ids_of(length, rows):
    ids = pl.int_range(rows, eager=True).cast(pl.String).str.pad_start(length, "x")
    return pl.DataFrame({"id": ids, "z": np.random.default_rng(0).normal(1, 1, rows)})


def test_ids_that_are_too_long_to_send_stop_their_node_with_the_limit():
    table = with_ids_of(400, 100_000)
    with pytest.raises(starfdr.InputError, match=r"take 400 bytes a row.*limit is 190"):
        starfdr.serve(table, allow="effects")
    assert pool([table]).hypotheses == 100_000


@pytest.mark.parametrize(("length", "rows"), [(400, 79_000), (190, 200_000)])
def test_ids_within_the_limit_are_sent(length, rows):
    with starfdr.serve(with_ids_of(length, rows), allow="effects") as node:
        assert run(node=node.address, timeout=AMPLE).hypotheses == rows
