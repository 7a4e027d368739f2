"""After a center's start, a run waits for as long as sites are still arriving."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import starfdr
from starfdr_center.run import network as networks
from starfdr_center.transport import switchboard
from support import answer, eventually, network, run
from support.clock import AMPLE, skip
from support.consortium import Consortium

DATA = network(4, 50)
WAIT = 1000  # The clock is moved by hand, so real time counts for nothing beside this.


@pytest.fixture
def restarted(tmp_path, monkeypatch):
    """A center whose sites have joined, and have yet to dial."""
    monkeypatch.setattr(switchboard, "REDIAL_SECONDS", WAIT)
    monkeypatch.setattr(networks, "REFUSED_AT_START", 0)
    with Consortium(tmp_path) as net:
        with net.start():
            for name in DATA:
                net.join(name)
            net.join("ana", "client")
        net.start()
        yield net


def test_a_run_waits_while_sites_keep_arriving(restarted, monkeypatch):
    take, asked = switchboard.Switchboard.take, []
    monkeypatch.setattr(switchboard.Switchboard, "take", lambda *a: asked.append(a[1]) or take(*a))
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, certs=restarted.folder / "ana", timeout=10 * WAIT)
        eventually(lambda: asked)
        for name, values in DATA.items():
            skip(0.6 * WAIT)
            asked.clear()
            eventually(lambda name=name: asked.count(name) > 1 or running.done())
            restarted.site(name, values)
        assert answer(running.result()) == answer(run(DATA))


def test_a_run_that_can_spare_a_site_waits_for_its_quorum_of_those(restarted, monkeypatch):
    connected, looks = switchboard.Switchboard.connected, []
    monkeypatch.setattr(
        switchboard.Switchboard, "connected", lambda board: looks.append(1) or connected(board)
    )
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, certs=restarted.folder / "ana", timeout=3 * WAIT, min_nodes=3)
        for name, values in DATA.items():  # The third comes when half of the time is gone.
            looks.clear()
            if name != "n4":
                eventually(lambda: len(looks) > 1 or running.done())
                skip(0.5 * WAIT)
            restarted.site(name, values)
        assert answer(running.result()) == answer(run(DATA))


def test_a_site_that_only_comes_back_makes_no_run_wait_for_another(restarted):
    restarted.site("n1", DATA["n1"]).stop()
    skip(WAIT)
    restarted.site("n1", DATA["n1"])
    with pytest.raises(starfdr.NetworkError, match="it is not connected"):
        run(certs=restarted.folder / "ana", timeout=AMPLE)
