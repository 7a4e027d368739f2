"""Real processes over TLS, by either kind of link, of which one is killed at each step."""

import asyncio
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

import starfdr
from starfdr_center.transport import switchboard
from starfdr_center.transport.grpc_link import GrpcLink
from starfdr_center.transport.line_link import LineLink
from starfdr_center.transport.link import broken
from starfdr_common.secure.masks import Sum
from support import eventually, run
from support.clock import AMPLE, skipping_waits
from support.processes import cli, closed_port, each
from support.seals import rounded_down
from support.sites import write_config
from support.ways import WAYS, all_healthy

pytestmark = pytest.mark.xdist_group("cohort")

DATA = {
    "a": [*range(3, 30), -2.2, -1.0],
    "b": [*np.arange(2.4, 20), -2.1, -2.05, -0.3, -2.3],
    "c": [0.0, 7.0, -0.5],
}
EXPECTED = run({name: rounded_down(own) for name, own in DATA.items()})
OPEN, SUM, DECIDE = STEPS = 1, 2, 3


@pytest.fixture(scope="module", params=WAYS)
def net(request, lasting_processes, tmp_path_factory):
    folder, dials, address = tmp_path_factory.mktemp("net"), request.param == "dials", closed_port()
    cli("certs", "--out", folder, *each("--node", DATA), "--client", "ana")
    where = {"dials": True, "address": address} if dials else {}
    nodes = {
        name: lasting_processes.site(
            name,
            write_config(folder, name, d={"values": own, "allow": None}),
            "--certs",
            folder,
            **where,
        )
        for name, own in DATA.items()
    }
    reached = {"expect": 3} if dials else {"node": [node.address for node in nodes.values()]}
    ana = {"center": address, "certs": folder / "client-ana"}
    with starfdr.serve_center(listen=address, certs=folder, state=folder / "state", **reached):

        def mend():
            for node in nodes.values():
                if node.process.poll() is not None:
                    node.restart()
            eventually(lambda: all_healthy(address, 3, certs=ana["certs"]))

        mend()
        starfdr.propose("d", **ana)
        codes = {name: starfdr.site_code(folder / f"node-{name}") for name in nodes}
        for name, node in nodes.items():
            site = {"certs": folder / f"node-{name}", "out": node.out, "center": address}
            starfdr.approve("d", **site, yes=True, partner=codes)
        yield SimpleNamespace(
            ana=ana, nodes=nodes, mend=mend, run=lambda: run(**ana, dataset="d", timeout=AMPLE)
        )


def written(node, result):
    eventually(lambda: node.found(result.run_id) is not None)
    return node.found(result.run_id)


def decisions(node):
    return [line for line in node.audit() if line["question"] == "Decide"]


@contextmanager
def at_call(step, fault, late=False):
    """The fault comes before the center's nth call to b, or once b has answered it, unheard."""
    calls = []

    def faulty(call):
        async def wrapped(link, rpc, requests, timeout, receive):
            calls.extend([rpc] * (link.name == "b"))
            if link.name != "b" or len(calls) != step:
                return await call(link, rpc, requests, timeout, receive)
            if late:
                await call(link, rpc, requests, timeout, lambda reply: None)
            await asyncio.to_thread(fault)
            if late:
                raise broken()
            return await call(link, rpc, requests, timeout, receive)

        return wrapped

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(switchboard, "REDIAL_SECONDS", 10**6)
        for kind in (GrpcLink, LineLink):
            patch.setattr(kind, "call", faulty(kind.call))
        yield
    assert len(calls) >= step


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("late", [False, True], ids=["request", "reply"])
@pytest.mark.thin(2)
def test_a_restart_changes_nothing_but_the_cost(net, step, late):
    net.mend()
    with at_call(step, net.nodes["b"].restart, late):
        result = net.run()
    assert result.complete and result.secure_sum
    assert result.discoveries == EXPECTED.discoveries > 0
    for node, own in zip(net.nodes.values(), EXPECTED.nodes, strict=True):
        assert written(node, result) == [f"h{row}" for row in own.selected]
    steps = [entry.step for entry in result.round_costs]
    assert (steps.count("new keys"), len(steps)) == ((1, 5) if step == SUM else (0, 3))
    logged = [line["bits"] for line in net.nodes["a"].audit() if line["run"] == result.run_id]
    assert sum(logged) == result.nodes[0].payload_bits


@pytest.mark.parametrize("step", [OPEN, SUM])
def test_a_node_that_stays_away_fails_the_run_by_name(net, step, monkeypatch):
    net.mend()
    totals, b = [], net.nodes["b"]
    monkeypatch.setattr(Sum, "unmasked", totals.append)
    decided = [decisions(node) for node in net.nodes.values()]
    with (
        at_call(step, b.kill),
        skipping_waits("b", lambda: b.process.poll() is not None),
        pytest.raises(starfdr.NetworkError, match=r"(?s)^Node 'b'.*every site"),
    ):
        net.run()
    assert not totals
    assert decided == [decisions(node) for node in net.nodes.values()]


def test_a_node_that_missed_the_decision_takes_it_later_without_any_keys(net):
    net.mend()
    b = net.nodes["b"]
    with at_call(DECIDE, b.kill), skipping_waits("b", lambda: b.process.poll() is not None):
        result = net.run()
    assert not result.complete
    net.mend()
    with starfdr.connect(net.ana["center"], certs=net.ana["certs"]) as client:
        resumed = client.resume(result.run_id, timeout=AMPLE)
    assert resumed.complete and resumed.secure_sum
    assert written(b, result) == [f"h{row}" for row in EXPECTED.nodes[1].selected]
