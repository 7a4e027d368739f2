"""How often a run on valid data stops. Sizes, signals and digits are drawn anew for each run."""

from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import polars as pl
from scipy import stats

from benchmarks.harness import Figure, run
from starfdr import InputError
from starfdr.simulation import model
from starfdr_common.base.arrays import Floats
from starfdr_common.kinds.subjects.stats.products import full_rank
from starfdr_common.kinds.subjects.stats.samplers import FixedX

Study: TypeAlias = tuple[list[Any], dict[str, Any]]  # The sites' data, and the run's options.

_RUNS = 3000


def _signals(rng: np.random.Generator, size: int) -> Floats:
    """Return mean z-scores, of which up to a half are not 0."""
    share = rng.choice([0, 0.01, 0.1, 0.3, 0.5])
    return np.asarray((rng.random(size) < share) * rng.normal(0, rng.uniform(2, 6), size))


def _size(rng: np.random.Generator) -> int:
    return int(np.exp(rng.uniform(np.log(10), np.log(2000))))


def _printed(rng: np.random.Generator, **columns: Floats) -> pl.DataFrame:
    """Return the columns as a table of genes, rounded as a tool might print them."""
    table = pl.DataFrame(columns)
    genes = "g" + pl.int_range(pl.len()).cast(pl.String)
    return table.select(genes.alias("gene"), pl.all().round_sig_figs(int(rng.choice([3, 5, 15]))))


def own_statistics(rng: np.random.Generator) -> Study:
    """Draw from the paper's model, for a method on each site's own or on shared hypotheses."""
    values = model.draw_network(rng, int(rng.integers(1, 8)), _size(rng), rng.uniform(0, 4))[0][0]
    return list(values), {"method": rng.choice(["exact-bc", "averaged-bc", "sign-bh"])}


def knockoff_statistics(rng: np.random.Generator) -> Study:
    """Draw a lasso's knockoff statistics W, of which many are 0."""
    features = int(rng.integers(20, 80))
    x = rng.normal(size=(3 * features, features))
    coefficients = np.abs(_signals(rng, features)) / np.sqrt(len(x))
    rows = np.column_stack([x, x @ coefficients + rng.normal(size=len(x))])
    return [FixedX(full_rank(rows.T @ rows), len(x)).statistics(rng, 1)[:, 0]], {}


def sparse_statistics(rng: np.random.Generator) -> Study:
    """Draw strong signals among nulls, of which only a tenth to a third are not 0."""
    size, signals = int(rng.integers(100, 1000)), int(rng.integers(0, 40))
    values = rng.laplace(size=(3, size)) * (rng.random((3, size)) < rng.uniform(0.1, 0.33))
    values[:, :signals] = rng.uniform(3, 8, (3, signals))
    return list(values), {}


def adjusted_p_values(rng: np.random.Generator) -> Study:
    """Draw whole tables of p-values, with fold changes and a column of adjusted p-values."""
    tables = []
    for _ in range(rng.integers(1, 4)):
        z = rng.normal(_signals(rng, size := _size(rng)))
        p = 2 * stats.norm.sf(np.abs(z))
        by_holm = np.maximum.accumulate(np.sort(p) * np.arange(size, 0, -1))[p.argsort().argsort()]
        by_bh = [stats.false_discovery_control(p, method=how) for how in ("bh", "by")]
        adjusted = [*by_bh, by_holm, p * size][rng.integers(4)].clip(max=1)
        effects = z * rng.lognormal(-1, 0.5, size)
        tables.append(_printed(rng, logFC=effects, pvalue=p, padj=adjusted))
    return tables, {"method": "exact-bh"}


