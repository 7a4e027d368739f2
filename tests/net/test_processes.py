"""Nodes as processes of their own, over gRPC."""

import socket
import subprocess
import sys

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import starfdr
from starfdr_common.net import rpc
from starfdr_node.site import Site
from support import SIGNED_METHODS, answer, eventually, network, run, run_anyway, serve_all
from support.clock import AMPLE, skipping_waits
from support.processes import cli, cli_json, closed_port, each, rows_of
from support.relay import Relay

DATA = network(6, 400)
DATA["n2"] = np.round(DATA["n2"])
DATA["n3"][390:] -= 4


@pytest.fixture(scope="module")
def nodes(lasting_processes):
    return lasting_processes.nodes(DATA)


@pytest.mark.xdist_group("six nodes")
@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.parametrize("method", SIGNED_METHODS)
@pytest.mark.thin(3)
def test_separate_processes_give_the_in_memory_result(nodes, method, alternative):
    options = {"method": method, "alternative": alternative, "alpha": 0.4}
    options |= {"levels": {"n1": 5}, "p_levels": {"n1": 1000}}
    remote, memory = run(node=[node.address for node in nodes], **options), run(DATA, **options)
    assert answer(remote) == answer(memory)
    assert alternative == "less" or memory.discoveries or memory.reject
    for node, there, here in zip(nodes, remote.nodes, memory.nodes, strict=True):
        assert node.found(remote.run_id) == (None if memory.setting == "II" else here.ids)
        assert there.payload_bits == here.payload_bits <= there.budget_bits


@pytest.mark.xdist_group("six nodes")
def test_output_explains_that_remote_discoveries_stay_at_the_nodes(nodes, tmp_path):
    done = cli("run", *each("--node", [n.address for n in nodes]), "--output", tmp_path / "f.csv")
    assert rows_of(tmp_path / "f.csv") == []
    assert "in its --out" in done.stderr


@pytest.mark.xdist_group("six nodes")
@pytest.mark.parametrize("service", ["NodeService", "CenterService"])
def test_health_checking_and_reflection_are_on(nodes, processes, service):
    server = nodes[0] if service == "NodeService" else processes.center([nodes[0].address])
    with grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)]) as channel:
        request = health_pb2.HealthCheckRequest(service=f"starfdr.v1.{service}")
        reply = health_pb2_grpc.HealthStub(channel).Check(request, timeout=30)
        assert reply.status == reply.SERVING
        described = ProtoReflectionDescriptorDatabase(channel)
        assert described.FindFileContainingSymbol(request.service).service[0].name == service


@pytest.mark.xdist_group("six nodes")
def test_a_proxy_in_the_environment_does_not_capture_the_links(nodes, monkeypatch):
    for name in ("no_proxy", "NO_PROXY", "no_grpc_proxy"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("http_proxy", f"http://{closed_port()}")
    assert cli_json("run", "--node", nodes[0].address)["discoveries"] > 0


def test_a_port_in_use_is_an_error_even_if_another_node_holds_it():
    with serve_all([1.0]) as first:
        done = cli("node", "--synthetic", 5, "--listen", first.address, code=2)
    assert "in use" in done.stderr and "--listen" in done.stderr


def test_port_zero_picks_a_free_port_and_says_which(processes):
    node = processes.node("a", [1])
    node.address = "127.0.0.1:0"
    assert starfdr.status(node.restart().address, timeout=AMPLE)[0].name == "a"


def test_an_unreachable_node_is_named(impatient):
    address = closed_port()
    done = cli("run", "--node", address, code=3)
    assert address in done.stderr and "closed port" in done.stderr


def test_a_server_that_never_speaks_ends_at_the_deadline():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with (
            skipping_waits(address),
            pytest.raises(starfdr.NetworkError, match=f"{address}: it did not answer in time"),
        ):
            run(node=address, timeout=AMPLE)


@pytest.mark.slow
def test_payloads_past_the_message_cap_stream_in_both_directions():
    values = np.tile([1.0] * 99 + [0.0], 90_000)
    result = run_anyway([values], method="averaged-bc", transport="grpc")
    assert result.nodes[0].message_bytes_up > 4 << 20
    assert result.nodes[0].message_bytes_down > 1 << 20
    assert np.array_equal(result.nodes[0].selected, np.flatnonzero(values))


@pytest.mark.slow
@pytest.mark.parametrize(("hard", "code"), [(4096, 0), (128, 2)])
def test_a_low_limit_on_open_files_is_raised_or_reported(tmp_path, hard, code):
    (tmp_path / "w.csv").write_text("site,W\n" + "".join(f"{n},1\n" for n in range(60)))
    words = ["run", tmp_path / "w.csv", "--split-by", "site"]
    done = cli(*words, code=code, ulimits=["-Sn 128", f"-Hn {hard}"])
    assert "ulimit -n" in done.stderr if code else done.stdout.startswith("60 discoveries")


def test_a_script_needs_no_main_guard_and_may_have_a_loop_running(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import asyncio, starfdr\n"
        "async def cell():\n"
        "    return starfdr.run([range(1, 8), range(8, 13)]).discoveries\n"
        "print(asyncio.run(cell()), asyncio.run(cell()))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=100)
    assert (done.stdout, done.stderr, done.returncode) == ("12 12\n", "", 0)


@pytest.mark.slow
def test_an_idle_call_survives_the_keepalive_pings(monkeypatch):
    # gRPC takes a misspelt option in silence, and a server then hangs up on frequent pings.
    for options in (rpc.CHANNEL_OPTIONS, rpc.SERVER_OPTIONS):
        for name in [name for name in options if name.endswith(("_time_ms", "_data_ms"))]:
            monkeypatch.setitem(options, name, options[name] // 50)
    handle, calls = Site._handle, []

    def slow(site, name, *more):
        calls.append(name)
        enough = relay.down + 5 * 17  # Each ping takes 17 bytes, and a server forgives two.
        eventually(lambda: name != "Ask" or relay.down >= enough)
        return handle(site, name, *more)

    monkeypatch.setattr(Site, "_handle", slow)
    with serve_all(np.arange(-9, 30_000)) as node, Relay(node.address) as relay:
        assert run(node=relay.address, method="sign", timeout=AMPLE, accept="few-negatives").reject
    assert calls == ["Open", "Ask", "Decide"]
