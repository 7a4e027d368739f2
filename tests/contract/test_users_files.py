"""Files as people have them give the right answer or stop, and valid data does not stop."""

import json
import shlex

import pytest

import starfdr
from benchmarks import stops
from support import ROOT, fails, run
from support.effects import pool
from support.processes import cli, cli_json

FOLDER = ROOT / "tests/data/tables"
CASES = list(map(json.loads, (FOLDER / "cases.jsonl").read_text().splitlines()))


def files(stem):
    return sorted(FOLDER.glob(f"{stem}_?.csv"))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["args"])
def test_a_case(case):
    words = ["run", "--alpha", 0.05, *shlex.split(case["args"])]
    if "code" not in case:
        result = cli_json(*words, cwd=FOLDER)
        assert (result["discoveries"], result["doubts"]) == (case["discoveries"], [])
        return
    stopped = cli(*words, code=2, cwd=FOLDER)
    assert stopped.stderr.endswith(f"[{case['code']}]\n") and case["names"] in stopped.stderr
    assert not stopped.stdout


def test_the_flag_that_a_stop_names_settles_it():
    coded = FOLDER / "clinic_code.csv"
    results = {
        10: run(FOLDER / "vector.csv", p_value="x", alpha=0.05),
        22: run(coded, outcome="score", na=-999, alpha=0.05),
        39: pool(files("centre"), model="stouffer", alpha=0.05),
    }
    for expected, result in results.items():
        assert result.discoveries == pytest.approx(expected, abs=3 * (expected == 39))
        assert not result.doubts and result.guarantee != "none"
    assert "effect" not in results[39].table  # A mean of shrunken effects would be biased.


def test_accept_goes_past_the_stops_that_it_names_and_no_others():
    with fails("dates", "'sheet_b'", "'2-Sep'", "--accept dates"):
        pool(files("sheet"), accept="shrunken")
    result = cli_json("run", *files("sheet"), "--method", "meta-analysis", "--accept", "dates")
    assert (result["doubts"], result["guarantee"]) == (["dates"], "none")
    assert result["command"][-2:] == ["--accept", "dates"]
    with fails("bad-option", "dates"):
        pool(files("sheet"), accept="everything")


def test_a_stop_at_running_sites_names_the_site_costs_no_bits_and_stores_no_id(tmp_path):
    with (
        starfdr.serve(files("sheet")[0], allow="effects", out=tmp_path / "a") as a,
        starfdr.serve(files("sheet")[1], allow="effects", out=tmp_path / "b") as b,
        starfdr.serve_center(node=[a.address, b.address], state=tmp_path / "c") as center,
    ):
        client = starfdr.connect(center.address)
        with fails("dates", "'sheet_b'") as stop:
            client.run()
        assert "2-Sep" not in str(stop.value) and not list(tmp_path.glob("?/*.csv"))
        assert sum(entry.bits for entry in starfdr.audit(tmp_path / "b")) == 0
        with pytest.warns(starfdr.StarfdrWarning):
            assert client.run(accept="dates").guarantee == "none"
    with fails("dates", "2-Sep"):
        pool(files("sheet"), state=tmp_path / "own")
    (stored,) = starfdr.runs(state=tmp_path / "own")
    assert stored.status == "failed" and "2-Sep" not in stored.summary


def test_running_sites_with_effects_and_p_values_are_asked_which_is_meant():
    tables = [ROOT / "tests/data/field-inputs" / name for name in ("limma.csv", "edger.tsv")]
    with starfdr.serve(tables[0], allow="probe") as a, starfdr.serve(tables[1], allow="all") as b:
        with fails("which-question", "--method meta-analysis", "--method exact-bh"):
            run(node=[a.address, b.address])
        assert run(node=[a.address, b.address], method="exact-bh").discoveries
        assert run(node=a.address).method == "exact-bh"


@pytest.mark.parametrize("draw", stops.STUDIES)
def test_valid_data_does_not_stop(draw):
    assert not stops.stops_of(draw, 40)


def test_the_real_studies_of_expression_do_not_stop(real_data):
    studies = sorted((real_data / "expression").iterdir())
    columns = {"id": "Symbol", "effect": "Log2FC", "p_value": "pvalue"}
    result = pool(studies, **columns, held_by=5, alpha=0.05)
    assert (result.discoveries, result.doubts) == (1374, [])
    assert run(real_data / "ecoli/pooled_limma.csv.gz", alpha=0.05).discoveries == 2386
