"""Who may use the web page, and what watching it costs the sites."""

import pytest

import starfdr
from support import eventually, network, serve_all
from support.consortium import Consortium
from support.processes import cli, lines_of
from support.sites import Sites, write_config
from support.web import fetch, page_of, request

DATA = network(2, 200)
FORM = {"once": "1", "question": "I", "alpha": "0.2"}


@pytest.fixture
def served(tmp_path):
    with Sites(tmp_path).start(**DATA) as sites, page_of(sites.center.address) as web:
        yield sites, web.address


def origin_of(url):
    return "/".join(url.split("/")[:3])


def ended(url, form):
    """Where the run that this form starts leads to."""
    started = origin_of(url) + request(f"{url}start", form)[2]["Location"]
    eventually(lambda: "Running" not in fetch(started)[1])
    return request(started)


def test_only_the_secret_address_on_loopback_is_answered(served):
    _, url = served
    secret = url.split("/")[3]
    for wrong in ("/", "/style.css", f"/{secret[:-1]}/", f"/{secret}x/", f"/x/{secret}/", "/%ff/"):
        status, text = fetch(origin_of(url) + wrong)
        assert status == 404 and "`starfdr web` printed" in text and secret not in text
    for host in ("example.org", "localhost.example.org:80", "127.0.0.1.example.org", "", ":80"):
        assert fetch(url, Host=host)[0] == 403
    for host in ("localhost", "localhost:9000", "[::1]:9000", "[::1]", "127.0.0.1"):
        assert fetch(url, Host=host)[0] == 200
    headers = request(url)[2]
    assert headers["Content-Security-Policy"].startswith("default-src 'none'")
    assert "unsafe" not in headers["Content-Security-Policy"] and "Set-Cookie" not in headers
    assert headers["Referrer-Policy"] == "same-origin"
    with page_of("127.0.0.1:1") as other:
        assert other.address.split("/")[3] != secret


def test_only_the_pages_own_form_starts_a_run_and_only_once(served):
    sites, url = served
    for origin in (None, "null", "http://example.org", "http://127.0.0.1:1"):
        assert fetch(f"{url}start", FORM, Origin=origin)[0] == 403
    assert fetch(f"{url}start?once=1&question=I&alpha=0.2")[0] == 405
    assert sites.client.runs() == []
    first, again = (ended(url, FORM)[2]["Location"] for _ in range(2))
    assert [entry.run_id for entry in sites.client.runs()] == [first[-16:]] and again == first
    assert ended(url, FORM | {"once": "2"})[2]["Location"] != first


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"alpha": "5%"}, "--alpha"),
        ({"alpha": ""}, "--alpha"),
        ({"once": ""}, "one-time id"),
        ({"question": "IV"}, "what you want to know"),
        ({"method-I": "adaptive-bc", "q-values-I": "on"}, "gives no q-values"),
        ({"min_nodes": "some"}, "--min-nodes"),
    ],
)
def test_a_bad_form_comes_back_with_the_cause(served, change, said):
    sites, url = served
    status, text = fetch(f"{url}start", FORM | change)
    assert status == 400 and said in text and "Start the run" in text and not sites.client.runs()


@pytest.mark.parametrize(
    "path", ["runs/0123", "runs/0123.csv", "started/x", "x", "runs/%00", "a//b"]
)
def test_what_is_not_there_gets_a_page(served, path):
    status, text = fetch(served[1] + path)
    assert status == 404 and "There is no such" in text


@pytest.mark.parametrize("dials", [False, True])
def test_watching_asks_a_site_only_when_it_may_have_news(tmp_path, monkeypatch, dials):
    def asked():
        for _ in range(4):
            status, text = fetch(web.address)
            assert status == 200 and "2 of 2 sites up" in text
        return text, [sum(line["question"] == "Describe" for line in sites.audit(n)) for n in DATA]

    config = {name: {"d": {"values": DATA[name], "lifetime_bits": 9000}} for name in DATA}
    with Sites(tmp_path, dials).start(**config) as sites, page_of(sites.center.address) as web:
        assert asked()[1] == [1, 1] and len(sites.audit("n1")) == 1
        left = 9000 - sites.run("d").nodes[0].payload_bits
        text, counts = asked()
        assert counts == [2, 2] and f"{left:,} of 9,000 bits left" in text

        sites.nodes["n2"].stop()
        eventually(lambda: "1 of 2 sites up" in fetch(web.address)[1])
        rules = write_config(tmp_path, "n2", d={"values": DATA["n2"], "lifetime_bits": 7777})
        sites.serve("n2", None, rules, sites.nodes["n2"].address)
        eventually(lambda: "of 7,777 bits left" in fetch(web.address)[1])
        assert asked()[1] == [2, 3]
        assert fetch(f"{web.address}check", {})[0] == 303 and asked()[1] == [3, 4]
        monkeypatch.setattr("starfdr_center.transport.status.KEPT_SECONDS", 0)
        assert asked()[1] == [7, 8]


def test_a_node_that_refuses_is_not_asked_again_and_again(tmp_path):
    with (
        serve_all(DATA["n1"], name="north", out=tmp_path) as node,
        starfdr.serve_center(node=f"south={node.address}", state=tmp_path / "c") as center,
        page_of(center.address) as web,
    ):
        assert all("Wrong name" in fetch(web.address)[1] for _ in range(4))
    assert len(lines_of(tmp_path / "audit.jsonl")) == 1


def test_the_page_acts_as_its_analyst(tmp_path):
    config = write_config(tmp_path, "north", d={"values": DATA["n1"], "analysts": ["ana"]})
    with Consortium(tmp_path) as hub:
        hub.start()
        hub.site("north", None, config=config, out=tmp_path / "out")
        ana, bob = (hub.enter_context(page_of(certs=hub.join(n, "client"))) for n in ("ana", "bob"))
        path = ended(ana.address, FORM | {"dataset": "d"})[2]["Location"].split("/", 2)[2]
        assert "asked by ana" in fetch(ana.address + path)[1]
        assert "refuses your runs" not in fetch(ana.address)[1]
        assert "refuses your runs" in fetch(bob.address)[1]
        for ending in ("", ".csv", ".json", ".html"):
            status, text = fetch(bob.address + path + ending)
            assert status == 403 and "certain analysts only" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("", "Give --center"),
        ("--center 127.0.0.1:1 --listen 0.0.0.0:0", "has no TLS"),
        ("--center 127.0.0.1:1 --listen nonsense", "is not an address"),
    ],
)
def test_the_command_refuses_what_cannot_work(words, said):
    assert said in cli("web", *words.split(), code=2).stderr
