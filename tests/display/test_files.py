"""Outputs keep names as text, and never cost the user a file."""

import os

import numpy as np
import pandas as pd
import pytest

import starfdr
from starfdr_common.results.csv_file import as_text
from support import run, serve_all
from support.processes import cli, rows_of

HOSTILE = ["=cmd()", "<script>alert(1)</script>", "[red]x[/red]", "../x", "\x1b[2J", "@SUM(1)"]


@pytest.mark.parametrize("cell", ["=cmd()", "+1+1", "-2+3", "@SUM(1)", "\t=1", " =1"])
def test_a_formula_is_defused(cell):
    assert as_text(cell) == "'" + cell


@pytest.mark.parametrize("cell", ["-1.5", "-2e-3", "007", "a=b", "Müller"])
def test_other_text_is_left_alone(cell):
    assert as_text(cell) == cell


def test_csv_holds_no_formula_and_negative_numbers_stay_numbers(tmp_path):
    values = pd.Series(-np.arange(1.0, 8), index=[*HOSTILE, "a;=b"])
    run({"=node": values}, alternative="less", alpha=0.2).write_csv(tmp_path / "found.csv")
    rows = rows_of(tmp_path / "found.csv")
    assert [row["id"] for row in rows] == ["'=cmd()", *HOSTILE[1:5], "'@SUM(1)", "a;=b"]
    assert [row["statistic"] for row in rows] == [f"-{n}.0" for n in range(1, 8)]
    assert {row["node"] for row in rows} == {"'=node"}
    assert '"a;=b"' in (tmp_path / "found.csv").read_text()


def test_kept_columns_follow_their_rows_as_they_were_written(tmp_path):
    (tmp_path / "w.csv").write_text("W,site,gene,Node\n1.50,a,=x,007\n-1,b,y,8\n3,b,,9\n2,a,z,1\n")
    result = run(tmp_path / "w.csv", split_by="site", keep=["GENE", "node", "W"], alpha=0.7)
    result.write_csv(tmp_path / "found.csv")
    assert (tmp_path / "found.csv").read_text().splitlines() == [
        "node,id,statistic,gene,kept Node,W",
        "a,1,1.5,'=x,007,1.50",
        "a,4,2.0,z,1,2",
        "b,3,3.0,,9,3",
    ]
    assert result.nodes[0].kept["gene"] == ["=x", "z"]
    with pytest.raises(starfdr.InputError, match="no column 'symbol'"):
        run(tmp_path / "w.csv", keep="symbol")


def test_a_kept_column_of_shared_discoveries_is_each_sites_own_unless_all_agree():
    north = pd.DataFrame({"id": ["b", "a"], "W": [1, 2], "gene": ["B", "A"], "fc": [5, -6]})
    south = pd.DataFrame({"id": ["c", "a"], "W": [3, 4], "gene": ["C", "A"], "fc": [7, 8]})
    options = {"method": "averaged-bc", "hypotheses": ["a", "b", "c"], "alpha": 0.5}
    result = run({"south": south, "north": north}, keep=["gene", "fc"], **options)
    assert result.kept == {
        "gene": ["A", "B", "C"],
        "north:fc": ["-6", "5", ""],
        "south:fc": ["8", "", "7"],
    }
    assert list(next(result.rows())[-3:]) == ["A", "-6", "8"]


def test_the_terminal_shows_names_as_text(tmp_path):
    pd.DataFrame({"site": HOSTILE, "W": 1.0}).to_csv(tmp_path / "w.csv", index=False)
    shown = cli("run", tmp_path / "w.csv", "--split-by", "site", "--alpha", 0.5, "--costs").stdout
    assert "[red]x[/red]" in shown and "\\x1b[2J" in shown and "\x1b" not in shown


def test_a_name_never_becomes_a_path(processes):
    node = processes.node("../../x", range(1, 12))
    result = run(node=node.address)
    assert {row["node"] for row in rows_of(node.out / f"{result.run_id}.csv")} == {"../../x"}
    written = {path.name for path in node.out.rglob("*") if path.is_file()}
    written -= {path.name for path in node.out.glob("versions/*.npz")}
    assert written == {
        ".lock",
        "accounts.book",
        "audit.jsonl",
        f"{result.run_id}.csv",
        f"{result.run_id}.json",
    }


@pytest.mark.parametrize("flag", ["output", "report"])
def test_an_output_never_overwrites_an_input(tmp_path, flag):
    source = tmp_path / "w.csv"
    source.write_text("W\n1\n")
    (tmp_path / "soft").symlink_to(source)
    os.link(source, tmp_path / "hard")
    for path in (source, tmp_path / "soft", tmp_path / "hard"):
        with pytest.raises(starfdr.InputError, match="would overwrite"):
            starfdr.run([source], **{flag: path})
    with pytest.raises(starfdr.InputError, match="would overwrite"):
        starfdr.run([source], output=tmp_path / "both", report=tmp_path / "both")
    with pytest.raises(starfdr.InputError, match="would overwrite"):
        serve_all(source, audit=source)
    assert source.read_text() == "W\n1\n"


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--output", "--report"])
def test_a_path_that_cannot_be_written_fails_before_the_run(processes, tmp_path, flag):
    node = processes.node("a", [1])
    for path in (tmp_path, tmp_path / "missing/found"):
        assert str(path) in cli("run", "--node", node.address, flag, path, code=2).stderr
    assert node.audit() == []


def test_the_python_api_warns_and_writes(tmp_path):
    with pytest.warns(starfdr.StarfdrWarning, match="1 missing value"):
        starfdr.run([[1, None, 2]], alpha=0.5, output=tmp_path / "found.csv")
    assert (tmp_path / "found.csv").read_text() == "node,id,statistic\n1,1,1.0\n1,3,2.0\n"
