"""With `share_discoveries`, the analyst gets the combined list."""

import numpy as np
import pytest

import starfdr
from starfdr_common.base import limits
from starfdr_common.results.selection import Selection
from starfdr_common.v1 import node_pb2 as pb
from support import answer, network, run
from support.processes import lines_of, rows_of

DATA = network(3, 200)


def sharing(name, **keys):
    return {"d": {"values": DATA[name], "share_discoveries": True, **keys}}


@pytest.mark.parametrize("method", ["exact-bc", "adaptive-bc"])
def test_the_output_lists_what_the_sharing_sites_wrote_and_names_the_others(sites, method):
    sites.start(n1=sharing("n1"), n2={"d": {"values": DATA["n2"]}}, n3=sharing("n3"))
    output = sites.folder / "found.csv"
    with pytest.warns(starfdr.StarfdrWarning) as warned:
        result = sites.client.run(dataset="d", method=method, output=output)
    assert "did not share their discoveries: n2. " in str(warned[-1].message)
    own = [rows_of(sites.folder / name / f"{result.run_id}.csv") for name in ("n1", "n3")]
    assert rows_of(output) == own[0] + own[1] and all(own)
    assert result.shared_by == ["n1", "n3"] and result.nodes[1].ids is None
    assert list(sites.client.get_run(result.run_id).rows()) == list(result.rows())

    plain = run(DATA, method=method)
    for node, alone in zip(result.nodes, plain.nodes, strict=True):
        lines = [line for line in sites.audit(node.name) if line["run"] == result.run_id]
        assert sum(line["bits"] for line in lines) == node.payload_bits <= node.budget_bits
        assert (node.payload_bits > alone.payload_bits) == (node.name != "n2")
    assert sum(r.payload_bits for r in result.round_costs) == sum(
        n.payload_bits for n in result.nodes
    )


def test_directions_and_each_sites_own_columns_arrive(listening):
    for name, column, sign in (("a", "gene", 1), ("b", "locus", -1)):
        rows = "".join(f"{name}{n},{sign * (n + 1)},={n}\n" for n in range(9))
        (listening.folder / f"{name}.csv").write_text(
            f"id,W,{column}\n{rows}{name}9,{sign * 0.5},\n"
        )
    keys = {"share_discoveries": True}
    listening.start(
        a={"d": {"file": "a.csv", "keep": "gene", **keys}},
        b={"d": {"file": "b.csv", "keep": "locus", **keys}},
    )
    result = listening.run("d", alpha=0.9, alternative="two-sided", sites="b")
    assert set(result.nodes[0].directions) == {-1} and result.nodes[0].selected is None
    (listening.folder / "b.csv").write_text("id,W,locus\nb0,7,x\n")
    listening.run("d", alpha=0.5).write_csv(output := listening.folder / "found.csv")
    lines = output.read_text().splitlines()
    assert lines[:2] == ["node,id,statistic,gene,locus", "a,a0,1.0,'=0,"]
    assert lines[-1] == "b,b0,7.0,,x"


def test_shared_hypotheses_are_named_without_any_sites_own_values(sites):
    sites.start(n1=sharing("n1"), n2={"d": {"values": DATA["n2"]}})
    result = sites.run("d", method="averaged-bc")
    expected = run({name: DATA[name] for name in ("n1", "n2")}, method="averaged-bc")
    assert result.ids == [f"h{place}" for place in expected.shared.places] != []
    assert not pb.Discoveries.FromString(result.found["n1"]).statistics
    assert sites.run("d", method="sign").shared_by == []
    with pytest.warns(starfdr.StarfdrWarning) as warned:
        sites.client.run(dataset="d", method="averaged-bc", output=sites.folder / "found.csv")
    assert str(warned[-1].message).endswith("did not share theirs: n2.")


@pytest.mark.parametrize(
    ("keys", "options", "said"),
    [
        ({"lifetime_bits": 2000}, {}, "lifetime_bits left"),
        ({"max_bits": 2000}, {}, "its max_bits 2,000"),
        ({}, {"budget_bits": 2000}, "--budget-bits 2,000"),
    ],
)
def test_a_site_that_cannot_afford_its_list_confirms_and_says_why(sites, keys, options, said):
    sites.start(n1=sharing("n1", **keys))
    result = sites.run("d", **options)
    assert result.complete and answer(result) == answer(run({"n1": DATA["n1"]}))
    assert result.shared_by == [] and said in result.warnings[-1]
    assert "a lower --alpha" in result.warnings[-1]
    assert len(rows_of(sites.folder / "n1" / f"{result.run_id}.csv")) == result.discoveries


def test_the_audit_log_counts_the_discoveries_that_left(listening):
    result = listening.start(n1=sharing("n1")).run("d")
    sent = pb.Discoveries.FromString(result.found["n1"])
    (line,) = [line for line in listening.audit("n1") if line["question"] == "Share"]
    assert line["asked"] == {"discoveries": len(sent.ids)} and sent.ids


def test_the_same_list_is_paid_for_once(listening):
    listening.start(n1=sharing("n1", lifetime_bits=10**6))
    first, second = listening.run("d"), listening.run("d")
    assert first.found == second.found != {}
    assert listening.dataset("n1", "d").bits_left == 10**6 - first.nodes[0].payload_bits


@pytest.mark.slow
def test_a_list_beyond_one_message_arrives_and_one_beyond_a_result_is_kept(sites, monkeypatch):
    np.save(sites.folder / "w.npy", np.arange(1.0, 400_001))
    sites.start(a={"d": {"file": "w.npy", "share_discoveries": True}})
    result = sites.run("d", accept="no-negatives")
    assert len(result.found["a"]) > limits.MESSAGE_BYTES and result.nodes[0].ids[-1] == "400000"
    monkeypatch.setattr(limits, "SHARED_BYTES", 1000)
    assert "more than the 1,000 bytes" in sites.run("d", accept="no-negatives").warnings[-1]
    assert lines_of(sites.folder / "a/audit.jsonl")[-1]["bits"] == 0


@pytest.mark.parametrize("sent", [b"\xff\xff", pb.Discoveries(ids=["x"]).SerializeToString()])
def test_a_list_that_does_not_fit_the_counts_is_not_passed_on(listening, monkeypatch, sent):
    monkeypatch.setattr(Selection, "to_share", lambda self: sent)
    result = listening.start(n1=sharing("n1")).run("d")
    assert result.complete and not result.found and "did not" in result.warnings[-1]
