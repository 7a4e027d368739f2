"""Who belongs to a seal over its life, as its operators and an analyst meet that."""

import json
import re

import pytest

import starfdr
from starfdr.membership import renewal
from starfdr_center.transport import status
from starfdr_common.base import loop
from starfdr_common.base.address import Address
from starfdr_common.identity import tls
from support import network, run
from support.clock import AMPLE
from support.cohorts import pooled_answer
from support.processes import cli, cli_json, each
from support.seals import SealedCircle, SealedStudy, rounded_down
from support.sites import Sites
from support.web import fetch, page_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::starfdr.StarfdrWarning")]

DATA = network(4, 200)
EXPECTED = run({name: rounded_down(own) for name, own in DATA.items()})
# Two signs on 514 points, with 10 bits for 800 values. Then the check word, and 32 flags of 3 bits.
BITS = 2 * 514 * 10 + 64 + 32 * 3
SEALED = "the center saw one sum over the 4 sites"


@pytest.fixture
def net(tmp_path):
    with SealedStudy(tmp_path, DATA) as made:
        yield made


def seal(*words, code=0):
    return cli("cohort", *words, "--seal", code=code)


def test_sites_that_listen_are_sealed_with_or_without_a_running_center(tmp_path):
    with SealedStudy(tmp_path, DATA, dials=False) as net:
        addresses, certs = list(net.listening.values()), net.hub.certs
        said = seal("d", *each("--node", addresses), "--certs", certs).stdout
        for result in (net.run(), run(node=addresses, certs=certs, dataset="d", timeout=AMPLE)):
            assert result.cohort in net.line and result.discoveries == EXPECTED.discoveries > 0
            for node in EXPECTED.nodes:
                assert net.found(node.name, result)["id"].to_list() == node.ids
    assert said.endswith(f"\n{net.line}\n")


def test_every_member_is_shown_the_same_list(net):
    keys = {one["name"]: one["fingerprint"] for one in cli_json("members", "--state", net.state)}
    for member in ("n2", "ana"):
        said = seal("d", "--certs", net.folder / member).stdout
        assert said.endswith(f"\n{net.line}\n")
        listed = re.findall(r"^(n\d)( \(you\))? +(\w{32}) +200$", said, re.MULTILINE)
        assert listed == [(name, " (you)" * (name == member), keys[name]) for name in DATA]
    assert "does not offer" in seal("e", "--certs", net.folder / "n1", code=3).stderr
    assert "it has 0 sites" in seal("e", "--certs", net.folder / "ana", code=2).stderr
    assert "--certs" in seal("d", code=2).stderr
    assert "no folder nowhere" in seal("d", "--certs", "nowhere", code=2).stderr
    assert "acts as a client" in cli("runs", "--certs", net.folder / "n1", code=2).stderr


def test_a_site_notices_a_list_without_its_own_key(net, monkeypatch):
    def swapped(*arguments, **keywords):
        seats = honest(*arguments, **keywords)
        seats[0].key = "0" * 32
        return seats

    honest = status.seats_of
    monkeypatch.setattr(status, "seats_of", swapped)
    done = seal("d", "--certs", net.folder / "n1", code=3)
    assert "lacks 'n1' with its key" in done.stderr and "seal =" not in done.stdout


def test_no_list_is_given_while_a_site_is_down(net, impatient):
    net.nodes["n3"].stop()
    said = seal("d", "--certs", net.folder / "n1", code=3).stderr
    assert "Node 'n3'" in said and "Every site must answer" in said


def test_a_renewed_certificate_keeps_the_seal(net):
    before, center = net.run(), Address.parse(net.listen)
    for name in DATA:
        identity = tls.load_identity(net.folder / name, "node")
        renewed = loop.wait(renewal.from_center(center, identity))
        assert renewed != identity.cert
        identity.adopt(renewed)
        net.serve(name)
    net.await_health()
    after = net.run()
    assert (after.cohort, pooled_answer(after)) == (before.cohort, pooled_answer(before))


