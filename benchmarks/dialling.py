"""Runs through a running center, whose nodes dial out. Each time is a client's whole call."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

import starfdr
from benchmarks.harness import COMMAND, Figure, draw, saved, serving, side_by_side, started

RELEASE = "a7fd828"
ROOT = Path(__file__).parents[1]

_RELEASED_RUN = """
import sys, numpy, starfdr
values = numpy.load(sys.argv[1])
print(starfdr.__file__, flush=True)
for _ in sys.stdin:
    print(starfdr.run(values, timeout=600).discoveries, flush=True)
"""


def _command(*words: object) -> str:
    done = subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True, check=True)
    return done.stdout.strip()


@contextmanager
def _consortium(folder: Path, paths: list[Path]) -> Iterator[starfdr.Client]:
    """A center from `init`, and a joined site with an audit log for each file."""
    hub = ["--state", folder / "hub"]
    _command("init", "localhost:1", *hub)
    with serving(["center", *hub]) as (center,), ExitStack() as nodes:
        _command("init", center.address.replace("127.0.0.1", "localhost"), *hub)
        _command("join", _command("invite", "ana", "--analyst", *hub), "--certs", folder / "ana")
        for path in paths:
            certs = ["--certs", folder / path.stem]
            _command("join", _command("invite", path.stem, *hub), *certs)
            nodes.enter_context(started([*COMMAND, "node", path, *certs]))
        yield starfdr.connect(certs=folder / "ana")


def ten_sites(folder: Path) -> Iterator[Figure]:
    from knockpy.knockoff_stats import data_dependent_threshhold

    paths = saved(folder, 10, 10**6)
    pooled = np.concatenate([np.load(path) for path in paths])
    knockpy = partial(data_dependent_threshhold, pooled, fdr=0.1)
    with _consortium(folder, paths) as client:
        results = [client.run()]  # The first also pays for each node's spare line.
        theirs, ours = side_by_side(knockpy, lambda: results.append(client.run()), repeats=9)
    assert {result.discoveries for result in results} == {np.count_nonzero(pooled >= knockpy())}
    yield Figure(
        "exact-bc on 10 joined sites of 10^6, over TLS with audit logs, against knockpy",
        f"{ours:.3f} s against {theirs:.2f} s: {theirs / ours:.0f}× faster",
        "40× faster",
        theirs >= 40 * ours,
    )
    wire = max((n.wire_bytes_up or 0) + (n.wire_bytes_down or 0) for r in results for n in r.nodes)
    yield Figure("its wire bytes a node, the worst run", f"{wire:,}", "2,000", wire <= 2000)


@contextmanager
def _crowd(folder: Path, nodes: int) -> Iterator[Callable[[], int | None]]:
    """A call that runs on so many nodes of 1,000, which share one process."""
    with (
        serving(["center", "--expect", nodes, "--state", folder / str(nodes)]) as (center,),
        started([sys.executable, "-m", "benchmarks.crowd", center.address, nodes, 1000]),
    ):
        yield lambda: starfdr.connect(center.address).run(timeout=600).discoveries


@contextmanager
def _release(folder: Path) -> Iterator[Callable[[], int | None]]:
    """A call of the release's `starfdr.run` on 1,000 nodes, in a process that has loaded them."""
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", RELEASE], stdout=subprocess.PIPE, check=True
    ).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    np.save(folder / "values.npy", draw(1000, 1000))
    homes = os.pathsep.join(["common", "node_service", "center_service"])
    with subprocess.Popen(
        [sys.executable, "-c", _RELEASED_RUN, "values.npy"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": homes},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        asks, answers = process.stdin, process.stdout
        assert asks and answers and Path(answers.readline()).is_relative_to(folder.resolve())

        def run() -> int:
            print(file=asks, flush=True)
            return int(answers.readline())

        yield run


def many_sites(folder: Path) -> Iterator[Figure]:
    with _release(folder) as old, _crowd(folder, 1000) as few, _crowd(folder, 5000) as many:
        assert old() == few()
        before, thousand, five_thousand = side_by_side(old, few, many, repeats=3)
    yield Figure(
        "exact-bc on 1,000 nodes of 1,000 that dial out, against the release's `starfdr.run`",
        f"{thousand:.2f} s against {before:.2f} s: {before / thousand:.1f}× faster",
        "3× faster",
        before >= 3 * thousand,
    )
    yield Figure(
        "5,000 such nodes, against 1,000",
        f"{five_thousand:.2f} s: {five_thousand / thousand:.1f}×",
        "at most 6×",
        five_thousand <= 6 * thousand,
    )
