"""The report of a meta-analysis has the plots of its field, and says what they rest on."""

import numpy as np
import pytest

from starfdr_common.kinds.effects.details import PointState
from support.effects import pool, studies
from support.processes import cli

DATA = studies()


def page_of(result, folder, **options):
    result.write_report(folder / "run.html", **options)
    return (folder / "run.html").read_text()


@pytest.mark.parametrize(
    ("dropped", "options", "title", "rests_on"),
    [
        ([], {}, "Manhattan plot", "rest on coarse values"),
        ([], {"all_rows": True}, "Manhattan plot", "Every point is exact. Points"),
        (["BP"], {}, "Volcano plot", "rest on coarse values"),
        (["BP", "SE"], {}, "Volcano plot", "ruled out are not drawn"),
        (["BP", "SE"], {"at_least": 2}, "Volcano plot", "Every point is exact. Points"),
        (["BP", "P"], {"z": "BETA"}, "All hypotheses", "only z-scores"),
    ],
)
def test_the_plot_of_all_hypotheses(tmp_path, dropped, options, title, rests_on):
    page = page_of(pool({n: own.drop(dropped) for n, own in DATA.items()}, **options), tmp_path)
    assert f"<h2>{title}</h2>" in page and rests_on in page


def test_the_points_are_few_and_no_coarse_one_crosses_the_threshold():
    result = pool(studies(2, 200_000, signals=0.001))
    points = result.shared.points
    is_found = points["state"] == PointState.DISCOVERY
    assert len(is_found) < 100_000 and points["log10_p"].min() == result.table["log10_p"][0]
    assert ((points["log10_p"] <= np.log10(result.threshold)) == is_found).all()


def test_forest_plots_name_their_hypotheses_unless_told_not_to(tmp_path):
    result = pool({"<b>": DATA["s0"], "s1": DATA["s1"]})
    plain, named = page_of(result, tmp_path, ids=False), page_of(result, tmp_path)
    top = f"<strong>{result.ids[0]}, allele"
    assert top in named and "Discovery 1" in plain and f">{result.ids[0]}" not in plain
    assert "&lt;b&gt;" in plain and "<b>" not in plain
    assert f"<td>{result.site_rows[1].flipped:,}</td>" in plain


def test_the_terminal_shows_each_sites_rows_and_a_long_read_its_progress(tmp_path, monkeypatch):
    monkeypatch.setattr("starfdr.display.terminal._QUIET_SECONDS", -1)
    monkeypatch.setattr("starfdr.local_nodes.sources._LONG_BYTES", 0)
    for name, table in DATA.items():
        table.write_csv(tmp_path / f"{name}.csv")
    done = cli("run", *sorted(tmp_path.glob("*.csv")), "--method", "meta-analysis")
    site = pool(DATA).site_rows[2]
    row = f"s2 {site.rows:,} {site.used:,} 0 {site.flipped:,} 0 802 {site.inflation:.3f}"
    assert row in " ".join(done.stdout.split())
    assert f"Read s1, with {len(DATA['s1']):,} rows (2 of 3)." in done.stderr
