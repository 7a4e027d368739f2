"""--strata and --cuts."""

import json

import numpy as np
import polars as pl
import pytest

import starfdr
from starfdr_common.kinds.registry import ReadOptions
from starfdr_node.reader import read
from support import network, run, run_anyway, serve_all
from support.processes import cli


def strata(source, **options):
    """For each node, each row's stratum by name."""
    nodes = read(source, ReadOptions(**{"strata": "s"} | options))
    return [[own.strata.names[at] for at in own.strata.of_rows] for own in nodes]


def test_each_value_is_a_stratum_and_a_missing_one_joins_the_first(write):
    path = write("W,s\n1,c10\n2, c2\n3,\n4,NA\n5,c10\n")
    assert strata(path) == [["c10", "c2", "c2", "c2", "c10"]]
    assert strata(pl.DataFrame({"W": [1, 2, 3], "s": [2.0, None, 1.0]})) == [["2", "1", "1"]]
    assert strata(pl.DataFrame({"W": [1, 2], "s": [True, False]})) == [["true", "false"]]


@pytest.mark.parametrize("cuts", ["0.9,0.99", [0.9, 0.99], ["0.9", ".99"], np.array([0.9, 0.99])])
def test_an_interval_holds_its_upper_end(write, cuts):
    low, middle, high = "up to 0.9", "0.9 to 0.99", "above 0.99"
    path = write("W;s\n1;0,9\n2;0,91\n3;0,99\n4;1\n5;NA\n6;-Inf\n7;Inf\n")
    assert strata(path, cuts=cuts) == [[low, middle, middle, high, low, low, high]]


def test_the_strata_column_is_never_taken_for_the_statistic(write):
    (own,) = read(write("s,beta\n1,0.5\n2,-3\n"), ReadOptions(strata="s"))
    assert own.values.tolist() == [0.5, -3]


def test_split_nodes_keep_their_rows_strata(write):
    assert strata(write("W,s,n\n1,a,x\n2,b,y\n3,c,x\n"), split_by="n") == [["a", "c"], ["b"]]


def test_a_spectrum_takes_the_stratum_of_its_winner_from_either_file(write):
    targets = write("key,score,s\n1,5,a\n2,1,a\n3,2,b\n")
    decoys = write("s,key,score\nb,1,4\nc,2,3\n", "decoys.csv")
    assert strata(targets, decoy_file=decoys, score="score", compete="key") == [["a", "b", "c"]]


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ("W,s\n1,2\n", {"strata": "t"}, "no column 't'"),
        ("W,s\n1,2\n", {"strata": "w", "cuts": 0}, "decides each row's sign"),
        ("a,s\n1,2\n", {"paired": ["a", "s"]}, "decides each row's sign"),
        ("a,s\n1,target\n2,decoy\n", {"score": "a", "label": "s"}, "decides each row's sign"),
        ("W,s\n1,\n2,NA\n", {}, "holds no values"),
        ("W,s\n1,a\n2,b\n", {"cuts": 1}, "--cuts needs numbers"),
        ("W,s\n1,1\n2,2\n3,x\n", {"cuts": 1}, "row 3 .* is not a number"),
        ("W,s\n" + "".join(f"1,{n}\n" for n in range(33)), {}, "33 different values.* --cuts"),
        ("W,s\n1,2\n", {"strata": None, "cuts": 1}, "Give it as --strata"),
        *(("W,s\n1,2\n", {"cuts": bad}, "ascending numbers") for bad in ("2,1", "1,1", "", "nan")),
        ("W,s\n1,2\n", {"cuts": range(32)}, "at most 31"),
    ],
)
def test_what_cannot_make_strata_is_refused(write, text, options, said):
    with pytest.raises(starfdr.InputError, match=said):
        strata(write(text), **options)


def test_a_bare_list_has_no_strata():
    with pytest.raises(starfdr.InputError, match="no columns to choose"):
        run([[1.0, 2]], strata="s")


