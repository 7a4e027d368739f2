"""The report and the notebook's view, in headless Chromium."""

import re
import shlex
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import starfdr
from starfdr.display import prose
from support import SIGNED_METHODS, as_p_values, network, run, run_anyway
from support.processes import cli, cli_json

pytestmark = [pytest.mark.browser, pytest.mark.xdist_group("browser")]

NAMES = [
    "<script>window.hit=1</script>",
    '"><img src=x onerror="window.hit=1">',
    "$\\bad{$ {{7*7}}",
]


@pytest.fixture
def show(browser, tmp_path):
    """Open a result's report, and check what holds for every one."""
    page, problems, requests = browser.new_page(), [], []
    page.on("console", lambda message: problems.append(message.text))
    page.on("request", lambda request: requests.append(request.url))

    def show(result=None):
        if result:
            result.write_report(tmp_path / "run.html")
        page.goto((tmp_path / "run.html").as_uri())
        assert problems == []
        assert {url for url in requests if not url.startswith("data:")} == {page.url}
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        for width in (400, 1100):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield show
    page.close()


@pytest.mark.parametrize("method", SIGNED_METHODS)
def test_every_method_has_a_report(show, method):
    result = run(network(6), method=method, alpha=0.2, transport="grpc")
    page = show(result)
    sought = "positive effects" + " at 2 or more sites" * (method == "replicated-bc")
    assert page.inner_text("h1").lower() == f"{result.answer} in a test for {sought}"
    assert "at most 20%" in page.inner_text("#guarantee")
    assert page.locator(".evidence img").count() == (method not in ("sign", "wilcoxon"))
    assert page.locator("#mirror img").count() == 1
    assert page.locator("#sites").count() == (result.setting == "I")
    assert page.locator("h2").last.inner_text() == "What was sent"
    assert not page.locator("#costs").is_visible()
    page.click("#sent summary")
    text = page.inner_text("body").lower()
    assert not any(word in text for word in ("level / q", "removed", "everything", "logarithmic"))
    assert ("discoveries" in page.inner_text(".nodes")) == (result.setting == "I")
    assert page.locator("#rounds tbody tr").count() == result.rounds
    assert page.locator(".box.warning").count() == len(result.warnings)
    assert f"{method} method of starfdr {starfdr.__version__}" in page.inner_text("#methods")
    assert "Barber and Candès" in page.inner_text("#methods") or not method.endswith("-bc")


def test_bars_are_as_long_as_their_amounts(show):
    result = run(network(4, 4000), method="quantized-bc")
    page = show(result)
    page.click("#sent summary")
    widths = [bar.bounding_box()["width"] for bar in page.locator("#costs rect").all()]
    assert widths[0] / widths[-1] == pytest.approx(5 / 64, abs=0.002)


GENES = pl.DataFrame(
    {
        "gene": [f"GENE{at}" for at in range(400)],
        "note": [f"<i>{at}</i>" for at in range(400)],
        "effect": network(1, 400, mu=3)["n1"] / 1000,
    }
)
NAMING = {"id": "gene", "keep": "note", "column": "effect", "alpha": 0.2, "q_values": True}


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_the_top_discoveries_are_named_only_on_request(show, tmp_path, alternative):
    sign = 1 if alternative == "greater" else -1
    table = GENES.with_columns(pl.col("effect") * sign)
    result = run({"a": table[::2], "b": table[1::2]}, **NAMING, alternative=alternative)
    page = show(result)
    assert "GENE" not in page.content() and "--report-ids" in page.inner_text("body")
    words = f"effect {'≥ ' if sign > 0 else '≤ −'}(0.00\\d{{1,4}}), in that column's units"
    cut = float(re.search(words, page.inner_text("#threshold"))[1])
    assert 0.999 * result.threshold < cut <= result.threshold
    assert ("without its minus sign" in page.inner_text(".evidence")) == (sign < 0)
    assert repr(result.threshold) not in page.content()

    result.write_report(tmp_path / "run.html", ids=True)
    page, best = show(), GENES.sort("effect", descending=True)[:20]
    assert page.locator("#top th").all_inner_texts() == [
        "id",
        "node",
        "statistic",
        "q_value",
        "note",
    ]
    cells = [row.split("\t") for row in page.locator("#top tbody tr").all_inner_texts()]
    assert [(row[0], row[4]) for row in cells] == best.select("gene", "note").rows()
    assert float(cells[0][3]) == min(row[4] for row in result.rows())
    page.click("#level-table summary")
    counts = page.locator("#level-table td:nth-child(2)").all_inner_texts()
    assert counts == [str(at.discoveries) for at in reversed(result.by_level)]


