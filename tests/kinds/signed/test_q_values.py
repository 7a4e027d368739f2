"""`q_value <= a` is the selection of a run at a, for each level a."""

from contextlib import ExitStack
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import starfdr
from starfdr_center.methods import METHODS
from starfdr_common.base.errors import ProtocolError
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.results.selection import rule_of
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.reader import read
from support import literal, network, run, run_anyway, serve_all
from support.clock import AMPLE
from support.processes import cli, cli_json, rows_of
from support.sites import Sites

THOUSANDTHS = "1 2 3 5 7 10 15 20 25 30 40 50 60 70 80 90 100 120 150 200 250 300 350 400 500"
GRID = [int(level) / 1000 for level in THOUSANDTHS.split()]
DATA = network(3, 400, mu=3)
VALUES = st.builds(
    lambda size, sign: size * sign,
    st.one_of(st.floats(min_value=0, allow_infinity=False), st.integers(0, 6).map(float)),
    st.sampled_from([1, 1, 1, 1, 1, -1]),
)


def up_to(result, level):
    return [row[:4] for row in result.rows() if row[4] <= level]


@pytest.mark.parametrize("alpha", [0.0005, 0.001, 0.033, 0.1, 0.7])
def test_the_levels_are_the_grid_below_alpha_and_alpha(alpha):
    result = run(DATA, alpha=alpha, q_values=True)
    assert [at.alpha for at in result.by_level] == [*(a for a in GRID if a < alpha), alpha]
    last = result.to_dict()["by_level"][-1]
    assert (last["discoveries"], last["threshold"]) == (result.discoveries, result.threshold)


@pytest.mark.slow
@settings(max_examples=100)
@given(st.lists(st.lists(VALUES, max_size=40), min_size=1, max_size=4))
def test_on_generated_networks(nodes):
    result = run_anyway(nodes, alpha=0.6, q_values=True)
    for at in result.by_level:
        expected = literal.bc(nodes, Fraction(str(at.alpha)))
        assert [n.selected[n.q_values <= at.alpha].tolist() for n in result.nodes] == expected
        assert at.discoveries == sum(map(len, expected))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "exact-bc"},
        {"method": "exact-bc", "scale": "max", "alternative": "less"},
        {"method": "exact-bc", "scale": "rank", "alternative": "two-sided"},
        {"method": "pooled-bc", "alternative": "two-sided"},
        {"method": "averaged-bc"},
        {"method": "averaged-bc", "alternative": "less", "levels": [3, 16, 7]},
        {"method": "averaged-bc", "alternative": "two-sided"},
        *(
            {"method": method, "alternative": side}
            for method in ("meta-bc", "replicated-bc")
            for side in ("greater", "less", "two-sided")
        ),
    ],
    ids=str,
)
def test_each_level_is_a_run_of_its_own(options):
    sign = -1 if options.get("alternative") == "less" else 1
    data = {name: sign * values for name, values in DATA.items()}
    result = run(data, alpha=0.3, q_values=True, **options)
    assert len({at.discoveries for at in result.by_level}) > 5 - (
        options["method"] == "replicated-bc"
    )
    for at in result.by_level:
        alone = run(data, alpha=at.alpha, **options)
        assert up_to(result, at.alpha) == list(alone.rows())
        assert at.discoveries == alone.discoveries
        assert options["method"] == "exact-bc" or at.thresholds == alone.thresholds


def test_both_directions_are_graded_where_both_select():
    values = [*range(100, 130), *range(-99, -20), *range(1, 9)]
    result = run([values], alpha=0.9, alternative="two-sided", q_values=True, method="pooled-bc")
    assert {row[3] for row in result.rows()} == {"greater", "less"}
    for at in result.by_level:
        alone = run([values], alpha=at.alpha, alternative="two-sided")
        assert up_to(result, at.alpha) == list(alone.rows())


