"""Forked workers, whose parent has already made runs. The parent is a process of its own."""

import json
import subprocess
import sys

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("forks")]

PROGRAM = """
import json, multiprocessing, os, sys
import starfdr

VALUES = [*range(1, 13), -0.5]
open("w.csv", "w").write("id,W\\n" + "".join(f"g{n},{w}\\n" for n, w in enumerate(VALUES)))

def found(source, **options):
    rounds = []
    result = starfdr.run([source], on_round=rounds.append, **options)
    assert len(rounds) == result.rounds
    return result

def attempt(name):
    try:
        return WORK[name]()
    except starfdr.StarfdrError as error:
        return f"{type(error).__name__}: {error}"

class OwnPath:
    def __fspath__(self):
        return "w.csv"

class OwnList(list):
    pass

def piped():
    reader, writer = os.pipe()
    os.write(writer, open("w.csv", "rb").read())
    os.close(writer)
    return f"/dev/fd/{reader}"

WORK = {
    "own path": lambda: found(OwnPath()),
    "own list": lambda: found(OwnList(VALUES)),
    "pipe": lambda: found(piped()),
    "generated ids": lambda: found(
        "w.csv", method="averaged-bc", hypotheses=(f"g{n}" for n in range(13))
    ),
    "array in memory": lambda: found(VALUES, transport="memory"),
    "array over gRPC": lambda: found(VALUES),
    "file in memory": lambda: found("w.csv", transport="memory", method="averaged-bc"),
    "file over gRPC": lambda: found("w.csv", output="found.csv"),
    "missing column": lambda: found("w.csv", transport="memory", column="V"),
    "running node": lambda: starfdr.run(node=node.address),
    "polars frame": lambda: found(frame, transport="memory"),
    "serve": lambda: starfdr.serve(VALUES, allow="probe"),
    "client": lambda: starfdr.connect(node.address).runs(),
}
if sys.argv[1] == "everything":
    import polars
    frame = polars.DataFrame({"W": VALUES}, strict=False)
    node = starfdr.serve(VALUES, allow="probe")
    found("w.csv")
elif sys.argv[1] == "own polars":
    import polars
    polars.read_csv("w.csv").sort("W")
    WORK = {name: WORK[name] for name in ("file in memory", "file over gRPC")}
elif sys.argv[1] == "imported polars":
    import polars
    WORK = {"polars frame": lambda: found(polars.read_csv("w.csv"))}
else:
    found(VALUES, transport="memory")
    WORK = {name: WORK[name] for name in ("array in memory", "array over gRPC")}
with multiprocessing.get_context("fork").Pool(2) as pool:
    answers = dict(zip(WORK, pool.map(attempt, WORK, chunksize=1)))
answers["the parent afterwards"] = found(VALUES)
print(json.dumps({name: getattr(a, "discoveries", a) for name, a in answers.items()}))
"""


def answers_after(parents_work, folder):
    command = [sys.executable, "-c", PROGRAM, parents_work]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return json.loads(done.stdout)


def test_after_a_run_in_memory_both_transports_work(tmp_path):
    assert list(answers_after("memory", tmp_path).values()) == [12] * 3


def test_after_grpc_and_polars_runs_work_and_the_rest_names_spawn(tmp_path):
    answers = answers_after("everything", tmp_path)
    for name in ("polars frame", "serve", "client", "own list", "pipe"):
        assert "spawn" in answers.pop(name)
    assert answers.pop("missing column").startswith("InputError: w.csv")
    assert list(answers.values()) == [12] * 8
    assert len((tmp_path / "found.csv").read_text().splitlines()) == 13


def test_polars_that_only_the_users_own_program_has_used_hangs_nothing(tmp_path):
    assert list(answers_after("own polars", tmp_path).values()) == [12] * 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux names a process's threads")
def test_polars_that_was_only_imported_still_works(tmp_path):
    assert list(answers_after("imported polars", tmp_path).values()) == [12] * 2
