"""Several knockoffs or decoys: a null then wins with chance 1 / (1 + M)."""

import itertools
from contextlib import ExitStack
from fractions import Fraction

import numpy as np
import polars as pl
import pytest

import starfdr
from starfdr.display import prose
from starfdr.local_nodes.links import linked, make_sites
from starfdr_center.run.options import RunOptions
from starfdr_center.run.request import RunRequest
from starfdr_center.run.roster import Roster
from starfdr_center.run.runner import execute
from starfdr_common.kinds.signed.dataset import SignedDataset
from starfdr_common.kinds.signed.origin import Origin
from support import SIGNED_METHODS, literal, run, serve_all

SETTING_ONE = [name for name, method in SIGNED_METHODS.items() if method.setting == "I"]
GLOBAL_BC = ["global-quantized-bc", "global-sampled-bc"]


def draw(rng, knockoffs, size=60, signals=15):
    """kappa and tau, from scores that are exchangeable under the null."""
    scores = rng.normal(size=(1 + knockoffs, size))
    scores[0, :signals] += 3
    ranked = np.sort(scores, axis=0)
    tau = ranked[-1] - np.median(ranked[:-1], axis=0)
    return pl.DataFrame({"kappa": scores.argmax(axis=0), "tau": tau})


def signed(frame):
    return np.where(frame["kappa"] == 0, frame["tau"], -frame["tau"])


def run_unequal(nodes, **options):
    """One command reads all files with one M, so nodes that differ are built here."""
    datasets = {f"n{at}": SignedDataset(w, origin=Origin(m)) for at, (w, m) in enumerate(nodes)}
    sites = make_sites(datasets, None, run=1)
    with linked(sites, "memory") as links:
        summary = execute(Roster(links), RunRequest(RunOptions(**options), run=1))
    return summary, [site.selection.found[0] for site in sites]


def held(errors, alpha):
    return np.mean(errors) <= alpha + 3 * np.std(errors) / np.sqrt(len(errors))


@pytest.mark.parametrize("alpha", ["0.05", "0.1", "0.2", "0.7"])
def test_the_rule_is_bc_at_m_times_the_level(alpha):
    frames = [draw(np.random.default_rng(seed), 5) for seed in range(3)]
    expected = literal.bc([signed(frame).tolist() for frame in frames], 5 * Fraction(alpha))
    result = run(frames, knockoffs=5, alpha=alpha)
    assert [node.selected.tolist() for node in result.nodes] == expected and any(expected)
    assert (result.knockoffs, result.alpha, result.curves[0].alpha) == (5, *[float(alpha)] * 2)
    assert "knockoffs 5" in prose.methods_paragraph(result)


@pytest.mark.slow
@pytest.mark.parametrize("counts", [(5, 5, 5), (2, 5, 9)])
@pytest.mark.parametrize("method", SETTING_ONE)
@pytest.mark.thin(2)
def test_the_fdr_holds(method, counts):
    rng, errors, powers = np.random.default_rng(7), [], []
    for _ in range(100):
        _, chosen = run_unequal([(signed(draw(rng, m)), m) for m in counts], method=method)
        true = np.concatenate(chosen) < 15
        errors.append((~true).sum() / max(len(true), 1))
        powers.append(true.sum() / 45)
    assert held(errors, 0.1) and np.mean(powers) > (0.6 if min(counts) == 5 else 0.4)


@pytest.mark.slow
@pytest.mark.parametrize("method", GLOBAL_BC)
def test_the_global_tests_hold_their_level(method):
    rng = np.random.default_rng(8)

    def rejects(signals):
        frames = [draw(rng, 5, 20, signals) for _ in range(2)]
        return run(frames, knockoffs=5, method=method, alpha=0.2).reject

    assert held([rejects(0) for _ in range(300)], 0.2)
    assert np.mean([rejects(5) for _ in range(20)]) > 0.9


def test_with_unequal_m_the_smallest_keeps_the_exact_fdr_and_the_mean_would_not():
    alpha, counts, sizes = Fraction(1, 5), [1, 1, 1, 9, 9, 9], np.arange(6.0, 0, -1)
    ours = with_the_mean = 0
    for signs in itertools.product([1, -1], repeat=6):
        odds = zip(signs, counts, strict=True)
        chance = np.prod([Fraction(1 if sign > 0 else m, 1 + m) for sign, m in odds])
        values = sizes * signs
        summary, _ = run_unequal([(values[:3], 1), (values[3:], 9)], alpha=alpha)
        ours += chance * bool(summary.discoveries)
        with_the_mean += chance * any(literal.bc([values.tolist()], 5 * alpha))
    assert 0 < ours <= alpha < with_the_mean
    assert summary.details.knockoffs == 1 and "smallest number" in summary.warnings[0]


def test_a_repeated_decoy_is_a_knockoff_each():
    frame = pl.DataFrame({"t": [-9, -9, 5, -1], "a": [-9.5, -7, 5, -2], "b": [-8, -10, 1, -3]})
    result = run(frame, target="t", decoy=["a", "b"], alpha=0.5)
    assert (result.knockoffs, result.nodes[0].ids) == (2, ["4"])
    assert result.nodes[0].statistics.tolist() == [-1]


@pytest.mark.parametrize("method", sorted(set(SIGNED_METHODS) - {*SETTING_ONE, *GLOBAL_BC}))
def test_methods_that_need_fair_signs_are_refused(method):
    with pytest.raises(starfdr.InputError, match=r"several knockoffs.*exact-bc"):
        run(draw(np.random.default_rng(0), 5), knockoffs=5, method=method)


@pytest.mark.parametrize("alternative", ["less", "two-sided"])
def test_only_greater_can_be_tested(alternative):
    with pytest.raises(starfdr.InputError, match="only greater"):
        run(draw(np.random.default_rng(0), 5), knockoffs=5, alternative=alternative)


def test_running_nodes_report_their_m():
    rng = np.random.default_rng(9)
    with ExitStack() as stack:
        nodes = [
            stack.enter_context(serve_all(draw(rng, m), name=f"m{m}", knockoffs=m)) for m in (3, 5)
        ]
        assert run(node=[node.address for node in nodes]).knockoffs == 3
