"""Tokens, and the table of members."""

import shutil
import sqlite3
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import grpc
import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from hypothesis import given, settings
from hypothesis import strategies as st

import starfdr
from starfdr.certificates import folders
from starfdr.membership import enrolment
from starfdr.membership.hub import Hub
from starfdr.membership.tokens import read_token
from starfdr_common.base import loop
from starfdr_common.base.address import Address
from starfdr_common.identity import tls
from starfdr_common.identity.parties import Party, credential_in, fingerprint
from starfdr_common.net.client import center_channel
from starfdr_common.v1 import center_pb2, hub_pb2, hub_pb2_grpc
from support import ROOT, answer, network, run
from support.clock import days_from_now
from support.consortium import Consortium
from support.processes import cli, cli_json

DATA = network(2)


@pytest.fixture
def net(tmp_path):
    with Consortium(tmp_path) as made:
        made.start()
        yield made


def join(token, folder):
    return enrolment.join(read_token(token), folder)


def test_joined_sites_answer_a_joined_analyst_and_no_one_gives_an_address(net):
    ana = net.analyst()
    with pytest.raises(starfdr.RunError, match=r"No site has joined.*starfdr invite"):
        ana.run()
    net.token("only invited")
    for name, values in DATA.items():
        net.site(name, values)
    assert answer(ana.run()) == answer(run(certs=net.folder / "ana")) == answer(run(DATA))
    with pytest.warns(starfdr.StarfdrWarning, match="'only invited' was invited but has not"):
        statuses = starfdr.status(certs=net.folder / "ana")
    assert [(s.name, s.healthy) for s in statuses] == [("n1", True), ("n2", True)]


def test_every_enrolled_site_is_needed_unless_the_run_says_otherwise(net, impatient):
    ana = net.analyst()
    net.site("n1", DATA["n1"])
    net.join("n2")
    with pytest.raises(starfdr.NetworkError, match="Node 'n2': it is not connected"):
        ana.run()
    with pytest.warns(starfdr.StarfdrWarning, match="went on without n2"):
        assert ana.run(min_nodes=1).missing_nodes == ["n2"]
    assert answer(ana.run(sites="n1")) == answer(run({"n1": DATA["n1"]}))


def test_a_joined_folder_is_enough_for_the_history(net):
    net.site("n1", DATA["n1"])
    certs = net.join("ana", "client")
    made = starfdr.run(certs=certs)
    assert [entry.run_id for entry in starfdr.runs(certs=certs)] == [made.run_id]
    assert starfdr.get_run(made.run_id, certs=certs).discoveries == made.discoveries
    with pytest.raises(starfdr.InputError, match="nothing to abandon"):
        starfdr.abandon(made.run_id, certs=certs)
    with pytest.raises(starfdr.InputError, match="by commas alone"):
        starfdr.run("n2", certs=certs, sites="n1")


def test_a_site_that_listens_and_dials_is_not_answered_from_either_file(tmp_path):
    with Consortium(tmp_path) as net:
        with net.start():
            ana, listening = net.analyst(), net.site("n1", DATA["n1"], listen=0)
        net.start(node=f"n1={listening.address}")
        with net.site("n1", DATA["n2"]), pytest.raises(starfdr.InputError, match="the same name"):
            ana.run()


