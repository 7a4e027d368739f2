"""Made-up cohorts and matrices, and R's pooled models of them."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from support import run

OUTCOMES = {
    "linear": {"outcome": "weight", "method": "association", "drop": "ill,event,days"},
    "logistic": {"outcome": "ill", "drop": "weight,event,days"},
    "cox": {"outcome": "event", "time": "days", "drop": "weight,ill"},
}


def cohort(seed, rows=300, gaps=0.05):
    """One site with three outcomes. Its features are normal, skewed, rare and categorical."""
    rng = np.random.default_rng(seed)
    age, ward = rng.normal(55 + seed % 5, 10, rows), rng.choice(["east", "west", "icu"], rows)
    features = {
        "marker": rng.normal(0.03 * age),
        "crp": 40 * rng.lognormal(0, 1.3, rows),
        "tiny": rng.normal(size=rows) * 1e-2,
        "mutation": rng.random(rows) < 0.06,
        "noise": rng.normal(size=rows),
    }
    stage, sex = rng.choice(["I", "II", "III"], rows), rng.choice(["F", "M"], rows)
    risk = 0.6 * features["marker"] + 0.002 * features["crp"] + features["mutation"]
    risk += 0.7 * (stage == "III") + 0.02 * age + 0.4 * (ward == "icu") + rng.normal(0, 0.3) - 2.8
    times, ends = rng.exponential(20 * np.exp(-risk)), rng.uniform(5, 60, rows)
    gapped = {k: np.where(rng.random(rows) < gaps, np.nan, v) for k, v in features.items()}
    return pl.DataFrame(
        {
            "age": age.round(),
            "ward": ward,
            **gapped,
            "stage": stage,
            "sex": sex,
            "weight": 70 + 4 * risk + rng.normal(0, 6, rows),
            "ill": (rng.logistic(size=rows) < risk).astype(int),
            "event": (times < ends).astype(int),
            "days": np.ceil(np.minimum(times, ends)),
        },
        nan_to_null=True,
    )


def cohorts(sites=3, **more):
    return {f"s{at}": cohort(at, **more) for at in range(sites)}


def keys_for(family, **more):
    """The keys of a config that read a `cohort` for this family."""
    keys = OUTCOMES[family] | {"adjust_for": "age,ward"} | more
    return {key: value for key, value in keys.items() if key != "method"}


def fit(tables, family="logistic", **more):
    return run(tables, **OUTCOMES[family] | {"adjust_for": "age,ward", "all_rows": True} | more)


def lab(seed, genes=400, samples=12, gaps=0.05, *, as_counts=False):
    """One lab's matrix and sheet. A fifth of the genes respond to the treatment."""
    shared, rng = np.random.default_rng(99), np.random.default_rng(seed)
    means, spreads = shared.normal(4, 3, genes), shared.lognormal(-1, 0.4, genes)
    effects = shared.normal(0, 1, genes) * (np.arange(genes) % 5 == 0)
    is_treated, names = np.arange(samples) % 2, [f"L{seed}-{at}" for at in range(samples)]
    logs = (means + rng.normal(0, 0.3, genes))[:, None] + np.outer(effects, is_treated)
    logs += spreads[:, None] * rng.normal(size=(genes, samples))
    if as_counts:
        values = rng.poisson(20 * 2**logs * rng.uniform(0.5, 2, samples) * (means[:, None] > 0))
    else:
        values = np.where(rng.random(logs.shape) < gaps, np.nan, logs + 10)
    ids = pl.Series("gene", [f"G{at}" for at in range(genes)])
    sheet = {
        "sample": names,
        "group": np.where(is_treated, "treated", "control"),
        "dose": is_treated + rng.random(samples).round(1),
        "batch": np.resize(["p", "p", "q", "q", "r", "r"], samples),
        "rin": rng.normal(8, 1, samples).round(1),
    }
    return pl.from_numpy(values, names).fill_nan(None).insert_column(0, ids), pl.DataFrame(sheet)


def compare(labs, **more):
    """The result for a list of labs."""
    matrices, sheets = zip(*labs, strict=True)
    options = {"outcome": "group", "sample_sheet": list(sheets), "all_rows": True} | more
    return run({f"lab{at}": own for at, own in enumerate(matrices)}, **options)


def table_of(result):
    return pl.DataFrame(dict(result.table)).sort("id")


def rscript(*words, cwd):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    done = subprocess.run(["Rscript", *map(str, words)], cwd=cwd, capture_output=True, text=True)
    if "there is no package called" in done.stderr:
        pytest.skip(done.stderr)
    assert done.returncode == 0, done.stderr


def in_r(folder, *words, **tables):
    """What pooled.R gives for these tables, with its columns named r_..."""
    for name, table in tables.items():
        table.write_csv(folder / f"{name}.csv", null_value="NA")
    rscript(Path(__file__).with_name("pooled.R"), *words, cwd=folder)
    found = pl.read_csv(folder / "fitted.csv", null_values="NA").drop_nulls()
    return found.rename(lambda name: name if name == "id" else f"r_{name}").sort("id")
