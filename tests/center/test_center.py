"""The center as a service."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

import starfdr
from starfdr_common.v1 import center_pb2
from support import SIGNED_METHODS, answer, eventually, network, run, serve_all
from support.clock import AMPLE
from support.consortium import Consortium
from support.processes import cli, cli_json, closed_port

pytestmark = pytest.mark.xdist_group("center")

DATA = network(3, 500)


@pytest.fixture(scope="module")
def nodes(lasting_processes):
    return lasting_processes.nodes(DATA)


@pytest.fixture(scope="module")
def center(lasting_processes, nodes):
    return lasting_processes.center([node.address for node in nodes])


def test_a_client_follows_the_rounds_and_fetches_the_run_later(center):
    client, rounds = starfdr.connect(center.address), []
    result = client.run(alpha=0.29, on_round=rounds.append)
    assert answer(result) == answer(run(DATA, alpha=0.29))
    assert [entry.step for entry in rounds] == [entry.step for entry in result.round_costs]
    assert client.get_run(result.run_id).to_dict() == result.to_dict()
    assert client.runs(limit=1)[0].run_id == result.run_id


def test_concurrent_runs_keep_separate_ledgers(center):
    def through_center(method):
        return run(center=center.address, method=method, **options[method])

    plain = [name for name in SIGNED_METHODS if "wilcoxon" not in name]
    options = {name: {} for name in plain} | {"quantized-bc": {"levels": [3, 4, 50]}}
    with ThreadPoolExecutor(len(plain)) as pool:
        for result in pool.map(through_center, plain):
            alone = run(DATA, method=result.method, **options[result.method])
            assert answer(result) == answer(alone)
            assert result.ids == alone.ids
            for there, here in zip(result.nodes, alone.nodes, strict=True):
                assert there.payload_bits == here.payload_bits
                assert there.message_bytes_down == here.message_bytes_down


def test_the_commands_use_the_center(center):
    through = ["--center", center.address]
    result = cli_json("run", *through, "--method", "sampled-bc")
    assert result["discoveries"] == run(DATA, method="sampled-bc").discoveries
    assert result["run_id"] in cli("runs", *through).stdout
    assert cli_json("runs", result["run_id"], *through) == result
    assert cli_json("runs", result["run_id"], "--state", center.out)["nodes"] == result["nodes"]
    assert cli("status", *through, "--timeout", AMPLE).stdout.count("healthy") == 3
    assert "starfdr runs" in cli("runs", "nonsense", *through, code=2).stderr


def test_a_failed_run_reaches_the_client_and_the_history_with_its_cause(center):
    client = starfdr.connect(center.address)
    with pytest.raises(starfdr.BudgetError, match="--budget-bits 1"):
        client.run(method="sign", budget_bits=1)
    (entry,) = client.runs(limit=1)
    assert entry.status == "failed" and "--budget-bits 1" in entry.summary


def test_no_request_can_carry_an_address():
    messages = center_pb2.DESCRIPTOR.message_types_by_name
    sent = [m for name, m in messages.items() if name.endswith(("Request", "Options"))]
    texts = {f.name for message in sent for f in message.fields if f.type == f.TYPE_STRING}
    choices = {"method", "alpha", "alternative", "quantizer", "scale", "wilcoxon", "cutoff"}
    choices |= {"adjust", "model", "p_below"}
    assert texts == choices | {"run_id", "sites", "dataset", "accept", "reverse", "options"}
    with pytest.raises(starfdr.InputError, match="its own nodes"):
        run(center=closed_port(), node=closed_port())


def test_history_outlives_the_center_and_status_shows_a_dead_node(processes, nodes):
    center = processes.center([nodes[0].address, closed_port()])
    client = starfdr.connect(center.address)
    assert [(s.name, s.healthy) for s in client.status(timeout=AMPLE)] == [
        ("n1", True),
        (None, False),
    ]
    with pytest.warns(starfdr.StarfdrWarning, match="went on without"):
        result = client.run(min_nodes=1, timeout=AMPLE)
    center.restart()
    assert client.get_run(result.run_id).to_dict() == result.to_dict()
    center.process.terminate()
    assert center.process.wait(30) == 0
    with pytest.raises(starfdr.NetworkError, match="closed port"):
        client.runs()


def test_a_run_goes_on_when_its_client_leaves(center, nodes):
    def leave(entry):
        nodes[0].pause()
        raise ZeroDivisionError

    client = starfdr.connect(center.address)
    try:
        with pytest.raises(ZeroDivisionError):
            client.run(alpha=0.123, on_round=leave)
    finally:
        nodes[0].resume()
    assert eventually(
        lambda: [e for e in client.runs() if (e.alpha, e.status) == (0.123, "finished")]
    )


def test_discovery_refuses_another_number_of_replicas_than_expected(nodes, tmp_path):
    name = nodes[0].address.replace("127.0.0.1", "localhost")
    with starfdr.serve_center(discover=name, expect=1, state=tmp_path) as center:
        assert [node.name for node in starfdr.connect(center.address).run().nodes] == ["n1"]
    with starfdr.serve_center(discover=name, expect=2, state=tmp_path) as center:
        with pytest.raises(starfdr.NetworkError, match=r"resolves to 1 node.*--expect 2"):
            starfdr.connect(center.address).run()
        assert len(run(center=center.address, min_nodes=1).missing_nodes) == 1


@pytest.mark.parametrize("through_a_center", [False, True])
@pytest.mark.parametrize(
    ("options", "said"), [({"sites": "x"}, "--sites names 'x'"), ({"min_nodes": 2}, "is 1 node")]
)
def test_a_run_that_is_refused_early_is_listed(options, said, through_a_center, tmp_path):
    with ExitStack() as stack:
        where = {"node": stack.enter_context(serve_all([1])).address, "state": tmp_path}
        if through_a_center:
            where = {"center": stack.enter_context(starfdr.serve_center(**where)).address}
        with pytest.raises(starfdr.InputError, match=said):
            run(**where, **options)
    (entry,) = starfdr.runs(state=tmp_path)
    assert entry.status == "failed" and said in entry.summary


def test_so_is_one_that_finds_no_site_or_no_room(tmp_path, monkeypatch):
    with Consortium(tmp_path) as net:
        net.start()
        client = net.analyst()
        with pytest.raises(starfdr.RunError, match="No site has joined"):
            client.run()
        monkeypatch.setattr("starfdr_common.base.limits.CONCURRENT_RUNS", 0)
        with pytest.raises(starfdr.PolicyError, match="runs under way"):
            client.run()
        listed = [(entry.status, entry.analyst, entry.summary[:14]) for entry in client.runs()]
    assert listed == [("failed", "ana", "The center has"), ("failed", "ana", "No site has jo")]
