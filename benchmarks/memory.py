"""Peak resident memory, as Linux reports it for each process."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, run, running_nodes, saved, serving
from starfdr_center.methods import METHODS


def node_memory(folder: Path) -> Iterator[Figure]:
    files = [*saved(folder, 1, 10), *saved(folder, 1, 10**7)]
    flags = ["--allow", "raw", "--out"]
    with serving(*(["node", path, *flags, folder / path.stem] for path in files)) as (idle, busy):
        for method in METHODS:
            run(node=busy.address, method=method)
        each = (busy.peak_bytes() - idle.peak_bytes()) / 10**7
    yield Figure(
        "a node of 10^7 from .npy, through every method with --out, above an idle node",
        f"{each:.0f} bytes a statistic",
        "at most 40",
        each <= 40,
    )


def center_memory(folder: Path) -> Iterator[Figure]:
    peaks = []
    for size in (10**4, 10**7):
        with running_nodes(saved(folder, 2, size)) as addresses:
            nodes = [word for address in addresses for word in ("--node", address)]
            with serving(["center", *nodes, "--state", folder / str(size)]) as (center,):
                run(center=center.address)
                peaks.append(center.peak_bytes() / 1e6)
    yield Figure(
        "the center during exact-bc, nodes of 10^7 against nodes of 10^4",
        f"{peaks[1]:.0f} MB against {peaks[0]:.0f} MB: {peaks[1] / peaks[0]:.2f}×",
        "no growth (1.05×)",
        peaks[1] <= 1.05 * peaks[0],
    )
