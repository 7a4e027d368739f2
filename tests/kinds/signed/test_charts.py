"""The numbers behind the report's pictures."""

import numpy as np
import polars as pl
import pytest

from starfdr.display.report.levels import _seen_levels
from starfdr_common.kinds.signed.report import units
from support import network, run

DATA = network(3, 2000)
POOLED = np.concatenate(list(DATA.values()))


def test_the_mirror_is_the_pooled_histogram_with_an_edge_at_the_threshold():
    result = run(DATA)
    mirror = result.local_figure
    for row, own in enumerate((-POOLED[POOLED < 0], POOLED[POOLED > 0])):
        assert mirror.counts[row].tolist() == np.histogram(own, mirror.edges)[0].tolist()
        assert mirror.counts[row].sum() + mirror.beyond[row] == len(own)
    assert mirror.cuts == {"greater": result.threshold} and result.threshold in mirror.edges
    above = mirror.edges[:-1] >= result.threshold
    assert mirror.selected.tolist() == [[0] * len(above), (mirror.counts[1] * above).tolist()]


def test_shared_hypotheses_are_mirrored_as_the_averages_that_were_tested():
    result = run(DATA, method="averaged-bc", levels=[16, 8, 5])
    mirror = result.local_figure
    above = mirror.counts[1][mirror.edges[:-1] >= result.threshold].sum() + mirror.beyond[1]
    assert mirror.is_averaged and above == result.discoveries > 0


@pytest.mark.parametrize(
    ("scores", "lower", "on_axis"),
    [
        (np.abs(POOLED) - 3, False, lambda s: s),
        (3 - np.abs(POOLED), True, lambda s: -s),
        (10 ** (1 - np.abs(POOLED)), True, lambda s: -np.log10(s)),
    ],
    ids=["higher", "lower, of both signs", "e-values"],
)
def test_scores_are_mirrored_on_their_own_scale(scores, lower, on_axis):
    frame = pl.DataFrame({"s": scores, "label": np.sign(POOLED)})
    result = run(frame, score="s", label="label", lower_is_better=lower)
    mirror = result.local_figure
    expected = np.histogram(on_axis(scores[POOLED > 0]), mirror.edges)[0]
    assert mirror.counts[1, 1:].tolist() == expected[1:].tolist() and expected.sum() > 3000
    assert mirror.cuts["greater"] == pytest.approx(on_axis(result.threshold))
    assert f"s {'≤' if lower else '≥'} " in units.threshold(result)


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_without_q_values_each_point_is_a_lower_bound(alternative):
    seen = _seen_levels(run(DATA, alpha=0.3, alternative=alternative))
    assert len(seen) > 5
    for level, count in seen.items():
        again = run(DATA, alpha=round(level + 1e-9, 9), alternative=alternative, method="pooled-bc")
        assert 0 < count <= again.discoveries
