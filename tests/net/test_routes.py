"""Proxies, routers that go by the host's name, and a host whose first address is dead."""

import os
import socket
from contextlib import ExitStack

import pytest

import starfdr
from starfdr_common.base.address import Address
from starfdr_common.net import connection
from starfdr_common.net.proxies import proxy_for
from support import answer, network, run, serve_all
from support.clock import AMPLE
from support.consortium import Consortium
from support.processes import cli, closed_port
from support.routes import proxy, router

VALUES = network(1)["n1"]
EXPECTED = answer(run({"a": VALUES}))


@pytest.fixture(autouse=True)
def no_proxy_yet(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def names(monkeypatch):
    """near.test is this machine, and far.test is unknown here."""

    def resolve(host, *more, **keywords):
        if host == "far.test":
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return real("127.0.0.1" if host == "near.test" else host, *more, **keywords)

    real = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", resolve)


def afar(address):
    """A name for it that only the test's proxy knows."""
    return address.replace("127.0.0.1", "far.test")


def nearby(address):
    return address.replace("127.0.0.1", "near.test")


@pytest.mark.parametrize(
    ("login", "typed"),
    [
        (None, ""),
        ("me:secret", "me:secret@"),
        ("me:a/b#c%:", "me:a%2Fb%23c%25%3A@"),
        ("me@ad:p@ss", "me%40ad:p@ss@"),
        ("me:pä€", "me:p%C3%A4%E2%82%AC@"),
    ],
)
def test_a_site_and_an_analyst_join_and_work_through_a_proxy(login, typed, tmp_path, monkeypatch):
    listen = closed_port()
    with proxy(login) as (address, targets), Consortium(tmp_path, afar(listen), listen) as net:
        monkeypatch.setenv("HTTPS_PROXY", f"http://{typed}{address}/")
        net.start()
        net.site("a", VALUES)
        assert answer(net.analyst().run()) == EXPECTED
    assert set(targets) == {afar(listen)}


@pytest.mark.parametrize(
    ("variable", "value"),
    [("no_proxy", "med.localhost"), ("no_proxy", "a.example, "), ("no_grpc_proxy", "localhost")],
)
def test_no_connection_of_a_member_goes_round_its_proxy(variable, value, tmp_path, monkeypatch):
    """The proxy alone knows the center's port, so a direct attempt would find nothing."""
    listen, public = closed_port(), closed_port().replace("127.0.0.1", "center.biomed.localhost")
    with proxy(only=listen) as (address, targets), Consortium(tmp_path, public, listen) as net:
        monkeypatch.setenv("https_proxy", address)
        monkeypatch.setenv(variable, value)
        net.start()
        net.site("a", VALUES)
        assert answer(net.analyst().run()) == EXPECTED
    assert set(targets) == {public}


@pytest.mark.parametrize("tls", [False, True])
def test_a_center_reaches_a_listening_node_through_a_proxy(tls, pki, monkeypatch):
    certs = pki if tls else None
    with proxy() as (address, targets), serve_all(VALUES, name="a", certs=certs) as node:
        monkeypatch.setenv("https_proxy", address)
        assert answer(run(node=afar(node.address), certs=certs, insecure=True)) == EXPECTED
        assert set(targets) == {afar(node.address)}
        targets.clear()
        assert answer(run(node=node.address, certs=certs)) == EXPECTED and not targets


@pytest.mark.parametrize(
    ("settings", "typed", "said"),
    [
        ({"login": "me:secret"}, "", "answered 407 Who are you. Give a user"),
        ({"login": "me:secret"}, "me:hunter2@", "answered 407 Who are you. Check the user"),
        ({"refusal": "407 No\r\nProxy-Authenticate: Digest realm=a"}, "", "asks for Digest"),
        ({"refusal": "403 Forbidden"}, "", "allow CONNECT to far.test:1"),
        ({"refusal": "502 Bad Gateway"}, "", "Check that far.test:1 is up"),
        ({"refusal": "nonsense"}, "", "gave no HTTP answer"),
        (None, "me:hunter2@", "cannot be reached. Check https_proxy, or add far.test to no_proxy"),
    ],
)
def test_what_a_proxy_refuses_is_passed_on(settings, typed, said, monkeypatch, caplog):
    with proxy(**settings or {}) as (address, _):
        monkeypatch.setenv("https_proxy", f"http://{typed}{address if settings else closed_port()}")
        with pytest.raises(starfdr.NetworkError) as caught:
            starfdr.connect("far.test:1", insecure=True).runs()
        (status,) = starfdr.status("far.test:1", insecure=True, timeout=60)
        serve_all([1.0], center="far.test:1", insecure=True).stop()
    for text in (str(caught.value), status.problem, caplog.text):
        assert said in text and "the proxy at 127.0.0.1" in text and "hunter2" not in text


@pytest.mark.parametrize("tls", [False, True])
@pytest.mark.parametrize("kind", ["working", "closed", "socks"])
def test_a_proxy_for_the_web_breaks_no_link_that_the_release_made(
    kind, tls, pki, tmp_path, monkeypatch
):
    access = {"certs": pki if tls else None, "insecure": True}
    with ExitStack() as stack:
        working, targets = stack.enter_context(proxy())
        urls = {"working": working, "closed": closed_port(), "socks": "socks5://127.0.0.1:1"}
        monkeypatch.setattr(connection, "_DIRECT_FIRST_SECONDS", AMPLE)
        monkeypatch.setenv("https_proxy", urls[kind])
        node = stack.enter_context(serve_all(VALUES, name="a", **access))
        center = starfdr.serve_center(node=nearby(node.address), state=tmp_path, **access)
        assert answer(run(center=nearby(stack.enter_context(center).address), **access)) == EXPECTED
    assert targets == []


def test_the_proxy_serves_where_a_firewall_drops_the_direct_attempt(monkeypatch):
    def resolve(host, *more, **keywords):
        return [dead] if host == "far.test" else real(host, *more, **keywords)

    with ExitStack() as stack:
        dead, real = dead_address(stack), socket.getaddrinfo
        monkeypatch.setattr(socket, "getaddrinfo", resolve)
        monkeypatch.setattr(connection, "_DIRECT_FIRST_SECONDS", 0.05)
        monkeypatch.setattr(connection, "_DIRECT_LAST_SECONDS", 0.05)
        node = afar(stack.enter_context(serve_all(VALUES, name="a")).address)
        monkeypatch.setenv("https_proxy", stack.enter_context(proxy())[0])
        assert answer(run(node=node, insecure=True)) == EXPECTED
        monkeypatch.setenv("https_proxy", stack.enter_context(proxy("me:secret"))[0])
        (status,) = starfdr.status(node, insecure=True, timeout=AMPLE)
    assert "answered 407" in status.problem and "direct attempt failed too" in status.problem


def test_a_member_never_goes_round_its_proxy(tmp_path, monkeypatch, caplog):
    listen = closed_port()
    with Consortium(tmp_path, nearby(listen), listen) as net:
        net.start()
        ana, site = net.analyst(), net.join("a")
        monkeypatch.setenv("https_proxy", closed_port())
        for attempt in (ana.runs, lambda: net.join("b")):
            with pytest.raises(starfdr.NetworkError, match="the proxy at"):
                attempt()
        with serve_all(VALUES, certs=site) as node:
            assert not node.is_ready() and "the proxy at" in caplog.text


@pytest.mark.parametrize(
    ("url", "said"),
    [
        ("https://me:hunter2@127.0.0.1:1", "only an http:// proxy"),
        ("socks5://127.0.0.1:1", "only an http:// proxy"),
        ("http://me:hunter2/x@127.0.0.1:1", "not a proxy's address"),
        ("http://127.0.0.1:port", "not a proxy's address"),
    ],
)
def test_a_proxy_that_grpc_would_ignore_is_refused(url, said, monkeypatch):
    monkeypatch.setenv("https_proxy", url)
    with pytest.raises(starfdr.InputError, match=said) as caught:
        serve_all([1.0], center="far.test:1", insecure=True)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("exceptions", "target", "is_direct"),
    [
        ("", "localhost:1", True),
        ("*", "a.test:1", True),
        ("b.test, .A.test", "x.a.test:1", True),
        ("a.test", "a.test:1", True),
        ("a.test", "banana.test:1", False),
        ("a.test:2", "a.test:1", False),
        ("a.test:1", "a.test:1", True),
        ("10.0.0.0/8", "10.1.2.3:1", True),
        ("10.0.0.0/8", "11.1.2.3:1", False),
        ("[fd00::1]", "[fd00::1]:1", True),
    ],
)
def test_no_proxy_names_the_exceptions(exceptions, target, is_direct, monkeypatch):
    monkeypatch.setenv("https_proxy", "http://127.0.0.1:1")
    monkeypatch.setenv("NO_PROXY", exceptions)
    assert (proxy_for(Address.parse(target)) is None) == is_direct


