"""The analyst's name, from its certificate to the history, the rules and `starfdr audit`."""

import gzip
import json

import pytest

import starfdr
from support import ROOT, network, run
from support.clock import AMPLE
from support.consortium import Consortium
from support.processes import cli, cli_json, lines_of
from support.sites import write_config, write_values

pytestmark = pytest.mark.filterwarnings("ignore::starfdr.StarfdrWarning")

DATA = network(2, 200)


@pytest.fixture(params=["listens", "dials"])
def net(request, tmp_path):
    """North opens `closed` to ana and cy, south to ana and bob. Both open `open` to all."""
    with Consortium(tmp_path) as net:
        net.start()
        addresses = []
        for name, values, other in (("north", DATA["n1"], "cy"), ("south", DATA["n2"], "bob")):
            closed = {"analysts": ["ana", other], "share_discoveries": True, "lifetime_bits": 10**5}
            config = write_config(
                tmp_path, name, closed={"values": values, **closed}, open={"values": values}
            )
            listen = {"listen": 0} if request.param == "listens" else {}
            node = net.site(name, None, config=config, out=tmp_path / f"{name}-out", **listen)
            addresses += [node.address] * bool(listen)
        if addresses:
            net.center.stop()
            net.start(node=addresses)
        net.ana, net.bob = net.analyst("ana"), net.analyst("bob")
        yield net


def test_the_name_is_in_the_history_and_in_each_audit_line(net):
    net.bob.status(timeout=AMPLE)
    result = net.ana.run(dataset="closed")
    with pytest.raises(starfdr.BudgetError):
        net.bob.run(dataset="open", budget_bits=1)
    assert result.analyst == net.ana.get_run(result.run_id).analyst == "ana"
    entries = [(e.analyst, e.dataset, e.status) for e in net.ana.runs()]
    assert entries == [("bob", "open", "failed"), ("ana", "closed", "finished")]
    for line in lines_of(net.folder / "north-out/audit.jsonl"):
        assert line["analyst"] == ("ana" if line["run"] == result.run_id else "bob")
    record = json.loads((net.folder / f"north-out/decisions/{result.run_id}.json").read_text())
    assert (record["analyst"], record["dataset"]) == ("ana", "closed")


def test_only_the_named_analysts_ask_or_see(net):
    with pytest.raises(starfdr.PolicyError, match=r"'north'.* not open to 'bob'"):
        net.bob.run(dataset="closed")
    assert not any(line["bits"] for line in lines_of(net.folder / "south-out/audit.jsonl"))
    north, south = net.bob.status(timeout=AMPLE)
    assert "not open to 'bob'" in north.datasets[0].problem and not south.datasets[0].problem

    hidden, shown = net.ana.run(dataset="closed"), net.ana.run(dataset="open")
    for fetch in (net.bob.get_run, net.bob.resume, net.bob.abandon):
        with pytest.raises(starfdr.PolicyError, match="certain analysts only"):
            fetch(hidden.run_id)
    assert [e.summary for e in net.bob.runs(limit=2)] == [
        shown.answer,
        "A site keeps this dataset from you.",
    ]
    assert net.bob.get_run(shown.run_id).discoveries == shown.discoveries
    south_only = net.ana.run(dataset="closed", sites="south")
    assert net.bob.get_run(south_only.run_id).nodes[0].ids


def test_without_a_certificate_no_one_has_a_name(listening, caplog):
    listening.start(a={"d": {"values": DATA["n1"], "analysts": ["ana"]}})
    assert "any caller can claim a name" in caplog.text
    with pytest.raises(starfdr.PolicyError, match="without an analyst's certificate"):
        listening.run("d")


def test_a_bare_node_logs_the_name_too(tmp_path):
    with Consortium(tmp_path) as net:
        net.start()
        net.site("north", DATA["n1"], out=tmp_path / "out")
        net.analyst().run()
    assert {line["analyst"] for line in lines_of(tmp_path / "out/audit.jsonl")} == {"ana"}