def test_a_center_with_nodes_says_that_it_is_not_the_one_from_init(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("STARFDR_STATE", str(tmp_path))
    with Consortium(tmp_path), starfdr.serve_center(expect=1):
        assert f"That needs --state {tmp_path / 'hub'}" in caplog.text


@pytest.mark.parametrize("named", ["n2=", ""], ids=["by name", "by address"])
def test_a_joined_site_may_listen_and_counts_once_until_it_is_revoked(tmp_path, named):
    with Consortium(tmp_path) as net:
        with net.start():
            ana, listening = net.analyst(), net.site("n2", DATA["n2"], listen=0)
        net.start(node=named + listening.address)
        net.site("n1", DATA["n1"])
        assert answer(ana.run()) == answer(run(DATA))
        net.hub.members.revoke("n2")
        assert [node.name for node in ana.run().nodes] == ["n1"]
        net.join("n2", folder="anew")  # The name is back, but not the key that listens.
        with pytest.raises(starfdr.IdentityError, match="'n2' was revoked"):
            ana.run()


@pytest.mark.slow
def test_the_commands_show_one_fingerprint_and_the_key_stays_at_the_site(net, tmp_path):
    invited = cli("invite", "north", "--state", net.state)
    (token,) = invited.stdout.splitlines()
    assert 800 < len(token) < 1100 and token not in invited.stderr
    assert cli_json("members", "--state", net.state)[0]["status"] == "invited"
    (tmp_path / "token").write_text(invited.stdout)
    mine = ["--certs", tmp_path / "mine"]
    said = [cli("join", way, *mine).stdout for way in (token, tmp_path / "token")]
    said.append(cli("join", "-", *mine, input=token).stdout)
    (member,) = cli_json("members", "--state", net.state)
    assert all(member["fingerprint"] in text for text in said) and member["status"] == "joined"
    assert member["fingerprint"] in cli("members", "--state", net.state).stdout
    key = tmp_path / "mine" / "key.pem"
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    assert member["fingerprint"] != fingerprint(read_token(token).key.public_key())
    assert "already joined" in cli("invite", "north", "--state", net.state, code=2).stderr
    assert "names are north" in cli("revoke", "nroth", "--state", net.state, code=2).stderr
    assert "starfdr init" in cli("invite", "north", "--state", tmp_path, code=2).stderr
    assert "comma" in cli("invite", "a,b", "--state", net.state, code=2).stderr


def test_a_token_serves_one_key_even_if_many_try_at_once(net, tmp_path):
    def attempt(number):
        try:
            return join(token, tmp_path / str(number))
        except starfdr.PolicyError as error:
            return str(error)

    token = net.token("north")
    with ThreadPoolExecutor(6) as pool:
        outcomes = list(pool.map(attempt, range(6)))
    (winner,) = [at for at, outcome in enumerate(outcomes) if not isinstance(outcome, str)]
    key = outcomes[winner].key
    assert sum(f"already used, by the key {key}" in str(outcome) for outcome in outcomes) == 5
    assert attempt(winner).key == key and len(list(tmp_path.glob("[0-9]/cert.pem"))) == 1


def test_an_expired_replaced_or_revoked_token_is_refused(net, tmp_path):
    with days_from_now(-1.01):
        expired = net.token("late")
    with pytest.raises(starfdr.IdentityError, match="token expired on"):
        join(expired, tmp_path / "late")
    with days_from_now(-0.5), pytest.raises(starfdr.StarfdrError):  # TLS itself refuses it too.
        join(expired, tmp_path / "late")
    first, second = net.token("north"), net.token("north")
    with pytest.raises(starfdr.IdentityError, match="replaced by a later one"):
        join(first, tmp_path / "north")
    net.hub.members.revoke("north")
    with pytest.raises(starfdr.IdentityError, match="'north' was revoked"):
        join(second, tmp_path / "north")
    assert [member.status for member in net.hub.members.all()] == ["invitation expired", "revoked"]


@pytest.fixture(scope="module")
def token(tmp_path_factory):
    with Consortium(tmp_path_factory.mktemp("token")) as net:
        return net.token("north")


def test_a_token_that_is_cut_anywhere_says_so(token):
    for length in range(len("starfdr1."), len(token)):
        with pytest.raises(starfdr.InputError, match="cut short"):
            read_token(token[:length])
    for start in (1, 20, 400):
        with pytest.raises(starfdr.InputError, match="start is cut off") as caught:
            read_token(token[start:])
        assert token[-40:] not in str(caught.value)
    with pytest.raises(starfdr.InputError, match="later starfdr"):
        read_token(token.replace("starfdr1.", "starfdr2."))


@settings(max_examples=200)
@given(st.integers(9, 800), st.characters())
def test_a_changed_token_is_refused_or_still_the_same(token, place, character):
    try:
        assert read_token(token[:place] + character + token[place + 1 :]).text() == token
    except starfdr.InputError as error:
        assert "cut short or damaged" in str(error)


def test_a_token_survives_a_mail_and_powershell(token, tmp_path):
    quoted = "".join(f"> {token[at : at + 70]}\r\n" for at in range(0, len(token), 70))
    assert read_token(quoted).text() == token
    for encoding in ("utf-16", "utf-8-sig"):
        (tmp_path / "token.txt").write_text(quoted, encoding)
        assert read_token(str(tmp_path / "token.txt")).text() == token


def test_the_name_and_role_are_the_invitations_and_it_opens_nothing_else(net, tmp_path):
    async def call(path, request):
        async with center_channel(token.center, enrolment._identity_of(token)) as channel:
            return await channel.unary_unary(path)(request.SerializeToString(), timeout=60)

    token = read_token(net.token("north"))
    wish = hub_pb2.JoinRequest(request=folders.request_for(tmp_path, Party("center", "center")))
    issued = hub_pb2.JoinResponse.FromString(
        loop.wait(call("/starfdr.v1.MemberService/Join", wish))
    )
    assert credential_in(issued.certificate).party == ("node", "north")
    with pytest.raises(starfdr.InputError, match="holds no elliptic-curve key"):
        loop.wait(call("/starfdr.v1.MemberService/Join", hub_pb2.JoinRequest(request=b"junk")))
    services = [*center_pb2.DESCRIPTOR.services_by_name.values()]
    services += hub_pb2.DESCRIPTOR.services_by_name.values()
    for path in (
        f"/{s.full_name}/{m.name}" for s in services for m in s.methods if m.name != "Join"
    ):
        with pytest.raises(starfdr.PolicyError, match="may call here"):
            loop.wait(call(path, hub_pb2.RenewRequest()))


def test_a_member_cannot_use_join_or_anothers_name(net):
    identity = tls.load_identity(net.join("north"), "node")
    options = [("grpc.enable_http_proxy", 0)]
    with grpc.secure_channel(net.listen, identity.channel_credentials(), options) as channel:
        with pytest.raises(grpc.RpcError, match="may call here"):
            hub_pb2_grpc.MemberServiceStub(channel).Join(hub_pb2.JoinRequest(), timeout=60)
        hello = hub_pb2.AttendRequest(hello={"protocol": 1, "name": "south"})
        with pytest.raises(grpc.RpcError, match="is for the node 'north', and no other"):
            next(hub_pb2_grpc.DialServiceStub(channel).Attend(iter([hello]), timeout=60))


def test_the_authoritys_signature_is_not_enough(net):
    net.analyst()
    folders.issue(net.state, [Party("client", "ana")])
    with pytest.raises(starfdr.IdentityError, match="not in the table of members"):
        starfdr.connect(net.listen, certs=net.state / "client-ana").runs()


def test_a_folder_in_use_spends_no_token_and_a_revoked_key_never_returns(net, tmp_path):
    north, token = net.join("north"), net.token("south")
    before = {path: path.read_bytes() for path in north.iterdir()}
    with pytest.raises(starfdr.InputError, match="another party or network"):
        join(token, north)
    assert {path: path.read_bytes() for path in north.iterdir()} == before
    assert join(token, tmp_path / "south").party.name == "south"
    net.hub.members.revoke("north")
    with pytest.raises(starfdr.PolicyError, match=r"key was revoked.*new folder"):
        join(token := net.token("north"), north)
    assert join(token, tmp_path / "anew").party.name == "north"


def test_join_trusts_only_the_center_in_its_token(net, tmp_path):
    with Consortium(tmp_path / "other", public=net.listen) as other:
        with pytest.raises(starfdr.IdentityError, match="wrong CA"):
            other.join("north")
        assert [member.status for member in other.hub.members.all()] == ["invited"]


@pytest.mark.slow
def test_a_second_init_keeps_the_authority_and_the_members(net, pki):
    def authority():
        return [path.read_bytes() for path in sorted((net.state / "ca").iterdir())]

    before, ana = authority(), net.analyst()
    assert "Kept" in cli("init", net.listen, "--state", net.state).stdout
    assert "Kept" in cli("init", "center.example:443", "--state", net.state).stdout
    assert authority() == before and read_token(net.token("b")).center == ("center.example", 443)
    net.center.stop()
    net.start()
    assert ana.runs() == []
    hosts = tls.load_identity(net.state, "center").credential.hosts
    assert hosts[1:] == ("127.0.0.1", "center.example")
    assert "starfdr certs" in cli("init", net.listen, "--state", pki, code=2).stderr
    assert "No site could dial" in cli("init", "0.0.0.0:443", "--state", net.state, code=2).stderr
    shutil.rmtree(net.state / "ca")
    assert "no authority's key" in cli("init", net.listen, "--state", net.state, code=2).stderr


def test_the_first_format_of_members_and_of_a_token_opens(tmp_path):
    stored = ROOT / "tests/data/members1"
    folders.authority_in(tmp_path, create=True)
    with closing(sqlite3.connect(tmp_path / "members.sqlite")) as db:
        db.executescript((stored / "members.sql").read_text())
    hub = Hub(tmp_path)
    assert hub.address == tls.joined_center(stored) == Address("center.example", 443)
    assert [(m.name, m.role, bool(m.key), bool(m.revoked)) for m in hub.members.all()] == [
        ("ana", "client", True, False),
        ("east", "node", False, False),
        ("north", "node", True, False),
        ("south", "node", True, True),
    ]
    token = read_token(str(stored / "expired-token.txt"))
    assert token.center == hub.address and isinstance(token.key, ec.EllipticCurvePrivateKey)
    with closing(sqlite3.connect(tmp_path / "members.sqlite")) as db:
        db.execute("PRAGMA user_version = 2")
    (tmp_path / "joined.json").write_text('{"format": 2, "center": "a:1"}')
    for later in (Hub, tls.joined_center):
        with pytest.raises(starfdr.InputError, match="Upgrade"):
            later(tmp_path)
