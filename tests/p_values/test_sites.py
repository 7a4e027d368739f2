"""P-values at running sites: the same answer, and only counts leave."""

import logging

import numpy as np
import pytest

import starfdr
from support import answer, as_p_values, fails, network, run
from support.clock import AMPLE
from support.processes import cli, cli_json, rows_of
from support.seals import SealedCircle, SealedStudy
from support.sites import Sites, write_values
from support.ways import WAYS

DATA = as_p_values(network(3, 300))
DATA["n2"][[0, 17]] = np.nan
READ = {"p_value": "W"}  # The helpers call every column W.


def here(**options):
    return run(DATA, method="exact-bh", **options)


def datasets(**keys):
    return {name: {"d": {"values": values, **READ, **keys}} for name, values in DATA.items()}


@pytest.fixture
def sites(tmp_path, no_stillness):
    with Sites(tmp_path) as started:
        yield started


@pytest.mark.parametrize("way", WAYS)
def test_a_center_picks_the_method_and_each_site_writes_and_shares_its_own(tmp_path, way):
    with Sites(tmp_path, dials=way == "dials").start(**datasets(share_discoveries=True)) as sites:
        for options in ({}, {"adjust": "storey", "q_values": True}):
            result, expected = sites.run("d", **options), here(**options)
            assert result.method == "exact-bh" and result.shared_by == list(DATA)
            assert (answer(result), result.rounds) == (answer(expected), expected.rounds)
            assert [row[2:] for row in result.rows()] == [row[2:] for row in expected.rows()]
            written = rows_of(tmp_path / "n2" / f"{result.run_id}.csv")
            assert [row["id"] for row in written] == [f"h{n}" for n in expected.nodes[1].selected]
            assert sites.client.get_run(result.run_id).to_dict() == result.to_dict()
        assert [entry.method for entry in sites.client.runs()] == ["exact-bh"] * 2


def test_the_start_up_line_the_status_and_the_audit_speak_only_of_counts(sites, caplog):
    with caplog.at_level(logging.INFO, "starfdr"):
        sites.start(**datasets(allow=["probe", "raw", "guided"], lifetime_bits=5000))
    assert (
        "'d' is open to probe." in caplog.text
        and "learn all values exactly, without their rows." in caplog.text
    )
    result, status = sites.run("d"), sites.dataset("n2", "d")
    assert (status.allowed, status.data_kind, status.size) == (("probe",), "p-values", 298)
    assert status.bits_left == 5000 - (bits := result.nodes[1].payload_bits)
    assert "probe, on p-values" in cli("status", "--center", sites.center.address).stdout
    asked = {line["question"] for line in sites.audit("n2")}
    assert asked == {"Describe", "Open", "ProbeLines", "Decide"}
    (drawn,) = starfdr.audit(sites.folder / "n2")
    probes = sum(int(entry.step.split()[0]) for entry in result.round_costs[1:-1])
    assert drawn.left == {f"counts of the values beyond thresholds ({probes} of them)": bits}
    assert drawn.could_give == ["all values exactly, without their rows"]
    sites.restart("n2")
    sites.run("d")
    assert sites.dataset("n2", "d").bits_left == 5000 - bits


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"max_bits": 100}, "past its max_bits 100"),
        ({"lifetime_bits": 100}, "100 of its lifetime_bits"),
        ({"allow": ["bin"]}, "does not allow 'probe'"),
    ],
)
def test_a_sites_rules_hold(sites, caplog, keys, cause):
    sites.start(**datasets(**keys))
    with pytest.raises(starfdr.RunError, match=cause):
        sites.run("d")
    assert not any(line["bits"] for line in sites.audit("n1"))
    assert "allow" in keys or sites.client.runs()[0].method == "exact-bh"
    assert ("to no question about its kind of data" in caplog.text) == ("allow" in keys)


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


def test_a_run_that_loses_a_site_counts_only_the_others(sites, impatient):
    sites.start(**datasets())

    def stop(entry):
        if entry.number == 2:
            sites.nodes["n3"].stop()

    addresses = [node.address for node in sites.nodes.values()]
    result = run(node=addresses, dataset="d", min_nodes=2, on_round=stop, timeout=AMPLE)
    rest = run({name: DATA[name] for name in ("n1", "n2")}, p_value=1)
    assert answer(result) == answer(rest) and result.missing_nodes == ["n3"]
    assert "nothing to do with its p-values" in result.warnings[-1]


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
        with fails("filtered", "At 1 site"):
            circle.agree().run()
        result = circle.run(accept="filtered")
    assert result.in_doubt and result.warnings[0].startswith("At 1 site, whose own log says so")


def test_joined_sites_seal_p_values_as_they_do_signed_statistics(tmp_path, no_stillness):
    with SealedStudy(tmp_path, DATA, **READ) as net:
        result = net.run()
        written = [len(net.found(name, result)) for name in DATA]
    assert 'of = "p-values"' in net.line and result.method == "exact-bh"
    assert 0.95 * here().discoveries <= sum(written) == result.discoveries <= here().discoveries
    assert {node.discoveries for node in result.nodes} == {None}
    assert len({node.payload_bits for node in result.nodes}) == 1