def test_several_knockoffs_and_lower_scores_keep_their_rule_and_their_unit():
    rng = np.random.default_rng(0)
    columns = {name: rng.uniform(size=600) for name in ("p", "k1", "k2", "k3")}
    columns["p"][:150] **= 12
    several = {"target": "p", "decoy": ["k1", "k2", "k3"], "lower_is_better": True}
    result = run(pl.DataFrame(columns), **several, alpha=0.2, q_values=True)
    for at in result.by_level:
        assert up_to(result, at.alpha) == list(
            run(pl.DataFrame(columns), **several, alpha=at.alpha).rows()
        )

    frame = pl.DataFrame({"e": columns["p"] * 3, "label": [1] * 300 + [1, -1] * 150})
    result = run(frame, score="e", label="label", lower_is_better=True, alpha=0.5, q_values=True)
    passing = [at for at in result.by_level if at.discoveries]
    counts = [len(frame.filter(pl.col("e") <= at.threshold, label=1)) for at in passing]
    assert len(set(counts)) > 5 and counts == [at.discoveries for at in passing]


@pytest.mark.parametrize("method", [name for name, m in METHODS.items() if not m.gives_q_values])
def test_another_method_is_refused(method):
    with pytest.raises(starfdr.InputError, match=f"{method} gives no q-values.*exact-bc"):
        run(DATA, method=method, q_values=True)


def test_a_decision_that_no_node_would_take_is_never_made(monkeypatch):
    monkeypatch.setattr("starfdr_common.base.limits.DECISION_BYTES", 150)
    assert run(DATA, method="averaged-bc").complete
    with pytest.raises(starfdr.RunError, match="Drop --q-values"):
        run(DATA, method="averaged-bc", q_values=True)


def test_the_column_stands_before_the_kept_ones_and_only_when_asked_for(tmp_path):
    frame, path = pl.DataFrame({"W": range(1, 21), "Q_value": "own"}), tmp_path / "found.csv"
    run_anyway({"a": frame}, keep="Q_value", q_values=True, alternative="two-sided").write_csv(path)
    header, first = path.read_text().splitlines()[:2]
    assert header == "node,id,statistic,direction,q_value,kept Q_value"
    assert first == "a,1,1.0,greater,0.1,own"
    run_anyway({"a": frame}, q_values=True, alpha=0.01).write_csv(path)
    assert path.read_text() == "node,id,statistic,q_value\n"
    (plain := run_anyway({"a": frame}, keep="Q_value")).write_csv(path)
    assert path.read_text().startswith("node,id,statistic,Q_value\n")
    assert plain.by_level is plain.nodes[0].q_values is None


@pytest.mark.parametrize("dials", [False, True])
@pytest.mark.parametrize("method", ["exact-bc", "averaged-bc", "meta-bc"])
@pytest.mark.thin(2)
def test_the_sites_files_the_shared_lists_and_the_history_agree(tmp_path, method, dials):
    def graded(rows):
        return sorted((row["node"], row["id"], float(row["q_value"])) for row in rows)

    options = {"method": method, "alpha": 0.2, "q_values": True}
    tables = {n: pl.DataFrame({"id": [f"h{at}" for at in range(400)], "W": DATA[n]}) for n in DATA}
    here = run(tables, **options)
    expected = sorted((row[0], row[1], row[4]) for row in here.rows())
    assert len({row[2] for row in expected}) > 5
    config = {n: {"d": {"values": DATA[n], "share_discoveries": True}} for n in DATA}
    with Sites(tmp_path, dials).start(**config) as sites:
        result = sites.run("d", **options)
        for there in (result, sites.client.get_run(result.run_id)):
            there.write_csv(tmp_path / "found.csv")
            assert graded(rows_of(tmp_path / "found.csv")) == expected
            assert there.by_level == here.by_level
    for name in DATA:
        own = [(name, *row[1:]) for row in expected if row[0] in (name, "all")]
        assert graded(rows_of(tmp_path / name / f"{result.run_id}.csv")) == own


def test_a_client_gets_each_levels_thresholds(tmp_path):
    options = {"method": "averaged-bc", "levels": [1024, 2, 2], "alpha": 0.3, "q_values": True}
    with Sites(tmp_path).start(**DATA) as sites:
        there, here = sites.run(**options), run(DATA, **options)
    assert there.by_level == here.by_level != [] and np.array_equal(there.q_values, here.q_values)


@pytest.mark.parametrize(
    ("levels", "cuts"),
    [
        ([], []),
        ([0.2, 0.1], [2, 1]),
        ([0.1, float("nan")], [2, 1]),
        ([0.1, 0.2], [1]),
        ([0.1, 0.2], [0.5, 1]),
        ([0.1, 0.2], [float("nan"), 1]),
        ([0.1, 0.2], [3, 2]),
    ],
)
def test_a_node_refuses_thresholds_that_do_not_nest(levels, cuts):
    graded = {"rule": {"greater": 1}, "levels": levels, "greater": cuts}
    with pytest.raises(ProtocolError):
        rule_of(pb.DecideRequest(graded_threshold=graded), 10)


