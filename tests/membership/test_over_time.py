"""Revoking, renewing and expiring, under connections that are open."""

import os
import re
import shutil
import socket
import threading

import pytest

import starfdr
from starfdr.certificates import folders
from starfdr.membership import renewal
from starfdr_center.storage import members
from starfdr_common.base import loop
from starfdr_common.base.address import Address
from starfdr_common.identity import tls
from starfdr_common.identity.parties import Credential, Party, credential_in
from starfdr_common.net.client import center_target
from starfdr_common.net.connection import connect
from starfdr_node.site import Site
from support import answer, eventually, network, serve_all
from support.clock import AMPLE, days_from_now
from support.consortium import Consortium
from support.processes import cli, closed_port
from support.relay import Relay

DATA = network(2)


@pytest.fixture
def net(tmp_path):
    """Every member reaches the center through `relay`."""
    listen = closed_port()
    with Relay(listen) as relay, Consortium(tmp_path, relay.address, listen) as made:
        made.relay = relay
        yield made


@pytest.fixture
def held(monkeypatch):
    """Two events: a node has been asked for its signs, and it may answer."""
    asked, free, handle = threading.Event(), threading.Event(), Site.handle

    def holding(site, rpc, *more):
        if rpc == "Ask":
            asked.set()
            free.wait(AMPLE)
        return handle(site, rpc, *more)

    monkeypatch.setattr(Site, "handle", holding)
    yield asked, free
    free.set()


def certificate_in(folder):
    return credential_in((folder / "cert.pem").read_bytes())


def test_a_revoked_site_loses_its_connection_and_its_node_says_why(net, processes):
    net.start()
    net.site("n1", DATA["n1"])
    node = processes.node("n2", DATA["n2"], "--certs", net.join("n2"), dials=True, address="")
    assert node.first_line() == f"connected to {net.relay.address}\n"
    cli("revoke", "n2", "--state", net.state)
    assert node.process.wait(60) == 3 and "'n2' was revoked" in node.log.read_text()
    assert [own.name for own in net.analyst().run().nodes] == ["n1"]
    with pytest.raises(starfdr.IdentityError, match="'n2' was revoked"):
        serve_all([1.0], certs=net.folder / "n2")


@pytest.mark.parametrize("whom", ["n1", "ana"])
def test_revoking_ends_a_call_that_is_under_way(net, held, whom):
    net.start()
    net.site("n1", DATA["n1"], out=net.folder / "out")
    ana, (asked, free) = net.analyst(), held
    running = loop.in_background(lambda: ana.run(method="sign", timeout=AMPLE))
    assert asked.wait(60)
    net.hub.members.revoke(whom)
    with pytest.raises(starfdr.IdentityError, match=f"'{whom}' was revoked"):
        running.result(60)
    free.set()
    ended = {"n1": "failed", "ana": "finished"}[whom]
    eventually(lambda: starfdr.runs(state=net.state)[0].status == ended)


def test_a_revoked_analyst_gets_no_further_call_and_an_idle_connection_is_cut(net, monkeypatch):
    monkeypatch.setattr("starfdr_common.net.client.KEPT_SECONDS", AMPLE)
    monkeypatch.setattr(members, "_SETTLING_SECONDS", 60)
    net.start()
    ana, bob = net.analyst(), net.analyst("bob")
    os.utime(net.state / "members.sqlite", (0, 0))  # So that the center remembers them as welcome.
    assert ana.runs() == bob.runs() == []
    eventually(lambda: net.relay.open == 2)
    net.hub.members.revoke("ana")
    with pytest.raises(starfdr.IdentityError, match="'ana' was revoked"):
        ana.runs()
    net.hub.members.revoke("bob")
    eventually(lambda: net.relay.open == 0)


def test_revoking_reaches_a_center_whose_folder_was_restored_from_a_backup(net):
    net.start()
    ana, node = net.analyst(), net.site("n1", DATA["n1"])
    shutil.copytree(net.state, net.folder / "backup")
    net.state.rename(net.folder / "replaced")
    (net.folder / "backup").rename(net.state)
    for name in ("ana", "n1"):
        net.hub.members.revoke(name)
    with pytest.raises(starfdr.IdentityError, match="'ana' was revoked"):
        ana.runs()
    eventually(lambda: node._dialler.refusal)


def test_an_open_connection_does_not_outlive_its_certificate(pki, tmp_path):
    with (
        starfdr.serve_center(expect=1, certs=pki, state=tmp_path) as center,
        starfdr.connect(center.address, certs=pki) as ana,
    ):
        assert ana.runs() == []
        with days_from_now(366), pytest.raises(starfdr.IdentityError, match="'ana' expired on"):
            ana.runs()