def test_members_pass_a_router_that_goes_by_the_centers_name(tmp_path):
    listen = closed_port()
    with router(listen) as public, Consortium(tmp_path, public, listen) as net:
        net.start()
        net.site("a", VALUES)
        assert answer(net.analyst().run()) == EXPECTED
        by_number = public.replace("localhost", "127.0.0.1")
        with pytest.raises(starfdr.NetworkError, match="router on the way knows this host's name"):
            starfdr.connect(by_number, certs=tmp_path / "ana").runs()


@pytest.mark.slow
def test_a_certificate_made_by_hand_passes_a_router_once_it_names_the_host(tmp_path):
    def problem():
        with serve_all(VALUES, certs=tmp_path) as node, router(node.address) as public:
            return starfdr.status(public, certs=tmp_path, timeout=60)[0].problem

    cli("certs", "--out", tmp_path, "--node", "a")
    assert "does not name localhost" in problem() and "starfdr certs --host" in problem()
    cli("certs", "--out", tmp_path, "--node", "a", "--host", "a=localhost")
    assert problem() is None
    cli("certs", "--out", tmp_path, "--node", "a", "--renew")
    assert problem() is None


def dead_address(stack):
    """One on loopback that drops every attempt to connect, since its queue is full."""
    try:
        dead = socket.create_server(("::1", 0), family=socket.AF_INET6, backlog=0)
    except OSError:
        dead = socket.create_server(("127.0.0.1", 0), backlog=0)
    stack.enter_context(dead)
    stack.enter_context(socket.create_connection(dead.getsockname()[:2]))
    with pytest.raises(TimeoutError):
        socket.create_connection(dead.getsockname()[:2], timeout=0.1)
    return dead.family, socket.SOCK_STREAM, 6, "", dead.getsockname()


@pytest.mark.parametrize("tls", [False, True])
def test_a_dead_first_address_does_not_hold_up_the_second(tls, pki, tmp_path, monkeypatch):
    def resolve(host, port, *more, **keywords):
        if host != "far.test":
            return real(host, port, *more, **keywords)
        return [dead, *real("127.0.0.1", port, *more, **keywords)]

    access = {"certs": pki if tls else None, "insecure": True}
    with ExitStack() as stack:
        dead, real = dead_address(stack), socket.getaddrinfo
        monkeypatch.setattr(socket, "getaddrinfo", resolve)
        node = stack.enter_context(serve_all(VALUES, name="a", **access))
        center = starfdr.serve_center(node=afar(node.address), expect=1, state=tmp_path, **access)
        where = afar(stack.enter_context(center).address)
        stack.enter_context(serve_all(-VALUES, name="b", center=where, **access))
        assert [node.name for node in run(center=where, **access).nodes] == ["a", "b"]