def test_the_flag_names_them_for_shared_hypotheses_and_needs_a_report(show, tmp_path):
    GENES.write_csv(tmp_path / "a.csv")
    GENES.with_columns(pl.col("effect") + 1e-4).write_csv(tmp_path / "b.csv")
    words = ["run", "a.csv", "b.csv", "--id", "gene", "--column", "effect", "--report-ids"]
    assert "Give --report FILE too" in cli(*words, code=2, cwd=tmp_path).stderr
    cli(*words, "--method", "averaged-bc", "--report", "run.html", cwd=tmp_path)
    assert GENES.sort("effect")["gene"][-1] in show().inner_text("#top tbody tr")


def test_a_two_sided_run_explains_its_half_level(show):
    header = show(run(network(), alternative="two-sided", alpha=0.2)).inner_text("header")
    assert "positive or negative effects" in header and "each tested at 0.1" in header


def test_an_unconfirmed_run_claims_no_control(show):
    result = run(network(), alpha=0.2)
    nodes = [replace(result.nodes[0], delivered=False), *result.nodes[1:]]
    methods = show(replace(result, nodes=nodes)).inner_text("#methods")
    assert "was controlled" in prose.methods_paragraph(result) and "was controlled" not in methods
    assert "1 site did not confirm" in methods


@pytest.mark.parametrize("count", [2, 200])
def test_each_node_has_a_row(show, count):
    result = run(network(count, 50), alpha=0.3)
    shown = show(result).locator("td.found").all_inner_texts()
    assert list(map(int, shown)) == sorted((n.discoveries for n in result.nodes), reverse=True)


@pytest.mark.parametrize("values", [[], [0.0], [-1.0], [5e-324, 1e308] * 9, [1e308] * 12])
def test_odd_data_still_gives_a_page(show, values):
    result = run_anyway([values, values], alternative="two-sided", alpha=0.2)
    assert (result.explanation or result.answer) in show(result).inner_text("body")


def test_a_report_in_doubt_states_no_guarantee_and_names_no_id(show):
    frame = pl.DataFrame({"id": ["BRCA1", *map(str, range(13)), "BRCA1"], "W": range(-1, 14)})
    result = run_anyway(frame, alpha=0.2)
    text = show(result).inner_text("body")
    assert result.discoveries == 13 and "BRCA1" in result.warnings[0]
    assert "No guarantee is stated" in text and "stand more than once" in text
    assert not any(claim in text for claim in ("at most 20%", "was controlled", "BRCA1"))


def test_a_report_shows_the_users_own_score(show):
    frame = pl.DataFrame({"s": -np.arange(1.5, 15), "label": [1] * 12 + [-1] * 2})
    page = show(run(frame, score="s", label="label", method="pooled-bc"))
    assert "s ≥ −12.5, for the winning score" in page.inner_text("#threshold")


def test_names_stay_text_in_the_report_and_in_a_notebook(show):
    result = run_anyway(
        {name: np.arange(1, 30) for name in NAMES}, method="quantized-bc", levels={NAMES[0]: 4}
    )
    page = show(result)
    assert page.locator("td.name").all_text_contents() == NAMES
    page.goto("about:blank")
    page.set_content(result._repr_html_())
    assert page.locator("td.name").all_inner_texts() == NAMES
    assert "87 discoveries" in page.inner_text("body") and page.evaluate("window.hit") is None


def test_a_stored_run_has_a_report_whose_command_repeats_it(show, tmp_path):
    path = tmp_path / "my data.csv"
    rows = (f"{name},{w}\n" for name, values in network().items() for w in values)
    path.write_text("the site,W\n" + "".join(rows))
    flags = [
        "--split-by",
        "the site",
        "--method",
        "quantized-bc",
        "--levels",
        "n1=3",
        "--alpha",
        "1/3",
    ]
    first = cli_json("run", path, *flags, "--state", tmp_path)
    cli("runs", first["run_id"], "--state", tmp_path, "--report", tmp_path / "run.html")
    again = cli_json(*shlex.split(show().inner_text("#command"))[1:])
    assert (again["curves"], again["parameters"]) == (first["curves"], first["parameters"])


@pytest.mark.parametrize(("adjust", "credit"), [("bh", "Hochberg"), ("storey", "Storey")])
def test_a_report_on_p_values_has_their_histogram_and_the_line(show, adjust, credit):
    result = run(as_p_values(network()), p_value=1, adjust=adjust, q_values=True)
    page = show(result)
    titles = ["Are the p-values plausible?", "Where the line was drawn"]
    assert page.locator(".evidence:has(img) h2").all_inner_texts() == titles
    assert "p-value ≤ 0." in page.inner_text("#threshold")
    assert "the p-values are valid" in page.inner_text("#guarantee")
    assert credit in page.inner_text("#methods") and page.locator("#sites").count() == 1
    text = page.text_content("body")
    assert not any(word in text for word in ("Candès", "Knockoff", "positive effects", "≥"))


@pytest.mark.parametrize("values", [[], [np.nan], [0.0], [1.0] * 3, [0.3, 0.9]])
def test_a_report_on_hardly_any_p_values(show, values):
    page = show(run([values], p_value=1))
    assert page.locator(".evidence img").count() == (2 if np.isfinite(values).any() else 0)
