"""`status` with a site's own folder shows that site, and nothing of the others."""

import pytest

import starfdr
from support.consortium import Consortium
from support.processes import cli
from support.sites import write_config


@pytest.fixture
def net(tmp_path):
    with Consortium(tmp_path) as started:
        started.start()
        yield started


def test_a_site_sees_itself_and_no_other(net):
    config = write_config(net.folder, "a", height={"values": [1, 2], "analysts": ["ana"]})
    net.site("north", None, config=config, out=net.folder / "out")
    net.site("south", [1, 2, 3], out=net.folder / "theirs")
    net.token("awaited")
    (own,) = starfdr.status(certs=net.folder / "north", timeout=60)
    assert (own.name, own.healthy) == ("north", True)
    assert [(one.name, one.size, one.problem) for one in own.datasets] == [("height", 2, None)]
    done = cli("status", "--certs", net.folder / "north", "--timeout", 60, own_process=True)
    assert "healthy" in done.stdout and "south" not in done.stdout and not done.stderr
    assert (net.folder / "theirs/audit.jsonl").read_text() == ""


def test_a_site_whose_node_is_down_or_revoked_is_told(net):
    folder = net.join("north")
    (own,) = starfdr.status(certs=folder, timeout=60)
    assert not own.healthy and "not connected" in own.problem
    net.hub.members.revoke("north")
    with pytest.raises(starfdr.IdentityError, match="was revoked"):
        starfdr.status(certs=folder, timeout=60)
