"""What a person sees: answers, and errors that name the cause and the fix."""

import doctest
import subprocess
import sys

import numpy as np
import pytest

import starfdr
from starfdr import api
from starfdr import api as servers
from starfdr_center.methods import METHODS
from starfdr_common import options
from support import run
from support.processes import cli, cli_json, rows_of


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "a.csv": "id,W\n" + "".join(f"a{n},{n}\n" for n in range(1, 9)),
        "b.csv": "id,W\nb1,9\nb2,10\nb3,-0.5\n",
        "text.csv": "id,W\na,1\nb,2\nc,oops\n",
        "inf.csv": "id,W\na,1\nb,-inf\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_json_and_output(here):
    result = cli_json("run", "a.csv", "b.csv", "--output", "found.csv")
    assert (result["format"], result["method"], result["alpha"]) == (1, "exact-bc", 0.1)
    assert (result["discoveries"], result["missing_nodes"], result["warnings"]) == (10, [], [])
    assert result["reject"] is result["p_value"] is result["log10_p"] is None
    assert 0.5 < result["threshold"] <= 1
    nodes = [(node["name"], node["discoveries"], node["delivered"]) for node in result["nodes"]]
    assert nodes == [("a", 8, True), ("b", 2, True)]
    assert rows_of("found.csv")[-1] == {"node": "b", "id": "b2", "statistic": "10.0"}


def test_the_printed_threshold_is_not_rounded(here):
    (here / "c.csv").write_text("W\n" + "1.23456789\n" * 10)
    assert "Threshold 1.23456789," in cli("run", "c.csv", "--method", "pooled-bc").stdout


def test_an_empty_answer_says_why(here):
    said = cli("run", "a.csv").stdout
    assert "0 discoveries" in said and "at least 10 discoveries" in said and "0.125" in said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("run nothing.csv", ["nothing.csv", "No such file"]),
        ("run text.csv", ["text.csv", "row 3", "'W'", "'oops'"]),
        ("node inf.csv", ["row 2", "infinite"]),
        ("run a.csv --alpha 1", ["--alpha", "above 0 and below 1"]),
        ("run a.csv --method best", ["exact-bc", "'best'"]),
        ("run", ["no nodes"]),
        ("run a.csv a.csv", ["listed twice"]),
        ("run --node nowhere", ["HOST:PORT"]),
        ("center --discover localhost:1", ["--expect"]),
        ("simulate --out study --experiment 9", ["--experiment", "1 to 4"]),
        ("runs --state nowhere", ["No runs"]),
        ("run --center 1 --levels \udcff=4", ["not valid text"]),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(here, words, said):
    done = cli(*words.split(), code=2)
    assert [part for part in said if part not in done.stderr] == []
    assert done.stdout == ""


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("alpha", [0, 1, -0.1, "ten", float("nan"), "1e-999999999", "1/0", [0.1]]),
        ("levels", [0, 2.5, True, "many", 2**21, [4, 4, 4], {"z": 4}]),
        ("samples", [1, 10**6]),
        ("timeout", [0, float("inf"), "soon"]),
        ("min_nodes", [0, 3]),
        ("budget_bits", [-1]),
        ("alternative", ["both"]),
        ("quantizer", ["log"]),
        ("transport", ["pigeon"]),
        ("output", [5]),
    ],
)
def test_a_bad_option_is_named(name, values):
    for value in values:
        with pytest.raises(starfdr.InputError, match=name.replace("_", "-")):
            run([[1], [2]], **{name: value})


def test_the_demo_scores_every_method():
    lines = {line["method"]: line for line in cli_json("demo", "--nodes", 6, "--size", 300)}
    assert list(lines) == list(METHODS)
    assert lines["exact-bc"]["power"] == lines["pooled-bc"]["power"] > 0.4
    assert 0 < lines["exact-bc"]["true_fdp"] < 0.2
    assert lines["exact-bh"]["power"] > 0.4 and 0 < lines["exact-bh"]["true_fdp"] < 0.2
    assert lines["sign"]["reject"] and lines["sign"]["nodes"][0]["wire_bytes_up"] > 0


def test_help_imports_nothing_heavy():
    words = [sys.executable, "-X", "importtime", "-m", "starfdr", "--help"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=100, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "grpc", "scipy", "polars", "matplotlib"}


def test_a_result_is_frozen_and_keeps_no_tie_to_the_callers_array():
    values = np.arange(1.0, 13)
    result = starfdr.run([values], transport="memory")
    values[:] = -1
    assert result.nodes[0].statistics.tolist() == list(range(1, 13))
    with pytest.raises(AttributeError):
        result.discoveries = 0


@pytest.mark.parametrize("module", [starfdr, api, servers, options])
def test_the_examples_in_docstrings_run(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed
