"""Two searches that take a sealed sum apart, on real data, with the sites' noise and without it."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Figure
from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.effects import EFFECTS, agreed_list, row_list
from starfdr_common.kinds.effects.dataset import effects_of
from starfdr_common.kinds.effects.questions.sums import EffectsSums
from starfdr_common.kinds.effects.stats import sums
from starfdr_common.kinds.effects.stats.matching import match
from starfdr_common.kinds.effects.stats.pooling import log_p_of
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.kinds.subjects.dataset import products_of
from starfdr_common.kinds.subjects.questions.sums import ProductSums
from starfdr_common.kinds.subjects.stats.products import Products, full_rank
from starfdr_common.protocol.sums import SumQuestion
from starfdr_node.reader import read

_UNIT, _VARIANTS, _SALTS = 2.0**24, 300, 20
_GLUCOSE = ("DGI_three_regions.txt", "MAGIC_FUSION_Results.txt.gz", "magic_SARDINIA.tbl")


def _total(question: SumQuestion[Any], versions: list[DatasetVersion], salt: int = 0) -> Ints:
    """Return what the center gets. Masks cancel exactly, so they are left out."""
    tables = (
        question.numbers(question.align(version, ""), b"%d %d" % (salt, site), len(versions))
        for site, version in enumerate(versions)
    )
    return np.asarray(sum(tables))


def _four_digits(values: Floats) -> Floats:
    unit = 10 ** (np.floor(np.log10(np.abs(values).clip(min=1e-9))) - 3)
    return np.asarray(np.rint(values / unit) * unit)


def _searched_effects(total: Ints) -> tuple[Floats, Floats]:
    """Return the three sites' standard errors and effects that best explain one variant's sums.

    The first site prints four significant digits, and the other two print three decimals. The
    search tries all values of those two, and keeps the ones that leave the first a printable one.
    """
    errors = np.arange(1, 601) / 1000
    weights = np.ceil(_UNIT / errors**2)
    rest = (total[0] - np.add.outer(weights, weights)).clip(min=1)
    first = _four_digits(np.sqrt(_UNIT / rest))
    misfit = np.where(rest > _UNIT, np.abs(np.ceil(_UNIT / first**2) - rest), np.inf)
    one, other = np.unravel_index(misfit.argmin(), misfit.shape)
    se, pooled = np.array([first[one, other], errors[one], errors[other]]), total[1] / total[0]
    ends = np.rint(1000 * (pooled + np.outer(se[1:].clip(max=0.1), [-5, 5])))
    near = [np.arange(*pair) / 1000 for pair in ends]
    effects = np.array(np.broadcast_arrays(0, near[0][:, np.newaxis], near[1])).reshape(3, -1)
    precisions = _UNIT / se[:, np.newaxis] ** 2
    effects[0] = _four_digits((total[1] - (effects * precisions).sum(axis=0)) / precisions[0])
    misfit = np.abs(np.rint(effects * precisions).sum(axis=0) - total[1])
    if len(total) > 2:
        misfit += np.abs(np.rint(effects**2 * precisions).sum(axis=0) - total[2])
    # Among those that fit to within the rounding, the sites' effects are likeliest to be close.
    spread = ((effects - pooled) ** 2 * precisions).sum(axis=0) / _UNIT
    return se, effects[:, (np.maximum(misfit, 2) * 1000 + spread).argmin()]


def _selected(z: Floats) -> set[int]:
    """Return the variants that Benjamini and Hochberg's procedure selects at 0.05."""
    p = np.exp(log_p_of(np.abs(z), 0))
    passing = np.sort(p)[np.sort(p) <= 0.05 * np.arange(1, len(p) + 1) / len(p)]
    return set(np.flatnonzero(p <= passing.max(initial=0)).tolist())


