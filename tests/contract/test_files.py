"""Every kind goes from files to discoveries and a report, with one command."""

import gzip
import html
import pickle
import re

import pytest

from support import answer
from support.processes import cli, cli_json, rows_of
from support.samples import SITES, discoveries


def test_the_default_method_finds_the_signals_and_writes_them(sample, tmp_path):
    output, report = tmp_path / "found.csv", tmp_path / "run.html"
    files = sample.write(tmp_path)
    told = cli_json("run", *files, *sample.flags, "--output", output, "--report", report)
    found = [row["id"] for row in rows_of(output)]
    assert (told["method"], told["warnings"]) == (sample.method, [])
    assert told["guarantee"] != "none" and told["discoveries"] == len(found)
    assert set(found) == discoveries(sample.run())

    signals = {word for file in files for word in re.findall(r"signal\w+", file.read_text())}
    assert len(signals.intersection(found)) >= 0.8 * max(len(signals), len(found))
    page = html.unescape(report.read_text())
    assert f"{len(found)} discoveries" in page and sample.method in page


def test_neither_the_format_nor_the_order_of_the_files_matters(sample, tmp_path):
    east, north, south = sample.tables.values()
    east.write_parquet(tmp_path / "east.parquet")
    text = north.write_csv(separator="\t", line_terminator="\r\n", include_bom=True)
    (tmp_path / "north.tsv.gz").write_bytes(gzip.compress(text.encode()))
    south.write_csv(tmp_path / "south.csv", separator=";", decimal_comma=True)
    files = [tmp_path / name for name in ("south.csv", "east.parquet", "north.tsv.gz")]
    result, expected = sample.run(files), sample.run()
    assert discoveries(result) == discoveries(expected)
    assert result.thresholds == pytest.approx(expected.thresholds)


def test_a_result_survives_pickling(sample):
    result = sample.run(**sample.options)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.to_dict() == result.to_dict() and answer(copy) == answer(result)
    assert list(copy.rows()) == list(result.rows()) != []


def test_inspect_names_the_columns_that_are_read(sample, tmp_path):
    sample.tables[SITES[0]].rename({sample.number: "measured"}).write_csv(tmp_path / "a.csv")
    flags = ["measured" if word == sample.number else word for word in sample.flags]
    assert "measured" in cli("inspect", tmp_path / "a.csv", *flags).stdout
