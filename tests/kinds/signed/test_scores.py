"""Scores of any sign, spread over nodes, against a literal pooled competition."""

from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import starfdr
from starfdr_common.kinds.signed.stats.scores import magnitudes, worst_scores
from support import literal, run, run_anyway
from support.processes import cli, cli_json, rows_of

MATCHES = {"score": "s", "label": "label", "compete": "scan"}
# Each is increasing.
SCALES = {
    "both signs": lambda x: x,
    "all negative": lambda x: x - 100,
    "ties": np.round,
    "e-values, some printed as 0": lambda x: np.where(x < -4.5, 0, 10.0 ** (3 * x)),
}


def search(rng, scale, lower, spectra=150):
    """Up to three rows for each spectrum, in no order. Half of the spectra have a true match."""
    scans, labels = rng.integers(0, spectra, 3 * spectra), rng.choice([1, -1], 3 * spectra)
    scores = rng.normal(size=3 * spectra) - 2 + 4 * ((labels == 1) & (scans % 2 == 0))
    return pl.DataFrame({"scan": scans, "label": labels, "s": scale(-scores if lower else scores)})


@pytest.mark.parametrize("method", ["exact-bc", "pooled-bc"])
@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize("scale", SCALES)
def test_nodes_select_what_a_pooled_competition_selects(scale, lower, method):
    rng = np.random.default_rng(5)
    for alpha in map(Fraction, ("0.02", "0.1", "0.3")):
        frames = [search(rng, SCALES[scale], lower) for _ in range(3)]
        expected = literal.competition([frame.rows() for frame in frames], alpha, lower)
        result = run(frames, **MATCHES, lower_is_better=lower, alpha=alpha, method=method)
        found = [dict(zip(map(int, n.ids), n.statistics, strict=True)) for n in result.nodes]
        assert found == expected and result.discoveries > 0
        side = -1 if lower else 1
        assert min(side * s for own in found for s in own.values()) >= side * result.threshold
        for frame, node in zip(frames, result.nodes, strict=True):
            assert frame["s"][node.selected].to_list() == node.statistics.tolist()


def test_the_order_of_scores_does_not_depend_on_a_nodes_own_range():
    good = pl.DataFrame({"scan": range(10), "label": 1, "s": np.linspace(-2, -1, 10)})
    poor = pl.DataFrame({"scan": range(10), "label": -1, "s": np.linspace(-90, -3, 10)})
    poor = pl.concat([poor, pl.DataFrame([(10, 1, -95.0)], poor.schema, orient="row")])
    result = run_anyway([good, poor], **MATCHES, method="pooled-bc")
    assert ([node.discoveries for node in result.nodes], result.threshold) == ([10, 0], -2)


finite = st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(finite, min_size=2), st.booleans())
def test_a_better_score_never_has_a_smaller_magnitude(scores, lower):
    sizes = magnitudes(np.array(sorted(scores, reverse=lower)), lower)
    assert (sizes > 0).all() and np.isfinite(sizes).all() and (sizes[1:] >= sizes[:-1]).all()


@given(st.integers(-(10**9), 10**9), st.integers(-30, 20), st.booleans())
def test_a_printed_score_comes_back_from_its_magnitude(digits, power, lower):
    score = np.array([float(f"{digits}e{power}")])
    assert worst_scores(magnitudes(score, lower), lower) == score


def test_positive_scores_and_p_values_stand_for_themselves():
    assert magnitudes(np.array([1e-200, 3.5])).tolist() == [1e-200, 3.5]
    assert magnitudes(np.array([0.1, 1e-300]), lower_is_better=True).tolist() == [1, 300]


@pytest.mark.parametrize("lower", [False, True])
def test_running_nodes_keep_their_own_scores(sites, tmp_path, lower):
    rng, scale = np.random.default_rng(6), list(SCALES.values())[3 if lower else 1]
    frames = {name: search(rng, scale, lower, 1000) for name in "ab"}
    for name, frame in frames.items():
        frame.with_columns(gene="G" + pl.col("scan").cast(str)).write_csv(tmp_path / f"{name}.csv")
    keys = MATCHES | {"keep": "gene", "lower_is_better": lower}
    sites.start(**{name: {"d": {"file": f"{name}.csv", **keys}} for name in frames})
    words = ["run", "--center", sites.center.address, "--dataset", "d"]
    result = cli_json(*words)
    expected = literal.competition([one.rows() for one in frames.values()], Fraction(1, 10), lower)
    for name, scores in zip(frames, expected, strict=True):
        rows = rows_of(tmp_path / name / f"{result['run_id']}.csv")
        assert {row["gene"]: float(row["statistic"]) for row in rows} == {
            f"G{scan}": score for scan, score in scores.items()
        }
    assert result["scores"] == ("lower" if lower else "higher") and result["rounds"] <= 8
    assert "only greater" in cli(*words, "--alternative", "less", code=2).stderr


def test_rows_that_are_targets_or_decoys_from_the_start_cannot_be_matched_by_id():
    frames = [pl.DataFrame({"id": ["a", "b"], "label": [1, -1], "s": [n, 1]}) for n in (2, 3)]
    with pytest.raises(starfdr.StarfdrError, match="Setting I"):
        run(frames, score="s", label="label", method="averaged-bc")
