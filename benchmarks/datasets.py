"""What named datasets cost a node: the time of its book, and the memory of many."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

import starfdr
from benchmarks.harness import COMMAND, Figure, draw, run, saved, serving, side_by_side, started

# The same node, with a book that is only in memory and files that are never looked at again.
_WITHOUT_BOOKKEEPING = """
import runpy
from starfdr_node.datasets import served, file_watch
from starfdr_node.records import journal
journal.Journal.append = lambda *_, **__: None
served.WatchedDataset.refresh = lambda *_, **__: None
file_watch.FileWatch.warn_of_a_change = lambda _: None
runpy.run_module("starfdr", run_name="__main__")
"""


def _site_file(path: Path, files: Sequence[Path]) -> Path:
    table = "[dataset.d{}]\nfile = '{}'\nallow = ['probe']\nlifetime_bits = 1_000_000_000\n"
    path.write_text("".join(table.format(*entry) for entry in enumerate(files)))
    return path


def bookkeeping(folder: Path) -> Iterator[Figure]:
    """Time runs with and without the book, at an alpha so small that few rows are written."""
    sites = [_site_file(path.with_suffix(".toml"), [path]) for path in saved(folder, 10, 10**6)]
    works = []
    with ExitStack() as stack:
        for side, command in enumerate([COMMAND, [sys.executable, "-c", _WITHOUT_BOOKKEEPING]]):
            (center,) = stack.enter_context(
                serving(["center", "--expect", len(sites), "--state", folder / f"center{side}"])
            )
            for site in sites:
                flags = ["--center", center.address, "--out", folder / f"{site.stem}-{side}"]
                stack.enter_context(started([*command, "node", "--config", site, *flags]))
            client = stack.enter_context(starfdr.connect(center.address))
            works.append(partial(client.run, dataset="d0", alpha=0.001))
        ours, without = side_by_side(*works, repeats=101)
    share = 1 - without / ours
    yield Figure(
        "the book's share of exact-bc on 10 sites of 10^6, against the same nodes without one",
        f"{ours:.3f} s against {without:.3f} s: {share:.0%}",
        "at most 20%",
        share <= 0.2,
    )


def many_datasets(folder: Path) -> Iterator[Figure]:
    """Compare a node's peak memory with 20 datasets and with one."""
    files = [folder / f"{number}.csv" for number in range(20)]
    for path, values in zip(files, draw(20, 10**4), strict=True):
        rows = np.column_stack([np.arange(len(values)), values])
        np.savetxt(path, rows, "rs%d,%.6f", header="id,W", comments="")
    counts, peaks = (1, 20), []
    for count in counts:
        site = _site_file(folder / f"{count}.toml", files[:count])
        with serving(["node", "--config", site, "--out", folder / site.stem]) as (node,):
            for number in range(20):
                run(node=node.address, dataset=f"d{number % count}")
            peaks.append(node.peak_bytes() / 1e6)
    yield Figure(
        "a node with 20 datasets of 10^4 rows with ids, against one with one, after 20 runs",
        f"{peaks[1]:.0f} MB against {peaks[0]:.0f} MB: {peaks[1] / peaks[0]:.2f}×",
        "at most 1.25×",
        peaks[1] <= 1.25 * peaks[0],
    )
