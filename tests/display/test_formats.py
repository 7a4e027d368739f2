"""An output's name chooses its format, and text stays text in each."""

import gzip

import openpyxl
import pandas as pd
import polars as pl
import pytest

from support import fails, run
from support.effects import pool, studies
from support.tables import clinics

SIGNED = pl.DataFrame({"id": ["=1+1", "SEPT2", "007", "a,=b", "x"], "W": [5.0, 4, 3.5, 6, -1.0]})
RESULTS = {
    "own": lambda: run([SIGNED, [7, 8.5]], alpha=0.5, q_values=True, alternative="two-sided"),
    "none": lambda: run([[1, -2]]),
    "pooled": lambda: pool(studies(size=300)),
    "features": lambda: run(clinics()[0], outcome="y", alpha=0.3),
}


def read(path, **options):
    options |= {"dtype": {"id": str, "node": str, "direction": str, "chromosome": str}}
    if path.suffix.lower() == ".xlsx":
        return pd.read_excel(path, **options)
    if path.suffix == ".parquet":
        return pd.read_parquet(path).drop(columns=["log10_p", "log10_q"], errors="ignore")
    table = pd.read_csv(path, sep="\t" if ".tsv" in path.name else ",", **options)
    return table.map(lambda cell: cell.removeprefix("'") if isinstance(cell, str) else cell)


@pytest.mark.parametrize("ending", ["tsv", "csv.gz", "tsv.gz", "XLSX", "parquet"])
@pytest.mark.parametrize("kind", RESULTS)
def test_every_format_holds_the_cells_of_the_csv_file(tmp_path, kind, ending):
    result, path = RESULTS[kind](), tmp_path / f"o.{ending}"
    result.write_csv(tmp_path / "o.csv")
    result.write_csv(path)
    expected = read(tmp_path / "o.csv")
    assert len(expected) == result.discoveries and (kind == "none") == expected.empty
    pd.testing.assert_frame_equal(read(path), expected, check_dtype=False, check_index_type=False)


def test_a_spreadsheet_runs_nothing(tmp_path):
    for name in ("o.xlsx", "o.tsv.gz"):
        RESULTS["own"]().write_csv(tmp_path / name)
    ids = openpyxl.load_workbook(tmp_path / "o.xlsx").active["B"][1:4]
    assert [(one.value, one.data_type) for one in ids] == [(own, "s") for own in SIGNED["id"][:3]]
    text = gzip.decompress((tmp_path / "o.tsv.gz").read_bytes()).decode()
    assert '"\'=1+1"' in text and '"a,=b"' in text
    for name, separator in (("p.csv", ","), ("p.tsv", "\t")):
        RESULTS["pooled"]().write_csv(tmp_path / name)
        directions = pl.read_csv(tmp_path / name, separator=separator)["direction"]
        assert directions.str.contains(r"^'[-+?]{3}$").all()


def test_a_p_value_too_small_for_a_float_survives(tmp_path):
    result = pool([[50, 4, -1]], z=1)
    result.write_csv(tmp_path / "o.xlsx")
    result.write_csv(tmp_path / "o.parquet")
    header, *rows = openpyxl.load_workbook(tmp_path / "o.xlsx").active.values
    tiny, usual = (row[header.index("p_value")] for row in rows)
    assert tiny.endswith("e-545") and usual == pytest.approx(6.334e-5, rel=1e-3)
    assert pl.read_parquet(tmp_path / "o.parquet")["log10_p"][0] == pytest.approx(
        -544.665, abs=0.01
    )


@pytest.mark.parametrize("name", ["o.xls", "o.json", "o.csv.bz2", "o.xlsx.gz"])
def test_a_format_that_is_not_written_is_refused_before_the_run(tmp_path, name):
    with fails("bad-option", ".parquet"):
        run(["absent.csv"], output=tmp_path / name)