def effects(rng: np.random.Generator) -> Study:
    """Draw sites of unequal size, whose effects differ a little, with correlated genes."""
    size, tables = _size(rng), []
    spread = rng.lognormal(-1, 0.5, size)
    truth, loadings = _signals(rng, size) * spread, rng.normal(0, rng.choice([0, 0.3]), size)
    for _ in range(rng.integers(2, 6)):
        subjects = int(rng.choice([8, 30, 200]))
        se = spread * np.sqrt(30 / subjects)
        noise = (rng.normal(size=size) + loadings * rng.normal()) / np.sqrt(1 + loadings**2)
        effect = truth * rng.normal(1, 0.3, size) + se * noise
        se = se * np.sqrt(rng.chisquare(subjects - 2, size) / (subjects - 2))
        p = 2 * stats.t.sf(np.abs(effect / se), subjects - 2)
        columns = {"estimate": effect, "se": se, "t": effect / se, "p": p}
        tables.append(_printed(rng, **columns).with_columns(n=subjects))
    return tables, {"method": "meta-analysis"}


def raw_tables(rng: np.random.Generator) -> Study:
    """Draw tables of skewed and rare features, whose spread and noise differ between sites."""
    features, tables = int(rng.integers(12, 30)), []
    coefficients, is_skewed = _signals(rng, features) / 10, rng.random() < 0.5
    for _ in range(rng.integers(2, 5)):
        x = rng.normal(size=(int(rng.choice([80, 200, 600])), features))
        x[:, ::3] = np.exp(x[:, ::3])
        x[:, 1::3] = x[:, 1::3] > rng.uniform(0, 1.8)
        x *= rng.uniform(0.7, 1.5, features)
        noise = rng.lognormal(0, 0.7, len(x)) if is_skewed else rng.normal(size=len(x))
        y = x @ coefficients + noise * rng.uniform(0.5, 2)
        tables.append(pl.from_numpy(np.column_stack([x, y]), [*map(str, range(features)), "y"]))
    return tables, {"outcome": "y"}


def associations(rng: np.random.Generator) -> Study:
    """Draw cohorts of unequal size, whose features, effects and base rates differ a little."""
    features, tables = int(rng.integers(3, 20)), []
    coefficients, is_timed = _signals(rng, features) / 10, rng.random() < 0.5
    for _ in range(rng.integers(2, 5)):
        x = rng.normal(rng.normal(0, 0.3, features), 1, (int(rng.choice([60, 200, 600])), features))
        x[:, ::3] = np.exp(x[:, ::3] * rng.uniform(0.8, 1.2))
        x[:, 1::3] = x[:, 1::3] > rng.uniform(0, 1.8)
        x[:, 2::3] *= rng.uniform(0.7, 1.5)
        risks = (x - x.mean(axis=0)) @ (coefficients * rng.normal(1, 0.2, features))
        days = rng.exponential(np.exp(rng.normal(0, 0.5) - risks.clip(-9, 9)))
        table = pl.from_numpy(x, [*map(str, range(features))]).with_columns(y=1 * (days < 1))
        tables.append(table.with_columns(days=days.clip(max=1)) if is_timed else table)
    return tables, {"outcome": "y", "time": "days" if is_timed else None}


STUDIES = (
    own_statistics,
    knockoff_statistics,
    sparse_statistics,
    adjusted_p_values,
    effects,
    raw_tables,
    associations,
)


def stops_of(draw: Callable[[np.random.Generator], Study], runs: int) -> Counter[str]:
    """Count the errors of so many seeded runs, by their codes."""
    codes: Counter[str] = Counter()
    for seed in range(runs):
        sources, options = draw(np.random.default_rng(seed))
        try:
            run(sources, transport="memory", accept=(), **options)
        except InputError as error:
            codes[error.code] += 1
    return codes


def false_stops(folder: Path) -> Iterator[Figure]:
    for draw in STUDIES:
        codes = stops_of(draw, _RUNS)
        measured = " ".join([f"{codes.total()} of {_RUNS:,}", *(f"({code})" for code in codes)])
        work = f"stops on valid {draw.__name__.replace('_', ' ')}"
        yield Figure(work, measured, "under 1 in 1,000", 1000 * codes.total() < _RUNS)
