"""Running sites give the answer of their files, and only what their rules allow leaves them."""

import pytest

import starfdr
from starfdr.display import prose
from support import answer, fails
from support.clock import AMPLE
from support.processes import rows_of
from support.samples import SITES, discoveries, discoveries_at
from support.sites import Sites
from support.ways import WAYS


@pytest.mark.parametrize("way", WAYS)
def test_a_center_gives_the_answer_of_the_files_and_each_site_writes_its_part(
    sample, configs, tmp_path, way
):
    with Sites(tmp_path, dials=way == "dials").start(**configs()) as sites:
        for options in ({}, sample.options):
            result, expected = sites.run("d", **options), sample.run(**options)
            assert (result.method, result.guarantee) == (sample.method, expected.guarantee)
            assert answer(result) == answer(expected) and result.warnings == expected.warnings
            assert list(result.rows()) == (
                list(expected.rows()) if sample.shares_hypotheses else []
            )
            for name in SITES:
                written = rows_of(tmp_path / name / f"{result.run_id}.csv")
                assert {row["id"] for row in written} == discoveries_at(expected, name) != set()
            stored = sites.client.get_run(result.run_id)
            assert stored.to_dict() == result.to_dict()
            assert list(stored.rows()) == list(result.rows())
            assert prose.guarantee(stored) == prose.guarantee(expected)
        assert [entry.method for entry in sites.client.runs()] == [sample.method] * 2


def test_only_a_site_that_shares_its_discoveries_sends_them(sample, configs, sites):
    shares = configs(share_discoveries=True)["north"]
    result = sites.start(**configs() | {"north": shares}).run("d")
    expected = sample.run()
    assert result.shared_by == ["north"]
    assert discoveries(result) == discoveries_at(expected, "north")
    if not sample.shares_hypotheses:
        assert list(result.rows()) == [row for row in expected.rows() if row[0] == "north"]


def test_a_site_answers_nothing_until_it_allows_the_question(sample, configs, sites):
    closed = configs(allow=None)["south"]
    sites.start(**configs() | {"south": closed})
    for method in (None, sample.method):
        with fails("not-allowed", "'south'", sample.question):
            sites.run("d", method=method)
    assert sites.bits_sent() == 0


@pytest.mark.thin(2)
@pytest.mark.parametrize("cap", ["max_bits", "lifetime_bits"])
def test_no_site_sends_more_than_its_cap(sample, configs, sites, cap):
    bits = sample.run().nodes[0].payload_bits // 2
    sites.start(**configs(**{cap: bits}))
    with fails("over-budget", cap):
        sites.run("d")
    assert max(sites.bits_sent(name) for name in SITES) <= bits
    assert not list(sites.folder.glob("*/*.csv"))


def test_a_site_that_is_lost_midway_counts_for_nothing(sample, configs, sites, impatient):
    sites.start(**configs())
    with pytest.warns(starfdr.StarfdrWarning, match="without south"):
        result = starfdr.run(
            node=[node.address for node in sites.nodes.values()],
            dataset="d",
            method=sample.method,
            min_nodes=2,
            on_round=lambda entry: sites.nodes["south"].stop(),
            timeout=AMPLE,
        )
    expected = sample.run({name: sample.tables[name] for name in ("east", "north")})
    assert answer(result) == answer(expected) and result.missing_nodes == ["south"]
