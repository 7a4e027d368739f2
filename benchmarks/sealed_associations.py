"""What the noise of a sealed association costs, and what a search finds of a site's counts."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure
from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.kinds.associations.stats import curves, noise, pooling
from starfdr_common.kinds.associations.stats.fitting import sums_of
from starfdr_common.kinds.associations.stats.subjects import Family, Subjects
from starfdr_common.kinds.associations.stats.sums import Sums

_FEATURES, _SALTS, _SEARCHED = 150, 20, 100
_FAMILIES: tuple[Family, ...] = ("linear", "logistic", "cox")


def _total(each: list[Sums], rng: np.random.Generator | None = None) -> Sums:
    """Return what the center gets once the masks cancel, with noise from any `rng`."""
    if rng:
        draws = rng.standard_normal((len(each), len(each[0]["n"]), noise.draws_needed(each[0])))
        each = [*map(noise.with_noise, each, draws)]
    return pooling.total_of(each, np.sum([sums["information"] for sums in each], axis=0))


def _site(rng: np.random.Generator, family: Family, rows: int) -> Sums:
    """Return the sums of normal, skewed and rare features, from null to strong ones."""
    risks, age = rng.normal(size=(2, rows))
    x = rng.normal(np.outer(np.linspace(0, 0.5, _FEATURES), risks))
    x[::3], x[1::3] = x[::3] > 1.6, np.exp(1.3 * x[1::3])
    outcome = risks if family == "linear" else 1.0 * (rng.logistic(size=rows) < 2 * risks)
    times = rng.exponential(np.exp(-risks)) if family == "cox" else None
    return sums_of(Subjects(family, x, np.arange(_FEATURES), outcome, age[:, np.newaxis], times))


def association_noise(folder: Path) -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    for family, (sites, rows) in product(_FAMILIES, [(3, 60), (18, 25), (4, 2000)]):
        each = [_site(rng, family, rows) for _ in range(sites)]
        exact, *noisy = (
            pooling.pooled(_total(each, salt), family, sites).estimates
            for salt in [None, *[rng] * _SALTS]
        )
        is_bounded = np.isfinite(exact.effect)
        moves = np.array([one.effect[is_bounded] for one in noisy]) - exact.effect[is_bounded]
        moves /= exact.se[is_bounded]
        yield Figure(
            f"how far the noise moves an estimate: {family}, {sites} sites of {rows:,}",
            f"{moves.std():.3f} standard errors, and {np.abs(moves).max():.3f} at most",
            "at most 0.05",
            bool(np.abs(moves).max() <= 0.05),
        )


def _tables(site: Ints, pairs: Ints) -> Sums:
    """Return the sums of features that so many of a site's cases and of its controls have."""
    outcome = np.repeat([1.0, 0.0], site)
    x = np.hstack([np.arange(count) < pairs[:, [side]] for side, count in enumerate(site)])
    none = np.empty((len(outcome), 0))
    return sums_of(Subjects("logistic", x.astype(float), np.arange(len(x)), outcome, none))


def _searched(total: Sums, at: int, candidates: list[Sums]) -> list[int]:
    """Return each of three sites' candidate, such that their curves best explain one total.

    The distance allows for how the noise varies along the curve, as a center could simulate it.
    """
    from scipy.spatial import KDTree

    first, rng = total["first"][at], np.random.default_rng(0)

    def points(sums: Sums) -> Floats:
        slopes = curves.in_window(sums, np.full(len(sums["n"]), first), curves.POOLED_WIDTH)
        sampled = slopes[:, :, 16:56:3].reshape(len(slopes), -1)
        return np.column_stack([sums["score"], sums["information"], sampled])

    copies = {name: np.repeat(values[at : at + 1], 500, axis=0) for name, values in total.items()}
    draws = rng.standard_normal((500, noise.draws_needed(copies)))
    spread = np.cov(points(noise.with_noise(copies, draws)).T) + 1e-6 * np.eye(30)
    whitening = np.linalg.inv(np.linalg.cholesky(spread)).T
    one, other, third = (points(sums) @ whitening for sums in candidates)
    rests = (points(total)[at] @ whitening - one[:, np.newaxis] - other).reshape(-1, 30)
    distances, nearest = np.array(KDTree(third).query(rests))
    best = int(distances.argmin())
    return [*divmod(best, len(other)), int(nearest[best])]


def two_by_two_search(folder: Path) -> Iterator[Figure]:
    """Search as a center that knows each site's numbers of cases and controls.

    There is no covariate, and each subject has a feature with a chance of a quarter. The search
    tries every table within three standard deviations of that.
    """
    rng = np.random.default_rng(0)
    for scale in (1, 4):
        sites = scale * np.array([[8, 14], [13, 17], [20, 16]])
        reach = np.ceil(3 * np.sqrt(sites * 3 / 16))
        lows, highs = np.maximum(sites // 4 - reach, 0), sites // 4 + reach
        pairs = [
            np.array([*product(*map(np.arange, low, high + 1))])
            for low, high in zip(lows, highs, strict=True)
        ]
        candidates = [_tables(site, own) for site, own in zip(sites, pairs, strict=True)]
        truth = rng.binomial(sites, 0.25, (_SEARCHED, 3, 2))
        each = [_tables(site, truth[:, at]) for at, site in enumerate(sites)]
        work = f"the search on {_SEARCHED} features at sites of {sites.sum(axis=1).tolist()}"
        for words, total in {"no noise": _total(each), "noise": _total(each, rng)}.items():
            found = [
                [own[at] for own, at in zip(pairs, _searched(total, one, candidates), strict=True)]
                for one in range(_SEARCHED)
            ]
            is_right = (np.array(found) == truth).all(axis=2)
            measured = (
                f"all three tables of {is_right.all(axis=1).sum()}; a site's {is_right.mean():.0%}"
            )
            yield Figure(f"{work}: {words}", measured)
        guesses = np.rint(truth.sum(axis=1, keepdims=True) * sites / sites.sum(axis=0))
        yield Figure(
            "guessing the pooled shares", f"a site's {(guesses == truth).all(axis=2).mean():.0%}"
        )
