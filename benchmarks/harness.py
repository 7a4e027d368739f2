"""Timing side by side, and the processes and data that several benchmarks share."""

import gc
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from starfdr import Result
from starfdr.keywords import RunKeywords
from starfdr.local_nodes.sources import named_sources
from starfdr.runner import decide
from starfdr.simulation import model
from starfdr_center.methods import METHODS
from starfdr_common.kinds.registry import STOPS
from starfdr_common.kinds.signed import SIGNED

COMMAND = [sys.executable, "-m", "starfdr"]
SIGNED_METHODS = [name for name, method in METHODS.items() if SIGNED in method.takes]
Drawing: TypeAlias = Callable[[int, int], Any]  # From the nodes and their size to their values.


class Figure(NamedTuple):
    """One row of the printed table. `met` is None for a figure that has no target."""

    work: str
    measured: str
    target: str = ""
    met: bool | None = None


def at_most(times: float, work: str, ours: float, theirs: float) -> Figure:
    """Return a figure whose target is that ours takes at most `times` as long as theirs."""
    measured = f"{ours:.2f} s against {theirs:.2f} s: {ours / theirs:.2f}×"
    return Figure(work, measured, f"at most {times}×", ours <= times * theirs)


def faster(times: float, work: str, ours: float, theirs: float) -> Figure:
    """Return a figure whose target is that ours is at least `times` as fast as theirs."""
    measured = f"{ours:.2f} s against {theirs:.2f} s: {theirs / ours:.1f}× faster"
    return Figure(work, measured, f"{times}× faster", theirs >= times * ours)


class Server(NamedTuple):
    address: str
    pid: int

    def _bytes(self, field: str) -> int:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return 1024 * int(status.split(f"{field}:")[1].split()[0])

    def peak_bytes(self) -> int:
        return self._bytes("VmHWM")

    def reset_peak(self) -> int:
        """Reset the peak to the current resident bytes, and return those."""
        Path(f"/proc/{self.pid}/clear_refs").write_text("5")
        return self._bytes("VmRSS")


def run(sources: Any = None, **options: Any) -> Result:
    """Return a run's result. Every stop is accepted, as some data is meant to be unsuitable."""
    options.setdefault("accept", STOPS)
    return decide(named_sources(sources), RunKeywords(timeout=600, **options))


def side_by_side(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """Return each work's median seconds. They take turns, after one turn of warming up."""
    seconds: list[list[float]] = [[] for _ in works]
    for _ in range(1 + repeats):
        for timings, work in zip(seconds, works, strict=True):
            gc.collect()
            since = time.perf_counter()
            work()
            timings.append(time.perf_counter() - since)
    return [statistics.median(timings[1:]) for timings in seconds]


def draw(nodes: int, size: int, seed: int = 0) -> Any:
    """Draw statistics of shape (nodes, size) from the paper's model at mu = 2.5."""
    return model.draw_network(np.random.default_rng(seed), nodes, size, 2.5)[0][0]


def saved(folder: Path, nodes: int, size: int, how: Drawing = draw) -> list[Path]:
    """Draw each node's values, save them as .npy files, and return the paths."""
    paths = [folder / f"{size}-{number}.npy" for number in range(nodes)]
    for path, values in zip(paths, how(nodes, size), strict=True):
        np.save(path, values)
    return paths


@contextmanager
def started(words: Sequence[object]) -> Iterator[Server]:
    """Start a process, and yield it once it has printed a line that ends in an address."""
    full = list(map(str, words))
    with subprocess.Popen(full, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            assert process.stdout
            yield Server(process.stdout.readline().split()[-1].decode(), process.pid)
        finally:
            process.kill()


@contextmanager
def serving(*commands: Sequence[object]) -> Iterator[list[Server]]:
    """Start each starfdr command as a process that listens on loopback, and yield the servers."""
    with ExitStack() as stack:
        lines = ([*COMMAND, *words, "--listen", "127.0.0.1:0"] for words in commands)
        yield [stack.enter_context(started(line)) for line in lines]


@contextmanager
def running_nodes(paths: Sequence[Path], *flags: object) -> Iterator[list[str]]:
    """Start a node that allows every question for each file, and yield their addresses."""
    with serving(*(["node", path, "--allow", "all", *flags] for path in paths)) as servers:
        yield [server.address for server in servers]