@pytest.mark.parametrize("grades", [{"data": b"\xc0", "bits": 2}, {}])
def test_a_node_refuses_a_q_value_that_is_no_level(grades):
    rule = {"greater": {"members": {"data": b"\x80", "bits": 1}}}
    graded = {"rule": rule, "levels": [0.1, 0.2, 0.3], "grades": grades}
    with pytest.raises(ProtocolError):
        rule_of(pb.DecideRequest(graded_hypotheses=graded), 10)


def test_one_run_gives_percolators_three_published_counts(real_data, tmp_path):
    path, found = real_data / "percolator_output.pout.gz", tmp_path / "found.csv"
    result = cli_json("run", path, "--q-values", "--output", found, "--keep", "q-value")
    counts = {at["alpha"]: at["discoveries"] for at in result["by_level"]}
    assert (counts[0.01], counts[0.05], counts[0.1]) == (6720, 7389, 8041)
    pairs = [(float(row["q_value"]), float(row["q-value"])) for row in rows_of(found)]
    assert all((ours <= a) == (theirs <= a) for ours, theirs in pairs for a in (0.01, 0.05))
    assert "6,720" in cli("run", path, "--q-values").stdout


REAL = {
    "height": (["height_statistics.txt"], {"column": "W"}),
    "finer height": (["height_res20_statistics.txt"], {"column": "W"}),
    "yeast": (["yeast_ratios.csv"], {"column": [f"log2_rep{n}" for n in range(1, 7)]}),
    "percolator": (["percolator_output.pout.gz"], {}),
    "tide": (["tide_search.target.txt"], {"decoy_file": "tide_search.decoy.txt"}),
    "pin": (["crux.pin"], {"score": "XCorr"}),
    "five": (["five_knockoffs_single.txt", "five_knockoffs_window.txt"], {"knockoffs": 5}),
}


@pytest.mark.parametrize("count", [2, 20])
@pytest.mark.parametrize("name", REAL)
@pytest.mark.thin(2)
def test_real_data_passes_the_default_rules(real_data, monkeypatch, name, count):
    monkeypatch.chdir(real_data)
    files, options = REAL[name]
    datasets = [own for file in files for own in read(file, ReadOptions(**options))]
    values, knockoffs = np.concatenate([d.values for d in datasets]), options.get("knockoffs", 1)
    if datasets[0].origin.labelled:
        shown = np.concatenate([d.shown for d in datasets]) * np.sign(values)
        table = pl.DataFrame({"s": shown, "label": np.sign(values)}).filter(values != 0)
        reading = {"score": "s", "label": "label"}
    elif knockoffs > 1:
        table = pl.concat(pl.read_csv(f, separator="\t", columns=["kappa", "tau"]) for f in files)
        reading = options
    else:
        table, reading = pl.DataFrame({"W": values}), {}
    with ExitStack() as stack:
        parts = [table.gather_every(count, at) for at in range(count)]
        nodes = [serve_all(part, name=f"n{at}", **reading) for at, part in enumerate(parts)]
        addresses = [stack.enter_context(node).address for node in nodes]
        for alpha in (0.1, 0.7):
            there = run(node=addresses, alpha=alpha, q_values=True, timeout=AMPLE)
            pooled = run(files, **options, alpha=alpha, q_values=True, method="pooled-bc")
            counts = [[at.discoveries for at in one.by_level] for one in (there, pooled)]
            assert counts[0] == counts[1]
    assert there.discoveries > 0


@pytest.mark.slow
def test_ten_nodes_of_a_million_take_10_rounds_and_8000_bytes():
    nodes = network(10, 10**6)
    result, pooled = run(nodes, q_values=True), run(nodes, q_values=True, method="pooled-bc")
    assert result.rounds <= 10
    for own, baseline in zip(result.nodes, pooled.nodes, strict=True):
        assert own.message_bytes_up + own.message_bytes_down <= 8000
        assert np.array_equal(own.q_values, baseline.q_values)
