"""P-values at running sites: only true counts leave, and no other kind is taken for them."""

import logging

import numpy as np
import pytest

import starfdr
from support import as_p_values, fails, network, run
from support.processes import cli, cli_json, rows_of
from support.seals import SealedCircle
from support.sites import write_values

DATA = as_p_values(network(3, 300))
DATA["n2"][[0, 17]] = np.nan
READ = {"p_value": "W"}  # The helpers call every column W.


def here(**options):
    return run(DATA, method="exact-bh", **options)


def datasets(**keys):
    return {name: {"d": {"values": values, **READ, **keys}} for name, values in DATA.items()}


def test_only_counts_of_the_tests_leave_whatever_is_allowed(sites, caplog):
    with caplog.at_level(logging.INFO, "starfdr"):
        sites.start(**datasets(allow=["probe", "raw", "guided"]))
    assert "'d' is open to probe." in caplog.text
    result, status = sites.run("d"), sites.dataset("n2", "d")
    assert (status.allowed, status.data_kind, status.size) == (("probe",), "p-values", 298)
    written = rows_of(sites.folder / "n2" / f"{result.run_id}.csv")
    assert [row["id"] for row in written] == [f"h{n}" for n in here().nodes[1].selected]
    (drawn,) = starfdr.audit(sites.folder / "n2")
    probes = sum(int(entry.step.split()[0]) for entry in result.round_costs[1:-1])
    counts = f"counts of the values beyond thresholds ({probes} of them)"
    assert drawn.left == {counts: result.nodes[1].payload_bits}


def test_a_site_that_allows_only_questions_about_signs_is_closed_and_is_told(sites, caplog):
    sites.start(**datasets(allow=["bin"]))
    with fails("not-allowed", "'probe'"):
        sites.run("d")
    assert sites.bits_sent() == 0 and "to no question about its kind of data" in caplog.text


def test_a_file_that_comes_to_hold_another_kind_is_not_served_until_a_restart(sites, caplog):
    (path := sites.folder / "a.csv").write_text("logCPM,PValue\n1,0.001\n2,0.7\n")
    sites.start(a={"d": {"file": "a.csv"}})
    assert sites.run("d").discoveries == 1
    write_values(path, np.arange(-3.0, 40))
    with pytest.raises(starfdr.RunError, match="does not load"):
        sites.run("d", method="quantized-bc")
    assert "now holds signed statistics, where it held p-values" in caplog.text
    sites.restart("a")
    assert sites.run("d", method="quantized-bc").discoveries


def test_mixed_kinds_and_a_method_for_another_kind_name_the_sites_and_the_method(sites):
    signed = {"values": network()["n1"]}
    sites.start(**datasets(), other={"d": signed, "e": signed})
    both = "p-values at 'n1', 'n2', 'n3', for exact-bh; signed statistics at 'other', for exact-bc"
    for method in (None, "exact-bh", "meta-bc"):
        with pytest.raises(starfdr.InputError, match=both):
            sites.run("d", method=method)
    with pytest.raises(starfdr.InputError, match=r"p-values at 'n2'.*Use --method exact-bh\.$"):
        sites.run("d", method="pooled-bc", sites="n2")
    with pytest.raises(starfdr.InputError, match=r"'other'.*--p-value.*use --method exact-bc"):
        sites.run("e", method="exact-bh")
    assert not any(line["bits"] for name in sites.nodes for line in sites.audit(name))


def test_each_count_that_an_analyst_gets_of_a_single_site_is_true(sites):
    sites.start(**datasets())
    (curve,) = sites.run("d", sites="n1", q_values=True).curves
    assert [curve] == list(run([DATA["n1"]], p_value=1, q_values=True).curves)
    assert curve.discoveries == [np.sum(DATA["n1"] <= point) for point in curve.points]


def test_the_demo_runs_what_the_centers_nodes_can_answer(tmp_path):
    with (
        starfdr.serve(DATA["n1"], p_value=1, allow="probe") as node,
        starfdr.serve_center(node=node.address, state=tmp_path) as center,
    ):
        said = cli("demo", "--center", center.address).stdout
        (line,) = cli_json("demo", "--center", center.address)
    assert f"take exact-bh: {line['discoveries']} discoveries" in said and "exact-bc" not in said


def test_a_seal_is_told_of_a_filtered_table_but_not_whose(tmp_path):
    with SealedCircle(tmp_path, DATA | {"n4": DATA["n1"][DATA["n1"] < 0.05]}, **READ) as circle:
        with fails("filtered", "At 'n4'"):
            circle.agree()
        with fails("filtered", "At 1 site"):
            circle.agree(accept="filtered").run()
        result = circle.run(accept="filtered")
    assert result.in_doubt and result.warnings[0].startswith("At 1 site, whose own log says so")


def test_a_seal_hides_each_sites_gaps_and_finds_no_more_than_an_open_run(tmp_path):
    with SealedCircle(tmp_path, DATA, **READ) as circle:
        result = circle.agree().run()
        written = [len(circle.found(name, result)) for name in DATA]
    assert 0.95 * here().discoveries <= sum(written) == result.discoveries <= here().discoveries
    assert {node.discoveries for node in result.nodes} == {None}
    assert len({node.payload_bits for node in result.nodes}) == 1