@pytest.mark.parametrize(("age", "renews"), [(120, False), (123, True)])
def test_each_party_renews_with_its_key_after_a_third_of_the_life(net, monkeypatch, age, renews):
    monkeypatch.setattr(renewal, "LOOK_SECONDS", 0.05)
    listening = closed_port()
    net.start(node=f"n2={listening}")
    ana = net.analyst()
    net.site("n1", DATA["n1"])
    net.site("n2", DATA["n2"], listen=listening)
    homes = [net.folder / name for name in ("hub/center", "n1", "n2", "ana")]
    before, earlier = list(map(certificate_in, homes)), ana.run()

    # To TLS, which keeps the real date, a certificate from the future would not be valid yet.
    def is_due(credential):
        with days_from_now(age * (credential in before)):
            return was_due.fget(credential)

    was_due = Credential.is_due
    monkeypatch.setattr(Credential, "is_due", property(is_due))
    monkeypatch.setattr(
        "starfdr.membership.hub.MEMBER_LIFE", 2 * (before[0].expires - before[0].starts)
    )
    ana.runs()
    if renews:
        eventually(lambda: not set(map(certificate_in, homes)) & set(before))
    after = list(map(certificate_in, homes))
    assert [(new.party, new.key) for new in after] == [(old.party, old.key) for old in before]
    assert [new.expires > old.expires for new, old in zip(after, before, strict=True)] == [
        renews
    ] * 4
    assert answer(ana.run()) == answer(earlier)
    if renews:
        eventually(lambda: shown_at(net, net.listen, "center", homes[3]) == after[0])
        eventually(lambda: shown_at(net, listening, "node", homes[0]) == after[2])
        with days_from_now(400):  # Past the end of every first certificate.
            eventually(lambda: all(status.healthy for status in ana.status()))
            assert answer(ana.run()) == answer(earlier)


def shown_at(net, address, role, certs):
    async def look():
        target = center_target(Address.parse(address))._replace(role=role)
        own = tls.load_identity(certs, certificate_in(certs).party.role)
        channel, peer = await connect(target, own)
        await channel.close()
        return peer

    return loop.wait(look())


def test_a_center_that_was_off_for_a_year_starts_with_a_new_certificate(tmp_path):
    with days_from_now(-400):
        net = Consortium(tmp_path)
    with net:
        net.start()
        assert net.analyst().runs() == []


def test_a_failed_renewal_stops_nothing_and_status_warns_in_time(net, monkeypatch, caplog):
    def read_only(folder):
        raise OSError(30, "Read-only file system")

    net.start()
    with days_from_now(-340):
        old = [net.hub.admit(*invited(net, name, role)) for name, role in OLD.items()]
    for name, certificate in zip(OLD, old, strict=True):
        (net.folder / name / "cert.pem").write_bytes(certificate)
    monkeypatch.setattr(renewal, "try_writing", read_only)
    net.site("n1", DATA["n1"])
    with pytest.warns(starfdr.StarfdrWarning) as caught:
        assert starfdr.status(certs=net.folder / "ana")[0].healthy
    assert any(re.match(r"The certificate of 'n1' expires on 20", str(w.message)) for w in caught)
    assert "was not renewed: cannot write there: Read-only" in caplog.text


def test_a_renewal_gets_no_more_time_than_the_call_that_it_precedes(net, monkeypatch, caplog):
    net.start()
    certs = net.join("ana", "client")
    monkeypatch.setattr(Credential, "is_due", True)
    monkeypatch.setattr("starfdr_common.net.client.CONNECT_SECONDS", AMPLE)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(starfdr.NetworkError):
        starfdr.connect(str(Address(*silent.getsockname())), certs=certs).run(timeout=0.1)
    assert re.search("was not renewed: the center at .* did not answer in time", caplog.text)


OLD = {"n1": "node", "ana": "client"}


def invited(net, name, role):
    """An invitation and a request, with the rest of a joined folder in place."""
    token, folder = net.hub.invite(Party(role, name)), net.folder / name
    request = folders.request_for(folder, Party(role, name))
    (folder / "ca.pem").write_bytes((net.state / "ca" / "ca.pem").read_bytes())
    tls.remember_center(folder, token.center)
    return Credential.of(token.certificate), request


@pytest.mark.slow
def test_status_and_the_servers_warn_of_certificates_made_by_hand(tmp_path, caplog):
    cli("certs", "--out", tmp_path, "--node", "a", "--client", "ana", "--days", 20)
    with (
        serve_all([1.0], certs=tmp_path) as node,
        starfdr.serve_center(node=node.address, certs=tmp_path, state=tmp_path) as center,
    ):
        asking = ["status", "--certs", tmp_path, "--timeout", AMPLE]
        direct, through = (
            cli(*asking, "--node", node.address),
            cli(*asking, "--center", center.address),
        )
    whose = r"Warning: The certificate of the (\w+) '\w+' expires on"
    assert re.findall(whose.removeprefix("Warning: "), caplog.text) == ["node", "center"]
    assert re.findall(whose, direct.stderr) == ["node", "center"]
    assert re.findall(whose, through.stderr) == ["node", "center", "client"]
