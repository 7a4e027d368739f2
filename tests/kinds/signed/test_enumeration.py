"""The exact FDR of small networks, over every pattern of their null signs.

Each method also runs with one part swapped for a version that peeks. That must break the bound, or
the network could show nothing.
"""

from fractions import Fraction
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from starfdr_common.kinds.signed.stats import guided, meta, replication
from support import run

pytestmark = pytest.mark.slow

ALPHA = Fraction(1, 2)


def exact_fdr(values, coins, is_true, **options):
    """`coins` marks the values whose signs are enumerated. `is_true` has the shape of a selection.

    Also the mean number of true discoveries.
    """
    values, fdps, true = np.array(values, dtype=float), [], []
    coins, is_true = np.array(coins, dtype=bool), np.array(is_true, dtype=bool)
    for signs in product([1, -1], repeat=coins.sum()):
        values[coins] = np.abs(values[coins]) * signs
        result = run(values, alpha=ALPHA, **options)
        found = np.concatenate([own[n.selected] for own, n in zip(is_true, result.nodes)])  # noqa: B905
        fdps.append(Fraction(int((~found).sum()), max(len(found), 1)))
        true.append(found.sum())
    return sum(fdps) / len(fdps), np.mean(true)


def guide_that_sees_all_signs(monkeypatch):
    def peel(bins, negatives, alpha, guide, honest=guided.peel):
        peeking = SimpleNamespace(scores=lambda *_: -negatives / bins.sizes)
        return honest(bins, negatives, alpha, lambda _: peeking)

    monkeypatch.setattr(guided, "peel", peel)


def evidence_that_favours_positives(monkeypatch):
    def combined(levels, model, honest=meta.combined):
        odd = honest(levels, model)
        return odd + 100 * (odd > 0)

    monkeypatch.setattr(meta, "combined", combined)


def size_that_sees_the_agreement(monkeypatch):
    def halves(levels, honest=meta.halves):
        return np.sum(levels, axis=0) * 1.0, honest(levels)[1]

    monkeypatch.setattr(meta, "halves", halves)


def order_that_sees_the_signs(monkeypatch):
    def strengths(levels, at_least):
        return 1.0 + np.sum(np.greater(levels, 0), axis=0)

    monkeypatch.setattr(replication, "strengths", strengths)


def own(values, signals):
    """Each node's last `signals` values are signals."""
    is_true = np.broadcast_to(
        np.arange(len(values[0])) >= len(values[0]) - signals, np.shape(values)
    )
    return values, ~is_true & np.not_equal(values, 0), is_true


def shared(values, signals, fixed_nodes=0):
    """The last hypotheses are signals. The others have signal at the first `fixed_nodes` nodes."""
    values, coins, is_true = own(values, signals)
    coins[:fixed_nodes] = False
    return values, coins, is_true[:1]


SINGLES = [[1.0], [2], [3], [4], [5], [6], [7], [8]]
PAIRS = [[1, 2, 3, 4], [4, 1, 2.5, 3]]
TWO_SIDED = {"method": "meta-bc", "alternative": "two-sided"}
# Each is the options, the network, and a way to peek that breaks the bound there.
CASES = {
    "guided, global null": ({"method": "guided-bc"}, own(SINGLES, 0), guide_that_sees_all_signs),
    "guided, signals, ties and a zero": (
        {"method": "guided-bc"},
        own([[1, 3, 3, 5, 2.5], [0, 20, 40, 60, 50]], 1),
        None,
    ),
    "meta, global null": ({"method": "meta-bc"}, shared(PAIRS, 0), evidence_that_favours_positives),
    "meta, three nodes with a signal": (
        {"method": "meta-bc"},
        shared([[1, 4, 2, 3], [3, 0, 2, 3], [2, 2, 5, 1]], 1),
        None,
    ),
    "two-sided meta, global null": (TWO_SIDED, shared(PAIRS, 0), size_that_sees_the_agreement),
    "two-sided meta, signals of both signs": (
        TWO_SIDED,
        shared([[1, 2, 3, 4, 3, -3], [4, 1, 2.5, 3, 2, -3]], 2),
        None,
    ),
    "replicated, signal at one node of two": (
        {"method": "replicated-bc"},
        shared([[9] * 8, [1, 2, 3, 4, 5, 6, 7, 8]], 0, fixed_nodes=1),
        order_that_sees_the_signs,
    ),
    "replicated at three of four, with a zero": (
        {"method": "replicated-bc", "at_least": 3},
        shared([[9] * 5, [8] * 5, [1, 2, 3, 4, 3], [4, 0, 2, 1, 3]], 1, fixed_nodes=2),
        None,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_exact_fdr_is_at_most_alpha(case):
    options, network, _ = CASES[case]
    fdr, true = exact_fdr(*network, **options)
    assert ALPHA / 5 < fdr <= ALPHA
    assert (true > 0) == np.any(network[2])


@pytest.mark.parametrize("case", [case for case, (*_, peek) in CASES.items() if peek])
def test_a_version_that_peeks_breaks_the_bound(case, monkeypatch):
    options, network, peek = CASES[case]
    peek(monkeypatch)
    assert exact_fdr(*network, **options)[0] > ALPHA