def effects_search(folder: Path) -> Iterator[Figure]:
    if not (real := os.environ.get("STARFDR_REAL_DATA")):
        yield Figure("the search for effects", "skipped without STARFDR_REAL_DATA")
        return
    options = ReadOptions().expecting(EFFECTS)
    whole = [DatasetVersion(read(Path(real, "glucose", name), options)[0]) for name in _GLUCOSE]
    matching = match(
        lists := {str(at): effects_of(one.dataset).listed for at, one in enumerate(whole)}
    )
    listed = agreed_list.first_rows(matching, lists).filter(matching.holders == 3)
    versions = [EffectsSums.on_list(one, row_list.serialized(listed), len(listed)) for one in whole]
    chosen = np.random.default_rng(0).choice(len(listed), _VARIANTS, replace=False)
    truth = np.empty((2, 3, _VARIANTS))
    for site, version in enumerate(versions):
        aligned, numbers = EffectsSums.align(version, ""), effects_of(version.dataset).numbers
        assert aligned.view.rows is not None and aligned.signs is not None
        rows = aligned.view.rows[chosen]
        truth[:, site] = numbers["se"][rows], numbers["effect"][rows] * aligned.signs[chosen]
    for words, question in {
        "no noise, with the squared z": EffectsSums("fixed"),
        "no noise, without it": EffectsSums("fixed", without_squares=True),
        "noise, with --heterogeneity": EffectsSums("fixed", noise=True),
        "noise, by default": EffectsSums("fixed", noise=True, without_squares=True),
    }.items():
        total = _total(question, versions)[:, chosen]
        found = np.array([*map(_searched_effects, total.T)]).transpose(1, 2, 0)
        is_right = np.isclose(found, truth, rtol=1e-6, atol=1e-9)
        yield Figure(
            f"the search on {_VARIANTS} glucose variants at three sites: {words}",
            f"all six numbers of {is_right.all(axis=(0, 1)).sum()}; a site's effect "
            f"{is_right[1].mean():.1%} of the time",
        )
    guessed = np.isclose((total[1] / total[0]).round(3), truth[1])
    yield Figure("guessing that a site's effect is the pooled one", f"{guessed.mean():.1%}")
    exact, *noisy = (
        sums.pooled(_total(EffectsSums("fixed", noise=salt > 0), versions, salt), "fixed", 24)["z"]
        for salt in range(_SALTS + 1)
    )
    moved = np.array(noisy) - exact
    changed = [len(_selected(exact) ^ _selected(z)) for z in noisy]
    yield Figure(
        f"what the noise costs on all {len(listed):,} variants, over {_SALTS} salts",
        f"a pooled z moves by {moved.std():.3f}, and by {np.abs(moved).max():.3f} "
        f"at most; {np.mean(changed):.1f} of {len(_selected(exact))} discoveries change, and "
        f"{max(changed)} at most",
    )


def _searched_counts(squares: float, rows: list[int]) -> Floats:
    """Return the four sites' terms k (1 - k / n) that best explain a column's sum of squares.

    It meets in the middle, and among the counts that fit takes those with the most equal shares.
    """
    counts = [np.arange(n // 2 + 1) for n in rows]
    terms = [k * (1 - k / n) for k, n in zip(counts, rows, strict=True)]
    left, right = (np.add.outer(*pair).ravel() for pair in (terms[:2], terms[2:]))
    order = right.argsort()
    starts, ends = (right[order].searchsorted(squares - left + gap / _UNIT) for gap in (-2, 2))
    fitting = [
        (at, other)
        for at in np.flatnonzero(ends > starts)
        for other in order[starts[at] : ends[at]]
    ]
    if not fitting:
        return np.zeros(len(rows))
    pairs = zip(np.transpose(fitting), (counts[1], counts[3]), strict=True)
    k = np.array([part for at, second in pairs for part in np.divmod(at, len(second))]).T
    expected = k.sum(axis=1, keepdims=True) * np.array(rows) / sum(rows)
    best = k[((k - expected) ** 2 / expected.clip(min=1)).sum(axis=1).argmin()]
    return np.asarray(best * (1 - best / rows))


def _standard_errors(total: Products) -> Floats:
    table = full_rank(total.matrix, is_rounded=True)
    variance = table.least_squares()[1] / (total.freedom - len(table.places))
    return np.asarray(
        np.sqrt(variance * np.linalg.inv(table.correlations).diagonal()) / table.lengths
    )


def counts_search(folder: Path) -> Iterator[Figure]:
    """Search as a center that knows each lab's number of rows, and whose labs are not weighted."""
    if not (real := os.environ.get("STARFDR_REAL_DATA")):
        yield Figure("the search for counts", "skipped without STARFDR_REAL_DATA")
        return
    paths = sorted(Path(real, "hiv").glob("*.csv"))
    versions = [DatasetVersion(read(path, ReadOptions(outcome="y"))[0]) for path in paths]
    labs = [products_of(version.dataset) for version in versions]
    rows, features = [lab.rows for lab in labs], len(labs[0].features)
    truth = np.array([lab.matrix.diagonal()[:-1] for lab in labs]).T

    def total(noise: bool, salt: int = 0) -> Products:
        question = ProductSums(noise=noise)
        return question.pooled(_total(question, versions, salt), len(labs), len(labs) * features)

    for words, summed in {"no noise": total(False), "noise": total(True)}.items():
        found = [_searched_counts(one, rows) for one in summed.matrix.diagonal()[:-1]]
        is_right = np.isclose(found, truth, atol=1e-6)
        yield Figure(
            f"the search on {features} mutations at four labs: {words}",
            f"all four counts of {is_right.all(axis=1).sum()}; a lab's count {is_right.mean():.0%} "
            "of the time",
        )
    variance = (summed.matrix.diagonal()[:-1] / summed.freedom).clip(max=0.25)
    counts = np.rint(np.outer(0.5 - np.sqrt(0.25 - variance), rows))
    guessed = np.isclose(counts * (1 - counts / rows), truth, atol=1e-6)
    yield Figure(
        "guessing that each lab has the pooled share",
        f"all four counts of {guessed.all(axis=1).sum()}; a lab's count {guessed.mean():.0%}",
    )
    ratios = [
        _standard_errors(total(True, salt)) / _standard_errors(total(False))
        for salt in range(_SALTS)
    ]
    yield Figure(
        f"what the noise costs, over {_SALTS} salts",
        f"standard errors grow by {np.mean(ratios) - 1:.1%}",
    )
