"""A site's rules for guided-bc's strata, and for the median levels of meta-bc."""

import numpy as np
import polars as pl
import pytest

import starfdr
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.datasets.store import VersionStore
from starfdr_node.policy.declared_rules import SiteRules
from starfdr_node.reader import read
from starfdr_node.site import Site
from support import answer, network, run
from support.processes import cli, rows_of

DATA = network(3, 300)
TABLES = {n: pl.DataFrame({"W": w, "s": np.arange(300) / 300}) for n, w in DATA.items()}
STRATA = {"strata": "s", "cuts": [0.3, 0.6]}


def holdings(**options):
    return DatasetVersion(*read(TABLES["n1"], ReadOptions(**options)))


def test_a_dataset_that_allows_it_answers_by_its_strata(sites):
    for name, table in TABLES.items():
        table.write_csv(sites.folder / f"{name}.csv")
    keys = {n: {"file": f"{n}.csv", **STRATA} for n in TABLES}
    sites.start(
        **{
            n: {"d": own | {"allow": ["guided"]}, "e": own | {"allow": ["probe"]}}
            for n, own in keys.items()
        }
    )
    result, expected = sites.run("d", method="guided-bc"), run(TABLES, method="guided-bc", **STRATA)
    assert answer(result) == answer(expected) != answer(run(DATA, method="guided-bc"))
    ids = [row["id"] for row in rows_of(sites.folder / "n2" / f"{result.run_id}.csv")]
    assert ids == expected.nodes[1].ids
    said = " ".join(cli("audit", sites.folder / "n2").stdout.split())
    assert f"{result.nodes[1].payload_bits:,} bits: a histogram of each stratum" in said
    with pytest.raises(starfdr.PolicyError, match=r'allow = \["probe", "guided"\]'):
        sites.run("e", method="guided-bc")


def test_cuts_in_quotes_are_refused_with_the_right_form(listening):
    with pytest.raises(starfdr.InputError, match=r"cuts must be a list of numbers, as in \[0.9"):
        listening.start(b={"d": {"values": [1], "strata": "id", "cuts": "0.9,0.99"}})


def test_strata_belong_to_a_version_and_its_copy_keeps_them(tmp_path):
    own, versions = holdings(**STRATA), VersionStore(tmp_path)
    assert len({one.snapshot for one in (own, holdings(), holdings(strata="s", cuts=0.3))}) == 3
    versions.save("d", own)
    copy = versions.load("d", own.snapshot).dataset.strata
    assert copy.names == own.dataset.strata.names
    assert np.array_equal(copy.of_rows, own.dataset.strata.of_rows)


def test_another_kind_of_run_learns_nothing_of_the_strata():
    site = Site("a", ServedDataset(SiteRules(allow="all").policy(), holdings(**STRATA)))
    opening = pb.OpenRequest(protocol=1, run=1, question="signs", seconds=60)
    opened = pb.OpenResponse.FromString(*site.handle("Open", opening.SerializeToString(), ""))
    assert not opened.strata
    decision = pb.DecideRequest(protocol=1, run=1, snapshot=opened.snapshot, method="m", alpha=0.1)
    decision.unit_bins.greater.extend([0, 32, 32])
    with pytest.raises(starfdr.PolicyError, match="opened for 'signs'"):
        site.handle("Decide", decision.SerializeToString(), "")


@pytest.mark.parametrize("method", ["meta-bc", "replicated-bc"])
def test_median_levels_need_a_grid_of_eight_and_a_refusal_costs_no_site_a_bit(listening, method):
    listening.start(
        n1={"d": {"values": DATA["n1"], "levels": 8}, "e": {"values": DATA["n1"]}},
        n2={"d": {"values": DATA["n2"], "levels": 9}, "e": {"values": DATA["n2"], "levels": 7}},
    )
    with pytest.raises(starfdr.PolicyError, match="'e' has levels = 7, and this method needs 8"):
        listening.run("e", method=method)
    assert not any(line["bits"] for line in listening.audit("n1"))
    assert listening.run("d", method=method).discoveries
    listening.run("d", method="averaged-bc", levels=1)
    said = " ".join(cli("audit", listening.folder / "n1").stdout.split())
    assert "on up to 7 levels, by 2 quantizers that add up" in said


@pytest.mark.parametrize(
    ("levels", "error", "said"),
    [(7, starfdr.PolicyError, "--max-levels is 4"), (4, starfdr.InputError, "7 median levels")],
)
def test_a_center_that_does_not_announce_median_levels_is_refused_too(levels, error, said):
    site = Site("a", ServedDataset(SiteRules(allow="all", max_levels=4).policy(), holdings()))
    opening = pb.OpenRequest(protocol=1, run=1, question="quantize", seconds=60)
    site.handle("Open", opening.SerializeToString(), "")
    asking = pb.QuantizeRequest(run=1, levels=levels, quantizer=pb.QUANTIZER_MEDIAN)
    with pytest.raises(error, match=said):
        site.handle("Quantize", asking.SerializeToString(), "")
