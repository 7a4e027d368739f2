"""The whole job as people run it: exact-bc on ten sites of 10^6, with its discoveries written."""

import subprocess
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import starfdr
from benchmarks.harness import (
    COMMAND,
    Figure,
    Server,
    at_most,
    faster,
    saved,
    serving,
    side_by_side,
    started,
)

SITES, SIZE = 10, 10**6


def output_of(*words: object) -> str:
    """Run a starfdr command, and return what it printed."""
    done = subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True, check=True)
    return done.stdout.strip()


@contextmanager
def joined(folder: Path, names: Iterable[str]) -> Iterator[tuple[starfdr.Client, Server]]:
    """Yield an analyst's client and a center that these sites have joined. No node runs yet."""
    hub = ["--state", folder / "hub"]
    output_of("init", "localhost:1", *hub)
    with serving(["center", *hub]) as (center,):
        output_of("init", center.address.replace("127.0.0.1", "localhost"), *hub)
        output_of("join", output_of("invite", "ana", "--analyst", *hub), "--certs", folder / "ana")
        for name in names:
            output_of("join", output_of("invite", name, *hub), "--certs", folder / name)
        with starfdr.connect(certs=folder / "ana") as client:
            yield client, center


@contextmanager
def nodes_of(folder: Path, sites: Mapping[str, Sequence[object]]) -> Iterator[None]:
    """Run the nodes of joined sites. `sites` maps each name to the arguments for its data."""
    with ExitStack() as nodes:
        for name, data in sites.items():
            folders = ["--certs", folder / name, "--out", folder / f"{name}-results"]
            nodes.enter_context(started([*COMMAND, "node", *data, *folders]))
        yield


@contextmanager
def consortium(
    folder: Path, sites: Mapping[str, Sequence[object]]
) -> Iterator[tuple[starfdr.Client, Server]]:
    """Set up a consortium as in the tutorial, and yield an analyst's client and the center."""
    with joined(folder, sites) as parties, nodes_of(folder, sites):
        yield parties


def _knockpy(paths: Sequence[Path]) -> tuple[Callable[[], float], list[int]]:
    """Return a call of knockpy's threshold on the pooled array, and the indices it selects."""
    from knockpy.knockoff_stats import data_dependent_threshhold

    pooled = np.concatenate([np.load(path) for path in paths])
    call = partial(data_dependent_threshhold, pooled, fdr=0.1)
    return call, np.flatnonzero(pooled >= call()).tolist()


def pooled_places(paths: Sequence[Path], written: Sequence[Path]) -> list[int]:
    """Return the indices in the pooled array of the discoveries in the `written` files."""
    firsts = {path.stem: at * SIZE for at, path in enumerate(paths)}
    rows = pl.concat(map(pl.read_csv, written))
    return (rows["node"].replace_strict(firsts) + rows["id"] - 1).to_list()


def ten_sites(folder: Path) -> Iterator[Figure]:
    """Time a running consortium against knockpy, and count its wire bytes."""
    paths = saved(folder, SITES, SIZE)
    knockpy, selected = _knockpy(paths)
    with consortium(folder, {path.stem: [path, "--allow", "probe"] for path in paths}) as (
        client,
        _,
    ):
        results = [first := client.run()]
        theirs, ours = side_by_side(knockpy, lambda: results.append(client.run()), repeats=9)
    written = [folder / f"{path.stem}-results/{results[-1].run_id}.csv" for path in paths]
    assert pooled_places(paths, written) == selected
    work = f"10 joined sites of 10^6 write {len(selected):,} discoveries, against knockpy"
    yield faster(8, work, ours, theirs)
    yield Figure("the first run after their start, at the center", f"{first.seconds:.2f} s")
    wire = max((n.wire_bytes_up or 0) + (n.wire_bytes_down or 0) for r in results for n in r.nodes)
    yield Figure("its wire bytes a node, the worst run", f"{wire:,}", "2,200", wire <= 2200)


def ten_files(folder: Path) -> Iterator[Figure]:
    """Time `starfdr run` on files against knockpy."""
    paths, found = saved(folder, SITES, SIZE), folder / "found.csv"
    knockpy, selected = _knockpy(paths)
    command = partial(output_of, "run", *paths, "--output", found)
    theirs, ours = side_by_side(knockpy, command, repeats=9)
    assert pooled_places(paths, [found]) == selected
    work = "`starfdr run --output` on ten .npy files, the whole process, against knockpy"
    yield faster(1.8, work, ours, theirs)


def _site_file(path: Path, first: int) -> Path:
    """Write a config that offers the statistics as four datasets, each with one option at most."""
    table, config = path.with_suffix(".parquet"), path.with_suffix(".toml")
    row = pl.int_range(pl.len())
    texts = {"variant": pl.format("rs{}", 97 * row + first), "gene": pl.format("GENE{}", row // 50)}
    frame = pl.DataFrame({"W": np.load(path)}).with_columns(**texts)
    frame.write_parquet(table)
    frame.drop("variant").write_parquet(nameless := path.with_suffix(".kept.parquet"))
    datasets = {
        "plain": f"file = '{path}'",
        "ids": f"file = '{table}'\nid = 'variant'",
        "kept": f"file = '{nameless}'\nkeep = 'gene'",
        "shared": f"file = '{path}'\nshare_discoveries = true",
    }
    config.write_text(
        "".join(f"[dataset.{name}]\nallow = ['probe']\n{keys}\n" for name, keys in datasets.items())
    )
    return config


def site_options(folder: Path) -> Iterator[Figure]:
    """Time a run with each option of a site against one with none."""
    paths = enumerate(saved(folder, SITES, SIZE))
    sites = {path.stem: ["--config", _site_file(path, at)] for at, path in paths}
    with consortium(folder, sites) as (client, _):
        assert len(client.run(dataset="shared").shared_by) == SITES
        plain = partial(client.run, dataset="plain")
        options = {
            "text ids": partial(client.run, dataset="ids"),
            "--keep": partial(client.run, dataset="kept"),
            "--q-values": partial(client.run, dataset="plain", q_values=True),
            "share_discoveries": partial(client.run, dataset="shared"),
        }
        written = partial(client.run, dataset="shared", output=folder / "found.csv")
        bare, saved_too, *times = side_by_side(plain, written, *options.values(), repeats=15)
    for option, seconds in zip(options, times, strict=True):
        yield at_most(2, f"10 joined sites of 10^6 with {option}, against none", seconds, bare)
    measured = f"{saved_too:.2f} s against {bare:.2f} s: {saved_too / bare:.2f}×"
    yield Figure("the same, and the analyst writes the lists as CSV", measured)
