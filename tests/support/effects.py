"""Made-up association studies, and their meta-analysis done the plain way."""

from collections import defaultdict

import numpy as np
import polars as pl
from scipy import stats
from scipy.special import ndtr

from support import ROOT, run, run_anyway

FILES = ROOT / "tests/data/effects"


def studies(sites=3, size=2000, seed=0, signals=0.03, missing=0.1):
    """Each site lacks some rows, swaps half of the alleles, and has an order of its own."""
    rng = np.random.default_rng(seed)
    spread = np.exp(rng.normal(-3, 0.5, size))
    effects = (rng.random(size) < signals) * rng.normal(0, 4, size) * spread
    made = {}
    for site in range(sites):
        errors = spread * rng.uniform(0.9, 1.1, size)
        swapped, own = rng.random(size) < 0.5, rng.normal(effects, errors)
        table = pl.DataFrame(
            {
                "CHR": 1 + np.arange(size) * 3 // size,
                "BP": 1000 * np.arange(size) + 1,
                "SNP": [f"rs{at}" for at in range(size)],
                "A1": np.where(swapped, "G", "A"),
                "A2": np.where(swapped, "A", "G"),
                "BETA": np.where(swapped, -own, own),
                "SE": errors,
                "P": 2 * stats.norm.sf(np.abs(own / errors)),
                "N": rng.integers(900, 1100, size) if site % 2 else np.full(size, 800 + site),
            }
        )
        made[f"s{site}"] = table[rng.permutation(np.flatnonzero(rng.random(size) >= missing))]
    return made


def pool(sources, **options):
    return run(sources, method="meta-analysis", **options)


def pool_anyway(sources, **options):
    return run_anyway(sources, method="meta-analysis", **options)


def by_id(result, column):
    return dict(zip(result.table["id"], result.table[column], strict=True))


def _rows_by_id(tables, genomic_control):
    """Each site's (effect, se, n), for the allele of the first site that holds the id."""
    rows, first = defaultdict(list), {}
    for name in sorted(tables):
        table = tables[name]
        inflation = ((table["BETA"] / table["SE"]) ** 2).median() / stats.chi2.median(1)
        widening = np.sqrt(max(inflation, 1)) if genomic_control else 1
        for snp, allele, effect, se, n in table["SNP", "A1", "BETA", "SE", "N"].iter_rows():
            sign = 1 if first.setdefault(snp, allele) == allele else -1
            rows[snp].append((sign * effect, se * widening, n))
    return rows


def _p_value(own, model, alternative, at_least):
    effects, errors, sizes = np.array(own).T
    signs = {"greater": [1], "less": [-1], "two-sided": [1, -1]}[alternative]
    if at_least > len(own):
        return 1.0
    if at_least > 1:
        kept = (np.sort(stats.norm.sf(sign * effects / errors))[at_least - 1 :] for sign in signs)
        one_sided = [stats.chi2.sf(-2 * np.log(p).sum(), 2 * len(p)) for p in kept]
        return min(len(signs) * min(one_sided), 1)
    weights = np.sqrt(sizes) if model == "stouffer" else 1 / errors
    z = (weights * effects / errors).sum() / np.sqrt((weights**2).sum())
    return len(signs) * min(ndtr(-sign * z) for sign in signs)


def plain_answer(
    tables,
    alpha=0.1,
    model="fixed",
    alternative="two-sided",
    adjust="bh",
    p_below=None,
    at_least=1,
    held_by=1,
    genomic_control=False,
):
    """Each discovery's q-value, or with `p_below` its p-value."""
    rows = {
        k: own for k, own in _rows_by_id(tables, genomic_control).items() if len(own) >= held_by
    }
    p = np.array([_p_value(own, model, alternative, at_least) for own in rows.values()])
    if p_below:
        return {snp: own for snp, own in zip(rows, p, strict=True) if own < p_below}
    if adjust == "storey":
        small, q = p <= 0.5, np.ones(len(p))
        q[small] = stats.false_discovery_control(p[small]) * 2 * (1 + (~small).sum()) / small.sum()
    else:
        q = stats.false_discovery_control(p, method=adjust)
    return {snp: own for snp, own in zip(rows, q, strict=True) if own <= alpha}
