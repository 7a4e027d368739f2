"""The docs' links lead somewhere, and their Python runs."""

import re

import pytest

from starfdr_center.methods import METHODS
from starfdr_common.base import errors
from starfdr_common.kinds.registry import NOTES, STOPS
from starfdr_common.kinds.signed import SIGNED
from starfdr_common.methods.method import Method
from support import ROOT, run

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_in(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_guide_covers_every_method():
    text = (ROOT / "docs/methods.md").read_text()
    assert [name for name in METHODS if f"`{name}`" not in text] == []


def test_the_reference_has_every_code():
    kinds = [kind for kind in vars(errors).values() if isinstance(kind, type)]
    codes = {*STOPS, *NOTES, *(kind().code for kind in kinds)}
    text = (ROOT / "docs/reference.md").read_text()
    assert len(codes) > 50 and [code for code in codes if f"`{code}`" not in text] == []


def test_the_api_example_runs():
    exec(python_in("docs/reference.md")[0], names := {})
    assert names["result"].discoveries > 150


def test_the_example_on_p_values_gives_what_it_says():
    exec(python_in("docs/p-values.md")[0], names := {})
    assert (names["result"].discoveries, names["result"].nodes[0].selected.tolist()) == (3, [0, 2])


def test_a_method_can_be_added_as_the_contributors_page_says(monkeypatch):
    module, row, _ = python_in("docs/contributing.md")
    exec(module, names := {"Method": Method, "SIGNED": SIGNED})
    monkeypatch.setitem(METHODS, "best-node", eval(row, names))
    assert run([[1] * 6, [-1, 1]], method="best-node", transport="grpc").p_value == 2 / 64


def test_the_contributors_page_names_only_files_that_exist():
    text = (ROOT / "docs/contributing.md").read_text()
    roots = ["starfdr", "common", "node_service", "center_service", "proto", "tests", ".ci"]
    roots.append("benchmarks")
    paths = [path for root in roots for path in [ROOT / root, *(ROOT / root).rglob("*")]]
    named = re.findall(r"`([\w./]+(?:\.py|\.proto|/))`", text)
    assert len(named) > 50
    assert [name for name in named if not any(path.match(name) for path in paths)] == []
