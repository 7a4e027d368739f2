"""meta-analysis on five sites with 0.1% signals, 5% missing rows and half of the alleles swapped.

The peer is PLINK 1.9's --meta-analysis, which must be on the path as plink1.9.
"""

import gzip
import os
import shutil
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtr
from scipy.stats import false_discovery_control

from benchmarks.harness import COMMAND, Figure, Server, faster, side_by_side
from benchmarks.jobs import consortium
from starfdr import Result
from starfdr_common.base.parallel import parallel_map

SITES, MANY_SITES, SIZE, LARGE = 5, 20, 10**6, 10**7
ALPHA = 0.05
_PAIRS = ["AG", "CT", "GA", "TC", "AC", "GT", "AT", "CG"]


def studies(
    folder: Path,
    size: int,
    missing: float = 0.05,
    sites: int = SITES,
    *,
    with_frequencies: bool = False,
) -> list[Path]:
    """Write each site's table of variants, and return the paths.

    The rows are in genome order, the ids in no order, and the columns have PLINK's names.
    """
    rng = np.random.default_rng(0)
    pairs = pl.Series(_PAIRS).gather(rng.integers(len(_PAIRS), size=size))
    first, second = pairs.str.head(1), pairs.str.tail(1)
    variants = pl.DataFrame(
        {
            "CHR": 1 + np.arange(size) * 22 // size,
            "BP": rng.integers(1, 2 * 10**8 * 22 // size, size).cumsum() % (2 * 10**8) + 1,
            "SNP": "rs" + pl.Series(rng.choice(10**8, size, replace=False)).cast(pl.String),
        }
    )
    frequencies = rng.uniform(0.01, 0.5, size)
    spread = 1 / np.sqrt(2 * frequencies * (1 - frequencies))
    effects = (rng.random(size) < 0.001) * rng.choice([-0.025, 0.025], size) * spread
    paths = [folder / f"{size}-{site}.tsv" for site in range(sites)]
    for site, path in enumerate(paths):
        errors = spread / np.sqrt(5000 * (site + 2)) * rng.uniform(0.95, 1.05, size)
        is_swapped = rng.random(size) < 0.5
        estimates = np.where(is_swapped, -1, 1) * rng.normal(effects, errors)
        table = variants.with_columns(
            A1=second.zip_with(pl.Series(is_swapped), first),
            A2=first.zip_with(pl.Series(is_swapped), second),
            BETA=pl.Series(estimates).round_sig_figs(5),
            SE=pl.Series(errors).round_sig_figs(5),
            P=pl.Series(2 * ndtr(-np.abs(estimates / errors))).round_sig_figs(4),
        )
        if with_frequencies:
            table = table.with_columns(EAF=np.abs(is_swapped - frequencies).round(4))
        table.filter(rng.random(size) >= missing).write_csv(path, separator="\t")
    return paths


def _quietly(words: Sequence[object]) -> None:
    subprocess.run(list(map(str, words)), capture_output=True, check=True)


def _plink(paths: Sequence[Path], folder: Path) -> None:
    if not shutil.which("plink1.9"):
        raise SystemExit("This benchmark needs plink1.9, which is a package of Debian's.")
    analysis = ["--meta-analysis", *paths, "+", "qt", "report-all"]
    _quietly(["plink1.9", *analysis, "--out", folder / "plink"])


def _pooled_answer(paths: Sequence[Path]) -> set[str]:
    """Return the discoveries of a plain inverse-variance meta-analysis with BH, as a check."""
    rows = pl.concat(pl.read_csv(path, separator="\t") for path in paths)
    aligned = pl.when(pl.col("A1") < pl.col("A2")).then("BETA").otherwise(-pl.col("BETA"))
    weights = pl.col("SE") ** -2
    pooled = rows.group_by("SNP").agg(z=(weights * aligned).sum() / weights.sum().sqrt())
    q_values = false_discovery_control(2 * ndtr(-pooled["z"].abs().to_numpy()))
    return set(pooled["SNP"].filter(q_values <= ALPHA))


def _from_files(paths: Sequence[Path], output: Path, *flags: str) -> list[object]:
    method = ["--method", "meta-analysis", "--alpha", ALPHA, "--timeout", 600]
    return [*COMMAND, "run", *paths, *method, "--output", output, *flags]


def _gzipped(path: Path) -> Path:
    (packed := path.with_suffix(".tsv.gz")).write_bytes(gzip.compress(path.read_bytes(), 6))
    return packed


def effect_files(folder: Path) -> Iterator[Figure]:
    """Time `starfdr run` on files against PLINK, and compare its memory for 5 and for 20."""
    many = studies(folder, SIZE, sites=MANY_SITES)
    paths, found, whole = many[:SITES], folder / "found.csv", folder / "all.csv"
    theirs, ours = side_by_side(
        partial(_plink, paths, folder), partial(_quietly, _from_files(paths, found))
    )
    expected = _pooled_answer(paths)
    assert set(pl.read_csv(found)["id"]) == expected
    work = f"5 text files of 10^6 variants to {len(expected):,} discoveries, against PLINK"
    yield faster(3.5, work, ours, theirs)

    packed = list(parallel_map(_gzipped, paths))
    theirs, ours = side_by_side(
        partial(_plink, packed, folder), partial(_quietly, _from_files(packed, whole, "--all-rows"))
    )
    yield faster(2, "the same from gzipped files, with --all-rows", ours, theirs)

    few, more = (_middle_usage(_from_files(files, found)) for files in (paths, many))
    times = more.peak_bytes / few.peak_bytes
    measured = f"{more.peak_bytes / 1e9:.2f} GB against {few.peak_bytes / 1e9:.2f} GB: {times:.2f}×"
    yield Figure("the memory for 20 text files, against 5", measured, "at most 1.5×", times <= 1.5)
    yield Figure("the time for those 20", f"{more.seconds:.1f} s")
    usage = _middle_usage(_from_files(studies(folder, SIZE, with_frequencies=True), found))
    yield Figure("the time for 5 that have allele frequencies too", f"{usage.seconds:.2f} s")


def open_sites(paths: Sequence[Path]) -> dict[str, list[object]]:
    return {path.stem: [path, "--allow", "effects"] for path in paths}


def _bits_a_variant(result: Result) -> float:
    """Return the message bits per row, both ways, at the site where they are highest."""
    return max(8 * (n.message_bytes_up + n.message_bytes_down) / n.size for n in result.nodes)


def effect_sites(folder: Path) -> Iterator[Figure]:
    """Time a running consortium against PLINK, and count its bits."""
    paths = studies(folder, SIZE)
    with consortium(folder, open_sites(paths)) as (client, _):
        run = partial(client.run, alpha=ALPHA, output=folder / "found.csv", timeout=600)
        first, results = run(), []
        plink = partial(_plink, paths, folder)
        theirs, ours = side_by_side(plink, lambda: results.append(run()))
        others = {"--alpha 0.1": run(alpha=0.1), "--p-below 5e-8": run(p_below=5e-8)}
        others |= {
            "--model stouffer": run(model="stouffer"),
            "--adjust storey": run(adjust="storey"),
        }
    assert set(results[-1].ids or ()) == _pooled_answer(paths)
    yield faster(6, "5 joined sites of 10^6 whose ids are known, against PLINK", ours, theirs)
    bits = max(map(_bits_a_variant, results))
    measured = f"{bits:.1f} in {results[-1].rounds} rounds"
    yield Figure("its message bits a variant and site, both ways", measured, "9", bits <= 9)
    for flags, result in others.items():
        yield Figure(f"the same with {flags}", f"{_bits_a_variant(result):.1f}")
    measured = f"{first.seconds:.2f} s, {_bits_a_variant(first):.0f} bits"
    yield Figure("the first run, which draws the ids", measured)


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int


def _usage_of(words: Sequence[object]) -> Usage:
    """Run a command, and return its time and peak memory."""
    since, nowhere = time.perf_counter(), subprocess.DEVNULL
    with subprocess.Popen(list(map(str, words)), stdout=nowhere, stderr=nowhere) as process:
        while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            with suppress(IndexError):  # It has just ended.
                peak = Server("", process.pid).peak_bytes()
            time.sleep(0.02)
    assert process.returncode == 0
    return Usage(time.perf_counter() - since, peak)


def _middle_usage(words: Sequence[object]) -> Usage:
    """Return the median time and the median peak of three runs."""
    seconds, peaks = zip(*(_usage_of(words) for _ in range(3)), strict=True)
    return Usage(sorted(seconds)[1], sorted(peaks)[1])


def _usages(folder: Path, size: int) -> dict[str, Usage]:
    """Measure each way to run. A time is the median of three, except that of the first run."""
    paths = studies(folder, size)
    command = _from_files(paths, folder / "found.csv")
    found = {"from files": _middle_usage(command)}
    with consortium(folder, open_sites(paths)) as (client, center):
        seconds = []
        for _ in range(4):
            since = time.perf_counter()
            client.run(alpha=ALPHA, output=folder / "found.csv", timeout=600)
            seconds.append(time.perf_counter() - since)
        found["at a center, the first run"] = Usage(seconds[0], center.peak_bytes())
        found["at a center, later runs"] = Usage(sorted(seconds[1:])[1], center.peak_bytes())
        since, whole = time.perf_counter(), folder / "all.csv"
        result = client.run(alpha=ALPHA, all_rows=True, output=whole, timeout=600)
        found["at a center, --all-rows"] = Usage(time.perf_counter() - since, center.peak_bytes())
        assert pl.scan_csv(whole).select(pl.len()).collect().item() == result.hypotheses
    return found


def effect_growth(folder: Path) -> Iterator[Figure]:
    """Compare the time and memory at 10^7 variants with those at 10^6."""
    for size in (SIZE, LARGE):
        (folder / str(size)).mkdir()
    small, large = (_usages(folder / str(size), size) for size in (SIZE, LARGE))
    for way, (before, after) in {way: (small[way], large[way]) for way in small}.items():
        times = after.seconds / before.seconds
        measured = f"{after.seconds:.1f} s against {before.seconds:.2f} s: {times:.1f}×"
        yield Figure(f"10^7 variants against 10^6, {way}", measured, "at most 13×", times <= 13)
        if way.endswith("first run"):  # The peak is that of all runs.
            continue
        times = after.peak_bytes / before.peak_bytes
        measured = f"{after.peak_bytes / 1e9:.2f} GB against {before.peak_bytes / 1e9:.2f} GB"
        yield Figure("its memory", f"{measured}: {times:.1f}×", "at most 13×", times <= 13)
    peak = large["from files"].peak_bytes
    yield Figure("5 files of 10^7", f"{peak / 1e9:.2f} GB", "3 GB", peak < 3e9)
    peak = large["at a center, later runs"].peak_bytes
    yield Figure("the center, with 5 sites of 10^7", f"{peak / 1e9:.2f} GB", "4 GB", peak < 4e9)