def test_strata_that_follow_the_signs_withhold_the_guarantee_of_guided_bc_alone():
    values = np.random.default_rng(0).normal(size=300)
    table = pl.DataFrame({"W": values, "s": np.where(values > 0, "up", "down")})
    guided, other = (run_anyway(table, strata="s", method=m) for m in ("guided-bc", "exact-bc"))
    assert guided.doubts == ["strata-follow-signs"] and guided.in_doubt
    assert other.warnings == ["--strata has no effect on exact-bc."]


def test_strata_that_are_small_at_each_node_are_judged_over_all_of_them():
    rng = np.random.default_rng(0)
    small = [pl.DataFrame({"W": w, "s": w > 0}) for w in rng.normal(size=(22, 20))]
    tails = [pl.DataFrame({"W": w, "s": w > 2.33}) for w in rng.normal(size=(5, 1000))]
    fair = [table.with_columns(s=pl.col("W").abs() > 1) for table in small]
    found = [
        run_anyway(tables, strata="s", method="guided-bc").doubts for tables in (small, tails, fair)
    ]
    assert found == [["strata-follow-signs"], ["strata-follow-signs"], []]


def test_one_node_with_such_strata_is_named_and_one_with_a_small_rich_stratum_is_not():
    tables = {n: pl.DataFrame({"W": w, "s": np.arange(300) % 2}) for n, w in network(9).items()}
    tables["n1"] = tables["n1"].with_columns(s=pl.Series(np.arange(300) < 25).cast(int))
    tables["n2"] = tables["n2"].with_columns(s=(pl.col("W") > 0).cast(int))
    (notice,) = run_anyway(tables, strata="s", method="guided-bc").notices
    assert (notice.code, notice.nodes) == ("strata-follow-signs", ["n2"])


def test_a_node_with_more_knockoffs_than_the_run_counts_raises_no_doubt_about_its_strata():
    rng = np.random.default_rng(0)
    scores = pl.DataFrame(rng.normal(size=(6000, 9)), schema=list("tabcdefgh"))
    many = {"target": "t", "decoy": list("abcdefgh"), "strata": "s"}
    with serve_all(scores.with_columns(s=np.arange(6000) % 2), **many) as node:
        result = run(network(1), node=node.address, method="guided-bc")
    assert result.knockoffs == 1 and result.doubts == []


def test_two_files_may_spell_one_number_in_two_ways(write):
    targets, decoys = write("score,s\n5,2\n1,2.50\n"), write("score,s\n4,2.0\n3,2.5\n", "d.csv")
    assert strata(targets, decoy_file=decoys, score="score") == [["2", "2.5", "2", "2.5"]]


def test_a_cut_meets_single_precision_as_it_is_printed():
    table = pl.DataFrame({"W": [1, 2], "s": pl.Series([0.1, 0.11], dtype=pl.Float32)})
    assert strata(table, cuts=0.1) == [["up to 0.1", "above 0.1"]]


def test_gaps_are_counted_in_a_warning(write):
    (own,) = read(write("W,s\n1,AS\n2,NA\n3,EU\n4,\n"), ReadOptions(strata="s"))
    assert "empty or NA in 2 rows, put in the first stratum, 'AS'" in own.warnings[0]


def test_cuts_that_divide_nothing_are_warned_of(write):
    result = run(write("W,s\n1,0.2\n2,0.7\n"), strata="s", cuts="0,5", method="guided-bc")
    assert "every row is in the stratum '0.0 to 5.0'" in result.warnings[0]


def test_nodes_may_have_different_strata_but_not_too_many():
    def tables(count):
        return [
            pl.DataFrame({"W": own, "s": [f"{name}{row % count}" for row in range(300)]})
            for name, own in network(3, 300).items()
        ]

    assert run(tables(4), strata="s", method="guided-bc").discoveries
    with pytest.raises(starfdr.InputError, match="66 different strata"):
        run(tables(22), strata="s", method="guided-bc")


def test_inspect_shows_the_strata(write):
    done = cli("inspect", write("W,s\n1,-3\n2,5\n3,7\n"), "--strata", "s", "--cuts", "-1", "--json")
    reading = json.loads(done.stdout)["nodes"][0]["reading"]
    assert reading["strata"] == "up to -1.0 (1 row), above -1.0 (2 rows)"
