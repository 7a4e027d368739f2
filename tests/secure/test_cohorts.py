"""Who belongs to a seal over its life, as its operators and an analyst meet that."""

import json

import pytest

import starfdr
from starfdr.membership import renewal
from starfdr_common.base import loop
from starfdr_common.base.address import Address
from starfdr_common.identity import tls
from support import network, run
from support.clock import AMPLE
from support.cohorts import pooled_answer
from support.processes import cli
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


def test_sites_that_listen_are_sealed_and_then_need_no_running_center(tmp_path):
    with SealedStudy(tmp_path, DATA, dials=False) as net:
        addresses, certs = list(net.listening.values()), net.hub.certs
        for result in (net.run(), run(node=addresses, certs=certs, dataset="d", timeout=AMPLE)):
            assert result.seal and result.discoveries == EXPECTED.discoveries > 0
            for node in EXPECTED.nodes:
                assert net.found(node.name, result)["id"].to_list() == node.ids


def test_nothing_is_proposed_while_a_site_is_down_unless_it_is_left_out(tmp_path, impatient):
    with SealedStudy(tmp_path, DATA, None) as net:
        net.nodes["n3"].stop()
        said = net.command("propose", "ana", code=3).stderr
        assert "Node 'n3'" in said and "list the others in --sites" in said
        assert "to n1, n2, n4." in net.command("propose", "ana", "--sites", "n4,n1,n2").stdout


def test_a_node_that_is_down_at_the_last_approval_is_sealed_by_the_next_run(tmp_path, impatient):
    with SealedStudy(tmp_path, DATA, None) as net:
        net.command("propose", "ana")
        net.nodes["n2"].stop()
        for name in DATA:
            said = net.approve(name)
        assert "is approved, and the next run seals it" in said.stdout and "'n2'" in said.stderr
        with pytest.raises(starfdr.NetworkError, match=r"approved, but not sealed.\nNode 'n2'"):
            net.run()
        net.center.stop()
        net.start()
        net.serve_all()
        assert net.run().discoveries == EXPECTED.discoveries
        assert [study.sealed for study in starfdr.studies(certs=tmp_path / "ana")] == [True]


def test_a_sealed_study_outlasts_the_centers_files(net, caplog):
    (path,), first = net.state.glob("studies/*.study"), net.run()
    path.write_bytes(path.read_bytes()[:40])
    assert pooled_answer(net.run()) == pooled_answer(first) and "Cannot use" in caplog.text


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


def test_a_revoked_member_ends_the_seal_and_a_study_without_it_would_show_it(net):
    earlier = net.run()
    cli("revoke", "n4", "--state", net.state)
    said = cli("run", "--certs", net.folder / "ana", "--dataset", "d", code=3).stderr
    assert all(words in said for words in ("has ended", "revoked", "`starfdr propose`"))
    assert net.bits_sent("n1") == earlier.nodes[0].payload_bits
    del net.data["n4"]
    net.command("propose", "ana")
    for name in net.data:
        assert "the values of 'n4', which this study leaves out" in net.approve(name, code=3).stderr
        net.approve(name, "--allow-difference")
    later = net.run()
    assert later.cohort != earlier.cohort
    assert later.discoveries == run({n: rounded_down(DATA[n]) for n in net.data}).discoveries


@pytest.mark.parametrize("newcomer", ["open", "closed", "down"])
def test_a_site_outside_the_seal_is_named_and_stops_no_run(net, impatient, newcomer):
    net.write(DATA | {"n5": DATA["n1"]}, {})
    net.serve("n5", "" if newcomer == "closed" else 'allow = ["all"]')
    if newcomer == "down":
        net.nodes["n5"].stop()
    result = net.run()
    assert result.discoveries == EXPECTED.discoveries
    (warning,) = result.warnings
    assert warning.startswith("The run went on without n5, outside the")
    if newcomer == "open":
        assert [line["question"] for line in net.audit("n5")] == ["Open", "Close"]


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
            circle.agree(steps=17).run()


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
        sites.start(**{name: {"d": {"values": own}} for name, own in DATA.items()})
        said = cli("propose", "d", "--center", sites.center.address, code=2).stderr
    assert "no certificates" in said
