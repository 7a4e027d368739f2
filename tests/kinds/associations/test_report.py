"""What a run for associations shows and writes."""

import json

import openpyxl
import polars as pl
import pytest

from support.associations import cohorts, compare, fit, lab
from support.processes import cli, rows_of

DATA = cohorts()
SPARED = ((pl.col("ill") == 0) & (pl.int_range(pl.len()) % 2 == 0)).cast(int)


def page_of(result, folder, **options):
    result.write_report(folder / "run.html", **options)
    return (folder / "run.html").read_text()


@pytest.mark.parametrize(
    ("family", "ratio", "said"),
    [
        ("logistic", "odds_ratio", "logistic regression of 'ill' ('1' against '0'), adjusted for"),
        ("cox", "hazard_ratio", "Cox regression of the time 'days' to the event ('event' is '1')"),
    ],
)
def test_the_forest_plot_puts_each_ratio_on_its_side_of_one(browser, tmp_path, family, ratio, said):
    result = fit(DATA, family)
    page_of(result, tmp_path)
    page = browser.new_page()
    page.goto((tmp_path / "run.html").as_uri())
    rows = page.locator(".forest tr:has(circle)").all()
    assert len(rows) == result.hypotheses and page.locator(".forest .found").count() == len(
        result.ids
    )
    for row, name, value in zip(rows, result.table["id"], result.table[ratio], strict=True):
        dot, one = (row.locator(part).bounding_box() for part in ("circle", ".zero"))
        assert row.locator("td").first.inner_text() == name
        assert (dot["x"] + dot["width"] / 2 - one["x"] - one["width"] / 2) * (value - 1) > -0.01
    assert said in page.inner_text("body") and ratio.replace("_", " ") in page.inner_text("#forest")


def test_a_matrix_has_a_volcano_plot_and_credits_limma(tmp_path):
    page = page_of(compare([lab(at) for at in range(2)]), tmp_path)
    assert "<h2>Volcano plot</h2>" in page and "Forest plot" not in page
    assert "Smyth (2004)" in page and "Robinson" not in page


def test_names_stay_text_and_can_be_left_out(tmp_path):
    names = {"marker": "<b>m</b>", "ill": "<i>y</i>"}
    result = fit({name: own.rename(names) for name, own in DATA.items()}, outcome=names["ill"])
    page = page_of(result, tmp_path)
    assert "&lt;b&gt;m" in page and "<b>m" not in page and "<i>y" not in page
    assert "&gt;m" not in page_of(result, tmp_path, ids=False)


def test_an_unbounded_estimate_in_every_output(tmp_path):
    result = fit(data := {name: own.with_columns(shield=SPARED) for name, own in DATA.items()})
    assert result.ids[0] == "shield" and ">unbounded<" in page_of(result, tmp_path)
    for ending in ("csv", "xlsx"):
        result.write_csv(tmp_path / f"all.{ending}")
    first = rows_of(tmp_path / "all.csv")[0]
    assert (float(first["effect"]), float(first["odds_ratio"]), first["se"]) == (-1e999, 0, "")
    assert openpyxl.load_workbook(tmp_path / "all.xlsx").worksheets[0]["B2"].value == "-inf"
    for name, own in data.items():
        own.write_csv(tmp_path / f"{name}.csv")
    done = cli(
        "run", *tmp_path.glob("s?.csv"), "--outcome=ill", "--drop=weight,event,days", "--json"
    )
    assert json.loads(done.stdout, parse_constant=pytest.fail)["discoveries"] > 1


def test_a_long_fit_shows_its_progress(tmp_path, monkeypatch):
    monkeypatch.setattr("starfdr.display.terminal._QUIET_SECONDS", -1)
    for name, table in DATA.items():
        table.write_csv(tmp_path / f"{name}.csv")
    done = cli("run", *sorted(tmp_path.glob("*.csv")), "--outcome", "event", "--time", "days")
    assert "Fitted 15 of 15 features at s1 (2 of 3)." in done.stderr
    assert "hazard_ratio" in done.stdout
