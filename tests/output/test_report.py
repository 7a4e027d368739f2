"""The report and the notebook's view, in headless Chromium."""

import shlex
import shutil

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import sync_playwright

from starfdr_center.methods import METHODS
from support import network, run
from support.processes import cli, cli_json

pytestmark = [pytest.mark.browser, pytest.mark.xdist_group("browser")]

NAMES = [
    "<script>window.hit=1</script>",
    '"><img src=x onerror="window.hit=1">',
    "$\\bad{$ {{7*7}}",
]


@pytest.fixture(scope="module")
def browser():
    program = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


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


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_a_report(show, method):
    result = run(network(6), method=method, alpha=0.2, transport="grpc")
    page = show(result)
    assert page.inner_text("h1").lower() == result.answer
    assert "at most 20%" in page.inner_text("#guarantee")
    assert page.locator("img").count() == (method not in ("sign", "wilcoxon"))
    layers = page.locator("#costs strong").all_inner_texts()
    assert layers == ["Payload", "Budget", "Messages", "Wire", "Everything"]
    assert page.locator("#rounds tbody tr").count() == result.rounds
    assert page.locator(".box.warning").count() == len(result.warnings)
    assert method in page.inner_text("#methods")


@pytest.mark.parametrize("count", [2, 200])
def test_each_node_has_a_row(show, count):
    result = run(network(count, 50), alpha=0.3)
    shown = show(result).locator("td.share").all_inner_texts()
    assert shown == [str(node.discoveries) for node in result.nodes]


@pytest.mark.parametrize("values", [[], [0.0], [-1.0], [5e-324, 1e308] * 9, [1e308] * 12])
def test_odd_data_still_gives_a_page(show, values):
    result = run([values, values], alternative="two-sided", alpha=0.2)
    assert (result.explanation or result.answer) in show(result).inner_text("body")


def test_a_report_in_doubt_states_no_guarantee_and_names_no_id(show):
    frame = pl.DataFrame({"id": ["BRCA1", *map(str, range(13)), "BRCA1"], "W": range(-1, 14)})
    result = run(frame, alpha=0.2)
    text = show(result).inner_text("body")
    assert result.discoveries == 13 and "BRCA1" in result.warnings[0]
    assert "No guarantee is stated" in text and "stand more than once" in text
    assert not any(claim in text for claim in ("at most 20%", "was controlled", "BRCA1"))


def test_a_report_shows_the_users_own_score(show):
    frame = pl.DataFrame({"s": -np.arange(1.5, 15), "label": [1] * 12 + [-1] * 2})
    page = show(run(frame, score="s", label="label", method="pooled-bc"))
    assert "threshold -12.5 (this score or higher)" in page.inner_text("header")


def test_names_stay_text_in_the_report_and_in_a_notebook(show):
    result = run(
        {name: np.arange(1, 30) for name in NAMES}, method="quantized-bc", levels={NAMES[0]: 4}
    )
    page = show(result)
    assert page.locator("td.name").all_inner_texts() == NAMES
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