def test_the_audit_adds_up_what_each_analyst_drew(net):
    out = net.folder / "north-out"
    first = net.ana.run(dataset="closed").nodes[0]
    (out / "audit.jsonl.1.gz").write_bytes(gzip.compress((out / "audit.jsonl").read_bytes()))
    (out / "audit.jsonl").unlink()
    net.ana.run(dataset="closed")
    for client in (net.ana, net.bob):
        client.run(dataset="open", method="quantized-bc")
    for dataset in ("closed", "elsewhere"):
        with pytest.raises(starfdr.StarfdrError):
            net.bob.run(dataset=dataset)
    found = {(one.dataset, one.analyst): one for one in starfdr.audit(out)}
    assert {
        key: (one.runs, one.refusals, one.bits, one.sent_bits) for key, one in found.items()
    } == {
        ("closed", "ana"): (2, 0, first.payload_bits, 2 * first.payload_bits),
        ("closed", "bob"): (1, 1, 0, 0),
        ("open", "ana"): (1, 0, 1000, 1000),
        ("open", "bob"): (1, 0, 1000, 1000),
    }
    assert (found["open", "bob"].dataset_bits, found["open", "bob"].raw_bits) == (1000, 12_800)
    assert (
        f"discoveries, with ids and any values and kept columns ({first.discoveries} in 1 list)"
        in found["closed", "ana"].left
    )

    (out / "audit.jsonl.1.gz").write_bytes(b'{"format": 1, "ti\n')
    (out / "audit.jsonl").write_text((out / "audit.jsonl").read_text().split("\n", 12)[-1])
    with pytest.warns(starfdr.StarfdrWarning) as warned:
        starfdr.audit(out)
    assert "1 line that cannot be read" in str(warned[0].message)
    assert f"{first.payload_bits:,} more bits for the dataset 'closed'" in str(warned[1].message)


@pytest.mark.slow
def test_the_commands_say_it_in_words(net):
    net.ana.run(dataset="open", method="averaged-bc", levels=8)
    assert " ana " in cli("runs", "--certs", net.folder / "bob").stdout
    said = " ".join(cli("audit", net.folder / "north-out").stdout.split())
    assert "It has 200 statistics." in said and "drew 800 bits." in said and "%" not in said
    assert "could learn as much as: - each row's sign and size" in said
    assert "800 bits: each row's sign and level (on up to 8 levels)" in said
    assert cli_json("audit", net.folder / "north-out/audit.jsonl")[0]["analyst"] == "ana"


def test_the_audit_counts_the_raw_values_of_each_version_that_was_drawn_from(listening):
    listening.start(a={"d": {"values": DATA["n1"]}})
    for values in (DATA["n1"], DATA["n1"], DATA["n2"], DATA["n1"][:10]):
        write_values(listening.folder / "a-d.csv", values)
        listening.run("d", method="quantized-bc")
    write_values(listening.folder / "a-d.csv", DATA["n1"][:99])
    with pytest.raises(starfdr.BudgetError):
        listening.run("d", budget_bits=1)
    (found,) = starfdr.audit(listening.folder / "a")
    assert (found.versions, found.raw_bits, found.bits) == (4, 64 * 509, 5 * 410 + 1)


def test_a_log_of_the_first_release_is_added_up():
    log = ROOT / "tests/data/format1/out/audit.jsonl"
    (found,) = starfdr.audit(log.parent)
    assert (found.dataset, found.analyst, found.statistics) == (None, None, None)
    assert found.bits == sum(line["bits"] for line in lines_of(log)) > 0


def test_what_is_no_audit_log_is_refused(tmp_path):
    with starfdr.serve([1.0, 2.0], allow="probe", audit=tmp_path / "later") as node:
        run(node=node.address)
    (tmp_path / "later").write_text(
        (tmp_path / "later").read_text().replace('"format": 1', '"format": 2')
    )
    (tmp_path / "w.csv").write_text("W\n1\n")
    causes = {
        "none": "There is no",
        ".": "holds no audit log",
        "w.csv": "is no audit",
        "later": "Upgrade",
    }
    for name, said in causes.items():
        with pytest.raises(starfdr.InputError, match=said):
            starfdr.audit(tmp_path / name)
