"""association: its FDR and its power, at small sites and with skewed or rare features."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from benchmarks.harness import Figure, run
from starfdr_common.base.arrays import Floats

_ALPHA = 0.1
_OUTCOMES: dict[str, dict[str, Any]] = {
    "logistic": {"outcome": "y"},
    "Cox": {"outcome": "y", "time": "days"},
}
Site = Callable[[np.random.Generator], pl.DataFrame]


def _table(x: NDArray[Any], signals: int, **columns: Any) -> pl.DataFrame:
    names = [f"{'signal' if at < signals else 'null'}{at}" for at in range(x.shape[1])]
    return pl.from_numpy(x, names).with_columns(**columns)


def _outcome(
    rng: np.random.Generator, risks: Floats, model: str, spread: float = 0.3
) -> dict[str, Floats]:
    """Draw an outcome at a site's own base rate. About 40% of the times are censored."""
    risks = risks - risks.mean() + rng.normal(0, spread)
    if model == "logistic":
        return {"y": 1.0 * (rng.logistic(size=len(risks)) < risks)}
    times, ends = rng.exponential(np.exp(-risks)), rng.exponential(1.6, len(risks))
    return {"y": 1.0 * (times < ends), "days": np.minimum(times, ends)}


def _single(
    rng: np.random.Generator, model: str, rows: int, signals: int, *, are_rare: bool
) -> pl.DataFrame:
    """Draw 40 features, with two covariates that bear on the outcome.

    Normal features follow the age too. Of rare ones, 3% are 1.
    """
    age, sex = rng.normal(size=rows), 1.0 * (rng.random(rows) < 0.5)
    x = 1.0 * (rng.random((rows, 40)) < 0.03) if are_rare else rng.normal(age / 2, 1, (40, rows)).T
    risks = (1.5 if are_rare else 0.4) * x[:, :signals].sum(axis=1) + age / 2 + sex / 2
    return _table(x, signals, age=age, sex=sex, **_outcome(rng, risks, model))


def _correlated(
    rng: np.random.Generator, model: str, rows: int, features: int, effect: float
) -> pl.DataFrame:
    """Draw log-normal features, whose logarithms correlate at 0.7^k when k places apart."""
    x = rng.normal(size=(features, rows))
    for at in range(1, features):
        x[at] = 0.7 * x[at - 1] + 0.51**0.5 * x[at]
    x = np.exp(x[np.argsort(np.arange(features) % 5, kind="stable")].T)  # Every fifth is a signal.
    risks = x[:, : features // 5] @ np.resize([effect, -effect], features // 5)
    return _table(x, features // 5, **_outcome(rng, risks, model, 0.1))


def _figure(work: str, site: Site, sites: int, trials: int, **options: Any) -> Figure:
    rng, false, power = np.random.default_rng(0), [], []
    for _ in range(trials):
        tables = [site(rng) for _ in range(sites)]
        ids = run(tables, alpha=_ALPHA, transport="memory", **options).ids or []
        true, signals = (sum("signal" in one for one in of) for of in (ids, tables[0].columns))
        false.append((len(ids) - true) / max(len(ids), 1))
        power.append(true / max(signals, 1))
    fdr, error = np.mean(false), np.std(false) / np.sqrt(trials)
    measured = f"FDR {fdr:.3f} ± {error:.3f}" + f", power {np.mean(power):.3f}" * bool(signals)
    return Figure(work, measured, f"FDR {_ALPHA}", bool(fdr - error <= _ALPHA))


def association_fdr(folder: Path) -> Iterator[Figure]:
    for model, options in _OUTCOMES.items():
        for sites, rows, trials in ((4, 200, 500), (18, 12, 250)):
            for are_rare, signals in ((False, 5), (True, 5), (True, 0)):
                site = partial(_single, model=model, rows=rows, signals=signals, are_rare=are_rare)
                features = "rare" if are_rare else "normal"
                work = f"{model}, {sites} sites of {rows}, {features} features, {signals} signals"
                yield _figure(work, site, sites, trials, adjust_for="age,sex", **options)


def joint_fdr(folder: Path) -> Iterator[Figure]:
    """The small sites have just the rows that --jointly asks for."""
    for model, sites, rows, features, effect, trials in (
        ("logistic", 10, 160, 15, 0.12, 100),
        ("Cox", 10, 160, 15, 0.12, 100),
        ("logistic", 4, 5000, 60, 0.02, 40),
        ("Cox", 4, 5000, 60, 0.015, 20),
    ):
        site = partial(_correlated, model=model, rows=rows, features=features, effect=effect)
        work = f"{model} --jointly, {sites} sites of {rows:,} with {features} features"
        yield _figure(work, site, sites, trials, jointly=True, **_OUTCOMES[model])
