"""guided-bc: what a node sends, the condition that makes it valid, its error rate and its power."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

import starfdr
from starfdr.simulation.batch import BATCHED
from starfdr.simulation.study import Point
from starfdr.simulation.trials import fdp_and_power
from starfdr_common.base.errors import ProtocolError
from starfdr_common.kinds.signed.questions.guided import Guided
from starfdr_common.kinds.signed.rules import UnitBins
from starfdr_common.kinds.signed.stats import guided
from starfdr_common.protocol.packing import pack
from starfdr_common.stats import units
from starfdr_common.stats.ranked import Ranked
from starfdr_common.stats.statistics import Statistics
from support import network, run

GUIDED = {"method": "guided-bc"}


def literal_bins(values, bins):
    """The places of each bin's values, from the lowest bin."""
    sizes = sorted(abs(w) for w in values if w)
    n = len(sizes)
    below_top = [min(n, max(k, round(n * (k / bins) ** 2.5))) for k in range(bins, 0, -1)]
    edges = [sizes[n - count] if n else math.inf for count in below_top] + [math.inf]
    return [[j for j, w in enumerate(values) if a <= abs(w) < b] for a, b in pairwise(edges)]


@pytest.mark.parametrize("n", [0, 1, 30, 64, 65, 700])
@pytest.mark.parametrize("digits", [0, 9])
def test_a_node_sends_the_counts_and_the_middle_magnitude_of_each_bin(n, digits):
    values = np.random.default_rng(n).normal(0, 3, n).round(digits)
    held = Statistics(values, Ranked(values))
    answer = Guided().decode(held, Guided().answer(held))
    for at, places in enumerate(literal_bins(values.tolist(), 64)):
        own = values[places]
        assert answer.counts[0, :, at].tolist() == [(own < 0).sum(), (own > 0).sum()]
        if places:
            middle = np.sort(np.abs(own))[(len(own) - 1) // 2]
            sent = units.logs_of(answer.codes[0, at]) / math.log(2)
            assert 256 * sent == pytest.approx(round(256 * math.log2(middle)))


def test_every_float_has_a_code_in_its_order():
    values = np.array([5e-324, 1e-300, 1e-30, 1, 1.01, 1e30, 1e300, np.finfo(float).max])
    counts, codes = units.binned([Ranked(values)], 64)
    held = codes[counts.any(axis=1)]
    assert (np.diff(held) > 0).all() and held[-1] < 2**16
    assert units.logs_of(held) == pytest.approx(np.log(values), abs=0.05)


@pytest.mark.parametrize("codes", [[0] * 62 + [9, 8], [0] * 63 + [65_535], [7] * 64, [0] * 63])
def test_magnitudes_that_cannot_be_true_are_refused(codes):
    held = Statistics(values := np.array([1.0, -2]), Ranked(values))
    counts, _ = Guided().answer(held)
    magnitudes = Guided().reply(pack(np.array(codes), 16))
    with pytest.raises(ProtocolError, match=r"out of order|wrong length"):
        Guided().decode(held, [counts, magnitudes])


@pytest.mark.parametrize("firsts", [[65], [0, 0]])
def test_a_rule_that_does_not_fit_the_node_is_refused(firsts):
    with pytest.raises(ProtocolError, match="first bin"):
        UnitBins({1: firsts}).check(Statistics(values := np.ones(3), Ranked(values)))


class Stratified:
    """Four unequal nodes, three of them with strata, whose values lie in one flat array."""

    def __init__(self, seed):
        rng, (a, b, c, d) = np.random.default_rng(seed), network(4, 120, seed).values()
        nodes = [a, 30 * b[:50], np.round(c), d]
        self.values, self.ends = np.concatenate(nodes), np.cumsum([len(node) for node in nodes])
        self.strata = rng.integers(0, 2, len(self.values))
        self.rows = np.split(np.arange(len(self.values)), self.ends[:-1])
        each = [own[self.strata[own] == s] for own in self.rows for s in (0, 1)]
        bins = [own[at] for own in each for at in literal_bins(self.values[own].tolist(), 32)]
        self.bins = [own for own in bins if len(own)]

    def run(self, values, alpha):
        """The result, and for each step the rows that it removed, were it not to stop."""
        stages = []

        def watched(bins, gone, scores, order=guided._order):
            stages.append((gone.sum(), *order(bins, gone, scores)))
            return stages[-1][1:]

        tables = [pl.DataFrame({"W": values[own], "s": self.strata[own]}) for own in self.rows]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(guided, "_order", watched)
            result = run(tables, strata="s", alpha=alpha, **GUIDED)
        steps = []
        for (start, order, ends), (stop, *_) in pairwise([*stages, [len(self.bins)]]):
            steps += np.split(order, ends + 1)[: np.count_nonzero(ends < stop - start)]
        return result, [sorted(np.concatenate([self.bins[at] for at in step])) for step in steps]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_permuting_the_signs_not_yet_removed_changes_no_choice_so_far(seed):
    rng, data, alpha = np.random.default_rng(seed), Stratified(seed), Fraction(1, 20)
    result, steps = data.run(data.values, alpha)
    later_changed = False
    for done in range(0, len(result.curves[0].points) - 1, 5):
        values, left = data.values.copy(), np.concatenate(steps[done:])
        values[left] = np.abs(values[left]) * rng.permutation(np.sign(values[left]))
        again = data.run(values, alpha)[1]
        assert again[: done + 1] == steps[: done + 1]  # The next choice is blind too.
        later_changed |= again != steps
    assert later_changed


@pytest.mark.parametrize("seed", range(4))
def test_it_stops_at_the_first_step_that_passes_and_selects_the_remaining_positives(seed):
    data, alpha = Stratified(seed), Fraction(1, 5)
    result, steps = data.run(data.values, alpha)
    for done in range(len(steps)):
        left = np.concatenate(steps[done:])
        if 1 + (data.values[left] < 0).sum() <= alpha * (data.values[left] > 0).sum():
            break
    found = [own[node.selected] for own, node in zip(data.rows, result.nodes, strict=True)]
    assert np.concatenate(found).tolist() == sorted(left[data.values[left] > 0])
    assert [node.discoveries for node in result.nodes] == list(map(len, found))
    assert result.discoveries == sum(map(len, found)) > 0
    assert result.rounds == 3 and result.parameters == {"bins": 32, "strata": 2}
    assert "strata that do not depend on the signs" in result._repr_html_()
    assert result.nodes[0].payload_bits == 2 * 32 * (2 * 7 + 16)


def test_less_mirrors_greater_and_two_sided_is_their_union():
    nodes = [sign * w for sign, w in zip([1, 1, -1, -1], network(4, 400).values(), strict=True)]
    greater, less = (run(nodes, alternative=s, alpha=0.2, **GUIDED) for s in ("greater", "less"))
    mirrored = run([-node for node in nodes], alternative="less", alpha=0.2, **GUIDED)
    both = run(nodes, alternative="two-sided", alpha=0.4, **GUIDED)
    assert mirrored.curves[0].estimates == greater.curves[0].estimates
    for at, union in enumerate(both.nodes):
        assert union.selected.tolist() == sorted(
            [*greater.nodes[at].selected, *less.nodes[at].selected]
        )
    assert greater.discoveries > 0 < less.discoveries


@pytest.mark.slow
@pytest.mark.parametrize("signals", [0, 15])
def test_the_fdr_holds_with_strata_and_they_find_more(signals):
    rng, is_signal = np.random.default_rng(9), np.arange(60) < signals
    strata, fdps, gains = np.arange(60) // 20, [], []
    for _ in range(150):
        values = rng.standard_t(4, (3, 60)).round(1) * (rng.random((3, 60)) > 0.2) + 2 * is_signal
        tables = [pl.DataFrame({"W": own, "s": strata}) for own in values]
        result = run(tables, strata="s", alpha=0.2, **GUIDED)
        found = is_signal[np.concatenate([node.selected for node in result.nodes])]
        fdps.append((~found).sum() / max(len(found), 1))
        gains.append(found.sum() - run(values, alpha=0.2).discoveries)
    assert np.mean(fdps) <= 0.2 + 3 * np.std(fdps) / np.sqrt(150)
    assert not signals or np.mean(gains) > 5


@pytest.mark.slow
@pytest.mark.parametrize(
    "point",
    [
        Point(4, n=1000),
        Point(4, n=50),
        Point(4, n=1000, spread=10),
        Point(4, n=1000, mu=2, signal_nodes=2),
        Point(4, nodes=100, n=5),
    ],
)
def test_it_keeps_up_with_the_better_of_pooling_and_adaptive_bc(point):
    values, signals = point.draw(np.random.default_rng(6), 100)
    own, *others = (
        fdp_and_power(BATCHED[method](values, point), signals)[1]
        for method in ("guided-bc", "pooled-bc", "adaptive-bc")
    )
    gaps = own - max(others, key=np.mean)
    assert gaps.mean() >= -0.01 - 2 * gaps.std() / np.sqrt(100)


@pytest.mark.parametrize(
    "change",
    [lambda w: 1e300 * w, lambda w: 1e-300 * w, lambda w: w**3, lambda w: w + 1000 * np.sign(w)],
)
def test_magnitudes_on_an_odd_scale_cost_little(change):
    values = change(np.array(list(network(10, 1000).values())))
    assert run(values, **GUIDED).discoveries > 0.95 * run(values).discoveries


@pytest.mark.parametrize("shift", [-50, -2, 100])
def test_scores_of_any_sign_cost_little(shift):
    decoys = np.random.default_rng(1).normal(size=(10, 1000))
    pairs = zip(network(10, 1000).values(), 1.2 * decoys, strict=True)
    tables = [pl.DataFrame({"t": t + shift, "d": d + shift}) for t, d in pairs]
    found = [run(tables, target="t", decoy="d", method=m).discoveries for m in ("guided-bc", None)]
    assert found[0] > 0.95 * found[1] > 0


def test_strata_find_far_more_on_the_finer_height_data(real_data):
    given = {"sources": real_data / "height_res20_statistics.txt", "split_by": "CHR", "column": "W"}
    result = run(**given, strata="R2", cuts="0.9,0.99", transport="grpc", **GUIDED)
    assert run(**given).discoveries == 292
    assert result.discoveries >= 520 and not result.doubts
    assert len(result.warnings) == 1 and "empty or NA in 200 rows" in result.warnings[0]


def test_a_real_stratum_that_is_nearly_all_signal_raises_no_doubt(real_data):
    given = {"split_by": "CHR", "column": "W", "strata": "Size", "cuts": "1,3,10,100"}
    assert run(real_data / "height_statistics.txt", **given, **GUIDED).doubts == []


def test_a_node_answers_only_where_its_operator_names_the_kind(tmp_path):
    values = network(1)["n1"]
    for allow in ((), "raw", "bin,probe"):
        refused = pytest.raises(starfdr.PolicyError, match="--allow guided")
        with starfdr.serve(values, allow=allow) as node, refused:
            run(node=node.address, **GUIDED)
    with starfdr.serve(values, allow="guided") as node:
        assert run(node=node.address, **GUIDED).discoveries == run([values], **GUIDED).discoveries
        assert run(node=node.address).discoveries
        with pytest.raises(starfdr.PolicyError, match="--allow raw"):
            run(node=node.address, method="pooled-bc")
