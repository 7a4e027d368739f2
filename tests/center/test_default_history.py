"""Centers that are given no --state keep their runs apart, and find their own again."""

from contextlib import contextmanager

import pytest

import starfdr
from support import network, serve_all
from support.processes import closed_port


@pytest.fixture(autouse=True)
def state(tmp_path, monkeypatch):
    monkeypatch.setenv("STARFDR_STATE", str(tmp_path))
    return tmp_path


@pytest.fixture
def nodes():
    first, second = network(2).values()
    with serve_all(first) as a, serve_all(second) as b:
        yield a.address, b.address


@contextmanager
def center(certs=None, **keywords):
    with starfdr.serve_center(certs=certs, **keywords) as server:
        yield starfdr.connect(server.address, certs=certs)


def listed(client):
    return [entry.run_id for entry in client.runs()]


def test_one_without_tls_never_sees_the_runs_of_one_with(pki):
    with serve_all(network(1)["n1"], name="a", certs=pki) as node:
        same = {"node": node.address, "listen": closed_port()}
        with center(pki, **same) as protected:
            secret = protected.run().run_id
            with center(node=node.address) as beside:
                assert listed(beside) == []
        with center(**same) as afterwards:
            assert listed(afterwards) == []
            with pytest.raises(starfdr.InputError, match="no run"):
                afterwards.get_run(secret)
        with center(pki, **same) as again:
            assert listed(again) == [secret]


def test_two_at_once_each_find_their_own_whichever_restarts_first(nodes):
    with center(node=nodes[0]) as first, center(node=nodes[1]) as second:
        made = [first.run().run_id], [second.run().run_id]
        assert (listed(first), listed(second)) == made
    with center(node=nodes[1]) as second, center(node=nodes[0]) as first:
        assert (listed(first), listed(second)) == made


def test_a_center_may_change_its_nodes_or_its_address_but_not_both(nodes):
    with center(node=nodes[0], listen=(address := closed_port())) as client:
        made = [client.run().run_id]
    for changed in ({"node": nodes, "listen": address}, {"node": nodes, "listen": closed_port()}):
        with center(**changed) as client:
            assert listed(client) == made
    with center(node=nodes[1], listen=closed_port()) as stranger:
        assert listed(stranger) == []


@pytest.mark.parametrize("owner", ["junk", "[]", '{"format": 2}'])
def test_a_folder_whose_owner_cannot_be_read_is_left_alone(nodes, state, owner):
    with center(node=nodes) as client:
        client.run()
    (state / "center/center.json").write_text(owner)
    with center(node=nodes) as client:
        assert listed(client) == []
    assert (state / "center/center.json").read_text() == owner


def test_a_center_that_cannot_listen_takes_no_history(nodes, state):
    with center(node=nodes[0], listen=(address := closed_port())) as client:
        made = [client.run().run_id]
        with pytest.raises(starfdr.InputError, match="in use"):
            starfdr.serve_center(node=nodes, listen=address)
    assert not (state / "center-2").exists()
    with center(node=nodes, listen=address) as client:
        assert listed(client) == made


def test_a_script_on_port_zero_finds_its_history_though_its_nodes_have_moved(nodes):
    with center(node=nodes[0]) as client:
        made = [client.run().run_id]
    with center(node=nodes[1]) as again:
        assert listed(again) == made
