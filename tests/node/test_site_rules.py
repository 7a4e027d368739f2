"""The operator's rules hold at the node, whatever the center asks."""

import json
from contextlib import contextmanager

import grpc
import pytest

import starfdr
from starfdr_common.kinds.signed.questions.probe import Probe
from starfdr_common.stats.search import IntRange
from starfdr_common.v1 import node_pb2 as pb
from starfdr_common.v1.node_pb2_grpc import NodeServiceStub
from support import network, run, serve_all
from support.clock import AMPLE
from support.processes import cli, lines_of

VALUES = network(1, 200)["n1"]


def probing(span):
    return Probe([span], "none").message(1)


@contextmanager
def opened(address, question):
    """A center that checks nothing on its own side."""
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        stub = NodeServiceStub(channel)
        stub.Open(pb.OpenRequest(protocol=1, run=1, question=question, seconds=60), timeout=30)
        yield stub


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--allow", "signs,p-value"], "--allow probe"),
        (["--allow", "all", "--deny", "probe"], "a --deny without probe"),
    ],
)
def test_the_operator_chooses_the_kinds_of_question(processes, flags, advice):
    node = processes.node("a", VALUES, *flags)
    assert run(node=node.address, method="sign").reject
    assert advice in cli("run", "--node", node.address, "--method", "exact-bc", code=3).stderr
    with (
        opened(node.address, "signs") as stub,
        pytest.raises(grpc.RpcError, match="opened for"),
    ):
        list(stub.AskInChunks(pb.AskRequest(run=1, form="Raw"), timeout=30))


def test_the_node_itself_enforces_max_bits(processes):
    node = processes.node("a", VALUES, "--max-bits", 100)
    assert run(node=node.address, method="sign").reject
    for method in ("exact-bc", "quantized-bc"):
        with pytest.raises(starfdr.BudgetError, match="--max-bits 100"):
            run(node=node.address, method=method)
    with (
        opened(node.address, "probe") as stub,
        pytest.raises(grpc.RpcError, match="max-bits"),
    ):
        for key in range(1, 8):
            stub.Ask(probing(IntRange(key << 60, 1, 1)), timeout=30)
    assert [line["bits"] for line in node.audit()[-8:]] == [0, *[16] * 6, 0]


def test_a_run_gets_each_rows_level_on_one_grid_only():
    with serve_all(VALUES) as node, opened(node.address, "quantize") as stub:
        for _ in range(2):
            assert list(stub.Quantize(pb.QuantizeRequest(run=1, levels=1024), timeout=30))
        with pytest.raises(grpc.RpcError, match="at most 1 different"):
            list(stub.Quantize(pb.QuantizeRequest(run=1, levels=1023), timeout=30))


def test_max_levels_caps_the_grid_of_each_row_and_no_histogram():
    with serve_all(VALUES, max_levels=10) as node:
        with pytest.raises(starfdr.PolicyError, match=r"is 10.*one of 10, 5, 2, 1"):
            run(node=node.address, method="averaged-bc", levels=7)
        assert run(node=node.address, method="averaged-bc", levels=5, alpha=0.3).discoveries
        assert run(node=node.address, method="sampled-bc").discoveries
        assert starfdr.status(node.address)[0].max_levels == 10


def test_a_refusal_ends_the_answers_so_that_refusals_teach_nothing():
    with serve_all(VALUES, max_bits=40) as node, opened(node.address, "probe") as stub:
        costly, cheap = (probing(IntRange(0x3F0 << 52, 1 << 52, size)) for size in (30, 1))
        for request in (costly, cheap):
            with pytest.raises(grpc.RpcError, match="max-bits"):
                stub.Ask(request, timeout=30)


def test_an_audit_log_that_can_keep_nothing_is_refused_at_the_start():
    with pytest.raises(starfdr.InputError, match="regular file"):
        serve_all(VALUES, audit="/dev/null")


def test_the_audit_log_says_who_asked_what_and_for_how_many_bits(tmp_path):
    with serve_all(VALUES, out=tmp_path) as node:
        result = run(node=node.address)
    lines = lines_of(tmp_path / "audit.jsonl")
    assert [line["question"] for line in lines] == [
        "Open",
        *["Probe"] * (result.rounds - 2),
        "Decide",
    ]
    assert sum(line["bits"] for line in lines) == result.nodes[0].payload_bits
    assert {(line["format"], line["run"]) for line in lines} == {(1, result.run_id)}
    assert all("127.0.0.1" in line["caller"] for line in lines)


def test_a_log_may_be_rotated_and_a_torn_line_spoils_no_other(tmp_path):
    log = tmp_path / "audit.jsonl"
    with serve_all(VALUES, audit=log) as node:
        log.rename(tmp_path / "rotated")
        starfdr.status(node.address, timeout=AMPLE)
        log.write_bytes(log.read_bytes()[:20])
        starfdr.status(node.address, timeout=AMPLE)
    assert json.loads(log.read_text().splitlines()[1])["question"] == "Describe"


def test_an_error_about_ids_reveals_none(processes, tmp_path):
    (tmp_path / "secret.csv").write_text("id,W\npatient7,1.2345\npatient7,2\n")
    node = processes.node("a", tmp_path / "secret.csv")
    said = cli("run", "--node", node.address, "--method", "averaged-bc", code=2).stderr
    assert "duplicate ids" in said
    assert not [part for part in ("patient7", "1.2345", "secret") if part in said]
    assert "patient7" in node.log.read_text()
