"""Costs are measured, and held against their budgets."""

import numpy as np
import pytest

from starfdr_center.methods import METHODS
from starfdr_common.results.ledger import LAYERS
from support import eventually, fit_for, network, run, run_anyway, serve_all
from support.clock import AMPLE
from support.processes import cli, lines_of
from support.relay import Relay


def payload(size, **options):
    values = np.random.default_rng(0).normal(size=size)
    (node,) = run([values], transport="grpc", **options).nodes
    assert node.payload_bits / 8 <= node.message_bytes_up <= node.payload_bits / 8 + 200
    return node.payload_bits


def test_quantized_bc_grows_linearly():
    sizes = [100, 10_000, 10**6]
    assert [payload(m, method="quantized-bc") for m in sizes] == [5 * m for m in sizes]


def test_sampled_bc_grows_logarithmically():
    measured = [payload(m, method="sampled-bc") for m in (100, 10_000, 10**6)]
    assert measured == [2 * 32 * width for width in (7, 14, 20)]


@pytest.mark.parametrize("method", ["sign-simes", "wilcoxon-simes"])
def test_the_constant_payloads_are_the_same_at_ten_and_a_million(method):
    assert payload(10, method=method) == payload(10**6, method=method) == 4


@pytest.mark.parametrize(
    ("method", "plain", "with_zeros"),
    [
        ("quantized-bc", 500, 600),
        ("sign-bh", 100, 200),
        ("sign", 14, 14),
        ("pooled-bc", 6400, 6400),
    ],
)
def test_budgets_follow_the_table(method, plain, with_zeros):
    nodes = run_anyway([np.arange(1, 101), np.arange(100)], method=method).nodes
    assert [(n.payload_bits, n.budget_bits) for n in nodes] == [(plain,) * 2, (with_zeros,) * 2]


@pytest.mark.parametrize("tls", [False, True])
@pytest.mark.parametrize("method", ["exact-bc", "quantized-bc", "sign-simes"])
def test_wire_bytes_agree_with_an_outside_count(method, tls, pki, monkeypatch):
    for module in ("starfdr_center.transport.grpc_link", "starfdr_common.net.relay"):
        monkeypatch.setattr(f"{module}.LINGER_SECONDS", AMPLE)
    values, certs = network(1, 50_000)["n1"], pki if tls else None
    with serve_all(values, name="a", certs=certs) as node, Relay(node.address) as relay:
        (cost,) = run(node=relay.address, method=method, certs=certs).nodes
        eventually(lambda: relay.down >= cost.wire_bytes_down)
    assert cost.wire_bytes_up == pytest.approx(relay.up, rel=0.02)
    assert cost.wire_bytes_down == pytest.approx(relay.down, rel=0.02)
    assert cost.wire_bytes_up > cost.message_bytes_up


@pytest.mark.parametrize("method", METHODS)
def test_the_rounds_add_up_to_the_nodes(method):
    outcome = "y" if method in ("joint-knockoffs", "association") else None
    result = run(fit_for(method, network()), method=method, outcome=outcome, transport="grpc")
    steps = [entry.step for entry in result.round_costs]
    assert (len(steps), steps[0], steps[-1]) == (result.rounds, "open", "decision")
    for layer in LAYERS:
        by_round = sum(getattr(entry, layer) for entry in result.round_costs)
        assert by_round == sum(getattr(node, layer) for node in result.nodes) > 0


def test_memory_has_no_wire_bytes():
    assert run(network()).to_dict()["nodes"][0]["wire_bytes_up"] is None


def test_a_known_cost_is_refused_before_anything_is_sent(tmp_path, monkeypatch):
    monkeypatch.setattr("starfdr_center.run.network._CLOSING_SECONDS", AMPLE)
    with (
        serve_all([1] * 10, name="small", out=tmp_path) as small,
        serve_all([1] * 100, name="large") as large,
    ):
        words = ["run", "--node", small.address, "--node", large.address]
        words += ["--method", "quantized-bc", "--accept", "no-negatives"]
        said = cli(*words, "--budget-bits", 499, code=3).stderr
        assert "'large'" in said and "500 bits" in said and "[over-budget]" in said
        asked = [line["question"] for line in lines_of(tmp_path / "audit.jsonl")]
        assert asked == ["Open", "Close"]
        cli(*words, "--budget-bits", 500)