def test_a_revoked_member_ends_the_seal_until_the_others_make_a_new_one(net):
    earlier = net.run()
    cli("revoke", "n4", "--state", net.state)
    said = cli("run", "--certs", net.folder / "ana", "--dataset", "d", code=3).stderr
    for words in ("has ended", "revoked", "`starfdr cohort d --certs DIR --seal`", "difference"):
        assert words in said
    assert net.bits_sent("n1") == earlier.nodes[0].payload_bits
    del net.data["n4"]
    for name in net.data:
        net.salt(name).unlink()
    later = net.agree().run()
    assert later.cohort != earlier.cohort
    assert later.discoveries == run({n: rounded_down(DATA[n]) for n in net.data}).discoveries


def test_a_site_that_has_not_taken_the_line_is_named(tmp_path):
    with SealedCircle(tmp_path, DATA) as circle:
        circle.agree().salt("n2").unlink()
        circle.start("n2", 'allow = ["all"]')
        with pytest.raises(starfdr.PolicyError, match=r"'n1', 'n3', 'n4': \w{12}…; 'n2': none"):
            circle.run()
        circle.start("n2", "allow = []")
        with pytest.raises(starfdr.PolicyError, match=r"'n2'.*until every site has its seal"):
            circle.run()
        assert not circle.bits_sent()


@pytest.mark.parametrize("newcomer", ["open", "offered", "down"])
def test_a_site_outside_the_seal_is_named_and_stops_no_run(net, impatient, newcomer):
    net.write(DATA | {"n5": DATA["n1"]}, {})
    net.serve("n5", "allow = []" if newcomer == "offered" else 'allow = ["all"]')
    if newcomer == "down":
        net.nodes["n5"].stop()
    result = net.run()
    assert result.discoveries == EXPECTED.discoveries
    (warning,) = result.warnings
    assert warning.startswith("The run went on without n5, outside the")
    if newcomer == "open":
        assert [line["question"] for line in net.audit("n5")] == ["Open", "Close"]


def test_a_site_that_is_sealed_by_itself_stops_no_run(tmp_path):
    with SealedCircle(tmp_path, DATA) as circle, SealedCircle(tmp_path, {"n5": [1.0]}) as alone:
        circle.agree().sites.update(alone.agree().sites)
        assert circle.run().discoveries == EXPECTED.discoveries


def test_a_restart_does_not_take_a_run_past_its_caps(tmp_path):
    def restarting(name, rpc, replies):
        if (name, rpc) == ("n3", "Open") and circle.links[name].site is first:
            circle.start(name)
            circle.links[name].site = circle.sites[name]
        return replies

    with SealedCircle(tmp_path, DATA, max_bits=BITS, lifetime_bits=BITS) as circle:
        first = circle.agree().sites["n3"]
        result = circle.run(restarting, budget_bits=BITS)
    assert [node.payload_bits / BITS for node in result.nodes] == [2, 2, 1, 2]
    assert result.discoveries == EXPECTED.discoveries


def test_the_lifetime_cap_counts_the_sum_once_and_a_new_seal_pays_again(tmp_path):
    with SealedCircle(tmp_path, DATA, lifetime_bits=BITS + 20) as circle:
        circle.agree()
        for method in ("sign", "exact-bc"):
            assert circle.run(method=method).nodes[0].payload_bits == BITS
        with pytest.raises(starfdr.BudgetError, match="has 20 of its lifetime_bits left"):
            circle.end().agree().run()


def test_the_page_a_notebook_and_the_sites_record_say_that_a_run_was_sealed(net):
    result = net.run()
    assert SEALED in result._repr_html_() and result.to_dict()["secure_sum"] is True
    assert EXPECTED.to_dict()["secure_sum"] is False
    with page_of(certs=net.folder / "ana") as page:
        assert fetch(page.address)[1].count(", sealed") == 4
        assert SEALED in fetch(f"{page.address}runs/{result.run_id}")[1]
    net.found("n1", result)
    assert f"{BITS:,} bits: masked, for" in cli("audit", net.out("n1")).stdout
    record = json.loads((net.out("n1") / "decisions" / f"{result.run_id}.json").read_text())
    assert record["cohort"] == result.cohort and int(record["snapshot"], 16)


def test_a_network_without_certificates_has_no_seal(tmp_path):
    with Sites(tmp_path) as sites:
        sites.start(**{name: {"d": {"values": own, "allow": []}} for name, own in DATA.items()})
        said = seal("d", "--center", sites.center.address, code=2).stderr
    assert "no certificates" in said
