"""Thousands of nodes that dial a running center. Each time is a client's whole call."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import starfdr
from benchmarks.harness import Figure, draw, serving, side_by_side, started

RELEASE = "a7fd828"
ROOT = Path(__file__).parents[1]

_RELEASED_RUN = """
import sys, numpy, starfdr
values = numpy.load(sys.argv[1])
print(starfdr.__file__, flush=True)
for _ in sys.stdin:
    print(starfdr.run(values, timeout=600).discoveries, flush=True)
"""


@contextmanager
def _crowd(folder: Path, nodes: int) -> Iterator[Callable[[], int | None]]:
    """Yield a call that runs on so many nodes of 1,000 statistics, all in one process."""
    with (
        serving(["center", "--expect", nodes, "--state", folder / str(nodes)]) as (center,),
        started([sys.executable, "-m", "benchmarks.crowd", center.address, nodes, 1000]),
    ):
        yield lambda: starfdr.connect(center.address).run(timeout=600).discoveries


@contextmanager
def _release(folder: Path) -> Iterator[Callable[[], int | None]]:
    """Yield a call of the release's `starfdr.run` on 1,000 nodes, in a process of its own.

    The process loads the data first, so that is not timed.
    """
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
    """Time 1,000 dialling nodes against the release, and 5,000 against 1,000."""
    with _release(folder) as old, _crowd(folder, 1000) as few, _crowd(folder, 5000) as many:
        assert old() == few()
        before, thousand, five_thousand = side_by_side(old, few, many, repeats=3)
    yield Figure(
        "exact-bc on 1,000 nodes of 1,000 that dial out, against the release's `starfdr.run`",
        f"{thousand:.2f} s against {before:.2f} s: {before / thousand:.1f}× faster",
        "2× faster",
        before >= 2 * thousand,
    )
    yield Figure(
        "5,000 such nodes, against 1,000",
        f"{five_thousand:.2f} s: {five_thousand / thousand:.1f}×",
        "at most 8×",
        five_thousand <= 8 * thousand,
    )
