"""Inputs that other libraries get wrong, and the figures for real public data."""

import json

import pytest

from support import ROOT, run, run_anyway
from support.processes import cli, rows_of

CASES = [json.loads(line) for line in (ROOT / "tests/data/cases.jsonl").read_text().splitlines()]
HEIGHT = {"split_by": "CHR", "column": "W", "id": ["CHR", "Group"]}
YEAST = {"id": "orfname", "column": [f"log2_rep{number}" for number in range(1, 7)]}


@pytest.mark.parametrize(
    ("method", "case"),
    [pytest.param(m, case, id=f"{m}: {case['why']}") for case in CASES for m in case["methods"]],
)
def test_a_hard_case(method, case):
    options = case.get("options", {})
    result = run_anyway(
        case["nodes"], method=method, alpha=case["alpha"], transport="grpc", **options
    )
    found = {name: result.to_dict()[name] for name in case["expect"]}
    assert found == pytest.approx(case["expect"], rel=1e-9, abs=0)


def test_the_main_job_selects_the_published_height_rows(real_data, tmp_path):
    flags = ["--split-by", "CHR", "--column", "W", "--id", "CHR", "--id", "Group", "--alpha", 0.1]
    done = cli("run", real_data / "height_statistics.txt", *flags, "--output", tmp_path / "f.csv")
    header, *rows = map(str.split, (real_data / "height_discoveries.txt").read_text().splitlines())
    published = [f"{row[header.index('CHR')]}:{row[header.index('Group')]}" for row in rows]
    assert sorted(row["id"] for row in rows_of(tmp_path / "f.csv")) == sorted(published)
    assert done.stdout.startswith("3,284 discoveries")
    assert "22 nodes" in done.stdout and "budget" in done.stdout


@pytest.mark.parametrize(
    ("options", "discoveries"),
    [
        ({"method": "pooled-bc"}, 3284),
        ({"method": "quantized-bc", "levels": 4}, 369),
        ({"method": "quantized-bc", "levels": 16}, 1382),
        ({"method": "quantized-bc", "levels": 4, "quantizer": "rank"}, pytest.approx(3190, abs=10)),
        ({"method": "sampled-bc", "samples": 5}, 369),
        ({"method": "sampled-bc", "samples": 16}, 1323),
    ],
)
def test_height(real_data, options, discoveries):
    assert run(real_data / "height_statistics.txt", **HEIGHT, **options).discoveries == discoveries


def test_adaptive_bc_beats_the_plain_rule_on_height(real_data):
    result = run(real_data / "height_statistics.txt", **HEIGHT, method="adaptive-bc")
    assert result.discoveries > 3270


@pytest.mark.parametrize(("alpha", "discoveries"), [(0.1, 10), (0.2, 11)])
def test_yeast(real_data, alpha, discoveries):
    result = run(real_data / "yeast_ratios.csv", **YEAST, method="averaged-bc", alpha=alpha)
    assert result.discoveries == len(result.ids) == discoveries
    assert [node.size for node in result.nodes] == [2666] * 6
