"""Peak resident memory, as Linux reports it for each process."""

import gzip
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from benchmarks.harness import (
    COMMAND,
    SIGNED_METHODS,
    Drawing,
    Figure,
    draw,
    run,
    running_nodes,
    saved,
    serving,
)

# A child starts with its parent's peak, so a small process stands between the two.
_PEAK_OF_COMMAND = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:]); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def node_memory(folder: Path) -> Iterator[Figure]:
    runs = [{"method": method, "at_least": 1} for method in SIGNED_METHODS]
    work = "a node of 10^7 from .npy, through every method with --out, above an idle node"
    yield bytes_a_value(folder, work, draw, [], runs)


def center_memory(folder: Path) -> Iterator[Figure]:
    yield growth_at_the_center(folder, "exact-bc", draw)


def bytes_a_value(
    folder: Path, work: str, how: Drawing, flags: Sequence[object], runs: Sequence[dict[str, Any]]
) -> Figure:
    """Measure a node's peak memory per statistic over these runs, above an idle node's."""
    files = [*saved(folder, 1, 10, how), *saved(folder, 1, 10**7, how)]
    nodes = (
        ["node", path, "--allow", "all", *flags, "--out", folder / path.stem] for path in files
    )
    with serving(*nodes) as (idle, busy):
        for options in runs:
            run(node=busy.address, **options)
        per_value = (busy.peak_bytes() - idle.peak_bytes()) / 10**7
    return Figure(work, f"{per_value:.0f} bytes a statistic", "at most 40", per_value <= 40)


def growth_at_the_center(folder: Path, method: str, how: Drawing, *flags: object) -> Figure:
    """Compare the center's peak memory with nodes of 10^7 values and of 10^4."""
    peaks = []
    for size in (10**4, 10**7):
        with running_nodes(saved(folder, 2, size, how), *flags) as addresses:
            nodes = [word for address in addresses for word in ("--node", address)]
            with serving(["center", *nodes, "--state", folder / str(size)]) as (center,):
                run(center=center.address, method=method)
                peaks.append(center.peak_bytes() / 1e6)
    return Figure(
        f"the center during {method}, nodes of 10^7 against nodes of 10^4",
        f"{peaks[1]:.0f} MB against {peaks[0]:.0f} MB: {peaks[1] / peaks[0]:.2f}×",
        "no growth (1.05×)",
        peaks[1] <= 1.05 * peaks[0],
    )


def _inspected(path: Path) -> tuple[float, str]:
    """Run `starfdr inspect`, and return its peak megabytes and its error output."""
    words = [sys.executable, "-c", _PEAK_OF_COMMAND, *COMMAND, "inspect", str(path)]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    return int(done.stdout.split()[-1]) * 1024 / 1e6, done.stderr


def bomb_memory(folder: Path) -> Iterator[Figure]:
    """Measure the memory that it takes to refuse a decompression bomb."""
    (small := folder / "small.gz").write_bytes(gzip.compress(b"W\n1\n"))
    idle, _ = _inspected(small)
    for limit, line in (("4 GiB", b"0" * 999 + b"\n"), ("200,000,000 rows", b"1.5\n")):
        member = gzip.compress(line * (10**7 // len(line)))
        (bomb := folder / "bomb.gz").write_bytes(member * (9_500_000 // len(member)))
        peak, error = _inspected(bomb)
        yield Figure(
            f"refusing a 9.5 MB gzip that expands past {limit}",
            f"{peak:.0f} MB, {peak / idle:.1f}× a file of one row",
            "under 500 MB",
            peak < 500 and limit in " ".join(error.split()),
        )
