"""The checks on a GWAS's cohorts: how often sound ones stop, and which faults are caught."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.signal import lfilter

from benchmarks.harness import Figure, run
from starfdr import InputError
from starfdr_common.base.arrays import Floats

_PAIRS = ["AG", "CT", "GA", "TC", "AC", "GT", "AT", "CG"]
_SOUND_RUNS, _FAULTY_RUNS = 1000, 40


def cohorts(
    rng: np.random.Generator,
    size: int,
    people: Sequence[int] = (4000, 6000, 9000),
    *,
    polygenic: float = 0,
    signals: float = 0.002,
    linkage: float = 0,
    fst: float = 0.005,
    overlap: float = 0,
    inflation: float = 1,
) -> dict[str, pl.DataFrame]:
    """Return each cohort's table of variants. The column `is_null` says which have no effect.

    A `polygenic` trait adds so much to the λ of 10,000 people. Neighbours correlate by `linkage`,
    and frequencies differ by `fst`. The first two cohorts' errors correlate by `overlap`, and the
    last one's are `inflation` times too large in variance.
    """

    def linked() -> Floats:
        return np.asarray(lfilter([np.sqrt(1 - linkage**2)], [1, -linkage], rng.normal(size=size)))

    pairs = pl.Series(_PAIRS).gather(rng.integers(len(_PAIRS), size=size))
    variants = pl.DataFrame(
        {
            "CHR": 1 + np.arange(size) * 22 // size,
            "BP": rng.integers(1, 20_000, size).cumsum(),
            "SNP": "rs" + pl.int_range(size, eager=True).cast(pl.String),
            "A1": pairs.str.head(1),
            "A2": pairs.str.tail(1),
        }
    )
    common, shared = rng.uniform(0.02, 0.98, size), linked()
    effects = (rng.random(size) < signals) * rng.choice([-0.05, 0.05], size)
    effects += np.sqrt(polygenic / 10_000) * linked()
    tables = {}
    for at, n in enumerate(people):
        frequency = rng.beta(common * (1 / fst - 1), (1 - common) * (1 / fst - 1)).clip(
            0.005, 0.995
        )
        own = overlap * (at < 2)
        noise = np.sqrt(own) * shared + np.sqrt(1 - own) * linked()
        z = effects * np.sqrt(n) + noise * np.sqrt(inflation if at == len(people) - 1 else 1)
        se = 1 / np.sqrt(2 * n * frequency * (1 - frequency))
        table = variants.with_columns(EAF=frequency, BETA=z * se, SE=se, N=n, is_null=effects == 0)
        tables[f"c{at}"] = table.filter(rng.random(size) < 0.95)
    return tables


def sound_cohorts(seed: int) -> dict[str, pl.DataFrame]:
    """Draw 2 to 8 cohorts of very unequal size, with any heritability, linkage and ancestry."""
    rng = np.random.default_rng(seed)
    return cohorts(
        rng,
        int(np.exp(rng.uniform(np.log(300), np.log(40_000)))),
        np.exp(rng.uniform(np.log(1000), np.log(400_000), rng.integers(2, 9))).astype(int).tolist(),
        polygenic=rng.choice([0, 0.01, 0.05]),
        signals=rng.choice([0, 0.002, 0.02]),
        linkage=rng.choice([0, 0.8, 0.95]),
        fst=rng.choice([0.005, 0.05, 0.15]),
    )


def stop_of(tables: dict[str, pl.DataFrame]) -> str | None:
    """Return the code with which a meta-analysis of these tables stops, if it does."""
    try:
        run(tables, method="meta-analysis", transport="memory", accept=())
    except InputError as error:
        return error.code
    return None


def false_share(tables: dict[str, pl.DataFrame], **options: Any) -> float:
    """Return the share of nulls among the discoveries at an alpha of 0.05, past any stop."""
    found = run(tables, method="meta-analysis", transport="memory", alpha=0.05, **options).ids or []
    nulls = pl.concat(tables.values()).filter("is_null")["SNP"]
    return len(set(found).intersection(nulls)) / max(len(found), 1)


def cohort_checks(folder: Path) -> Iterator[Figure]:
    codes = Counter(filter(None, (stop_of(sound_cohorts(seed)) for seed in range(_SOUND_RUNS))))
    measured = " ".join([f"{codes.total()} of {_SOUND_RUNS:,}", *(f"({code})" for code in codes)])
    yield Figure(
        "stops on sound cohorts", measured, "under 1 in 200", 200 * codes.total() < _SOUND_RUNS
    )
    faults: list[tuple[int, dict[str, Any], str]] = [
        (2000, {"overlap": 0.5}, "overlap"),
        (100_000, {"overlap": 0.1}, "overlap"),
        (100_000, {"overlap": 0.05}, "overlap"),
        (100_000, {"inflation": 1.3}, "genomic_control"),
        (100_000, {"inflation": 1.1}, "genomic_control"),
    ]
    for size, fault, flag in faults:
        stopped, shares = 0, []
        for seed in range(_FAULTY_RUNS * (10 if size < 10_000 else 1)):
            tables = cohorts(np.random.default_rng(seed), size, signals=0.01, **fault)
            stopped += stop_of(tables) is not None
            shares.append([false_share(tables), false_share(tables, **{flag: True})])
        (plain, corrected), errors = np.mean(shares, 0), np.std(shares, 0) / np.sqrt(len(shares))
        measured = f"{stopped / len(shares):.0%} stop; FDR {plain:.3f}, corrected {corrected:.3f}"
        met = bool(corrected <= 0.05 + 2 * errors[1])
        yield Figure(f"{size:,} variants with {fault}", measured, "0.05 once corrected", met)
