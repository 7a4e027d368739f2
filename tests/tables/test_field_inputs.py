"""Files with the quirks of real ones, and the published answers for real ones."""

import json
import shlex

import polars as pl
import pytest

from support import ROOT, run
from support.processes import cli, cli_json, rows_of

FOLDER = ROOT / "tests/data/field-inputs"
CASES = [
    json.loads(line) | {"alpha": alpha}
    for name, alpha in {"expected.jsonl": 0.2, "p_values.jsonl": 0.05}.items()
    for line in (FOLDER / name).read_text().splitlines()
]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["args"])
def test_a_file_with_a_quirk(case):
    words = ["run", "--alpha", case["alpha"], *shlex.split(case["args"])]
    if "refused" in case:
        assert case["refused"] in cli(*words, code=2, cwd=FOLDER).stderr
        return
    if code := case.get("stops"):
        assert cli(*words, code=2, cwd=FOLDER).stderr.endswith(f"[{code}]\n")
        result = cli_json(*words, "--accept", code, cwd=FOLDER)
        assert (result["doubts"], result["guarantee"]) == ([code], "none")
        return
    result = cli_json(*words, cwd=FOLDER)
    if "explained" in case:
        assert case["explained"] in result["explanation"]
    else:
        assert (result["discoveries"], result["doubts"]) == (case["discoveries"], [])


def test_percolators_output_needs_no_flag(real_data, tmp_path):
    path, found = real_data / "percolator_output.pout.gz", tmp_path / "found.csv"
    done = cli("run", path, "--alpha", 0.01, "--output", found, "--keep", "peptide")
    assert done.stdout.startswith("6,720 discoveries") and "Warning" not in done.stderr
    table = pl.read_csv(path, separator="\t", truncate_ragged_lines=True, quote_char=None)
    published = table.filter(pl.col("q-value") <= 0.01, Label=1).select("PSMId", "score", "peptide")
    rows = [(row["id"], float(row["statistic"]), row["peptide"]) for row in rows_of(found)]
    assert rows == published.rows()


@pytest.mark.parametrize(
    ("names", "options", "expected"),
    [
        (["percolator_output.pout.gz"], {}, {0.01: 6720, 0.05: 7389, 0.1: 8041}),
        (
            ["tide_search.target.txt"],
            {"decoy_file": "tide_search.decoy.txt"},
            {0.01: 0, 0.05: 56, 0.1: 56},
        ),
        (["crux.pin"], {"score": "XCorr"}, {0.01: 0, 0.05: 62, 0.1: 62}),
        (
            ["five_knockoffs_single.txt", "five_knockoffs_window.txt"],
            {"knockoffs": 5},
            {0.1: 0, 0.69: 0, 0.7: 289},
        ),
    ],
)
def test_a_tools_own_counts(real_data, monkeypatch, names, options, expected):
    monkeypatch.chdir(real_data)
    results = {alpha: run(names, alpha=alpha, **options) for alpha in expected}
    assert {alpha: result.discoveries for alpha, result in results.items()} == expected
    assert results[0.1].doubts == []


@pytest.mark.parametrize("name", ["height_statistics.txt", "height_res20_statistics.txt"])
@pytest.mark.parametrize("split", [None, "CHR"])
def test_real_knockoff_statistics_raise_no_doubt(real_data, name, split):
    assert run(real_data / name, column="W", split_by=split).warnings == []
