"""joint-knockoffs: its power and its FDR, and the whole job against knockpy on the pooled rows."""

import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import polars as pl

from benchmarks.harness import COMMAND, Figure, faster, run, side_by_side
from starfdr.simulation.tables import draw_tables
from starfdr_common.base.arrays import Floats

_ALPHA, _TRIALS = 0.1, 400
Change = Callable[[int, Floats, np.random.Generator], None]  # To one site's table, by its place.


def _noisier(site: int, table: Floats, rng: np.random.Generator) -> None:
    table[:, -1] += (site == 0) * 3 * rng.standard_normal(len(table))


def _scores(
    sites: int, rows: int, change: Change = lambda *_: None, **options: Any
) -> tuple[str, float, bool]:
    """Return the rates in words, the power, and whether FDR ≤ alpha within its standard error."""
    rng, false, found = np.random.default_rng(0), [], []
    for _ in range(_TRIALS):
        tables, matters = draw_tables(rng, sites, rows)
        for site, table in enumerate(tables):
            change(site, table, rng)
        ids = run(tables, outcome=81, alpha=_ALPHA, transport="memory", **options).ids or []
        true = sum(matters[int(name) - 1] for name in ids)
        false.append((len(ids) - true) / max(len(ids), 1))
        found.append(true / matters.sum())
    fdr, error, power = np.mean(false), np.std(false) / np.sqrt(_TRIALS), float(np.mean(found))
    return f"power {power:.3f}, FDR {fdr:.3f} ± {error:.3f}", power, bool(fdr - error <= _ALPHA)


def table_power(folder: Path) -> Iterator[Figure]:
    for sites, rows, least in ((5, 200, 0.72), (10, 60, 0.68)):
        words, power, holds = _scores(sites, rows)
        target = f"power {least}, FDR {_ALPHA}"
        yield Figure(
            f"joint-knockoffs, {sites} sites of {rows}", words, target, holds and power >= least
        )
    yield Figure("5 sites of 200, with --draws 25", _scores(5, 200, draws=25)[0])
    yield Figure("5 of 200, one with ten times the variance", _scores(5, 200, _noisier)[0])
    yield Figure("5 of 200, by meta-bc on each site's own W", _scores(5, 200, method="meta-bc")[0])


def _saved(folder: Path, rows: int) -> list[Path]:
    tables, _ = draw_tables(np.random.default_rng(0), 5, rows, features=300, signals=60)
    paths = [folder / f"{rows}-{site}.csv" for site in range(len(tables))]
    for path, table in zip(paths, tables, strict=True):
        frame = pl.from_numpy(table, [*(f"x{at}" for at in range(300)), "y"])
        frame.write_csv(path, float_precision=5)
    return paths


def _knockpy(paths: list[Path]) -> None:
    """Run knockpy's fixed-X filter on the pooled rows.

    Its full QR would take 75 GB, so it is patched to a thin one, which gives the same columns.
    """
    from knockpy import KnockoffFilter
    from scipy.linalg import qr

    pooled = pl.concat(map(pl.read_csv, paths)).to_numpy(writable=True)
    with patch("scipy.linalg.qr", partial(qr, mode="economic")):
        KnockoffFilter(ksampler="fx", fstat="lasso").forward(
            X=pooled[:, :-1], y=pooled[:, -1], fdr=_ALPHA
        )


def table_speed(folder: Path) -> Iterator[Figure]:
    paths = _saved(folder, 20_000)
    words = [*COMMAND, "run", *paths, "--outcome", "y", "--output", folder / "found.csv"]
    command = partial(subprocess.run, list(map(str, words)), capture_output=True, check=True)
    theirs, ours = side_by_side(partial(_knockpy, paths), command, repeats=3)
    yield faster(5, "5 CSV files of 20,000 rows and 300 features, against knockpy", ours, theirs)
    large, small = (
        max(
            node.message_bytes_up for node in run({p.stem[-1]: p for p in files}, outcome="y").nodes
        )
        for files in (paths, _saved(folder, 500))
    )
    measured = f"{large:,} against {small:,}"
    yield Figure(
        "message bytes from a site, against 500 rows", measured, "no growth", large <= small
    )
