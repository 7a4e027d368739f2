"""A cohort over its life, as its operators and an analyst meet it."""

import json
import re

import numpy as np
import pytest

import starfdr
from starfdr.membership import renewal
from starfdr_center.transport import checking
from starfdr_common.base import loop
from starfdr_common.base.address import Address
from starfdr_common.identity import tls
from support import network, run
from support.clock import AMPLE
from support.cohorts import SUMMED, Circle, Joined, pooled_answer
from support.processes import cli, cli_json, each, lines_of, rows_of
from support.sites import Sites, write_config, write_values
from support.ways import WAYS
from support.web import fetch, page_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::starfdr.StarfdrWarning")]

DATA = network(4, 200)
MASKED = "the center saw only totals over the 4 sites"


@pytest.fixture
def net(tmp_path, no_stillness):
    with Joined(tmp_path, DATA) as made:
        yield made


@pytest.mark.parametrize("way", WAYS)
def test_each_method_by_either_kind_of_link(tmp_path, no_stillness, way):
    with Joined(tmp_path, DATA, dials=way == "dials") as net:
        for method in SUMMED:
            result, plain = net.run(method=method, alpha=0.3), run(DATA, method=method, alpha=0.3)
            assert result.secure_sum and result.cohort == net.fingerprint
            assert pooled_answer(result) == pooled_answer(plain)
            assert result.discoveries or result.reject
            for node in plain.nodes if result.discoveries else ():
                rows = rows_of(tmp_path / f"{node.name}-out" / f"{result.run_id}.csv")
                assert [row["id"] for row in rows] == [f"h{row}" for row in node.selected]
        agreed = [f"h{row}" for row in range(200)]
        named = net.run(method="averaged-bc", alpha=0.3, hypotheses=agreed)
        assert named.ids == [agreed[row] for row in plain.nodes[0].selected]


def test_without_a_running_center(tmp_path, no_stillness):
    with Joined(tmp_path, DATA, dials=False) as net:
        addresses, certs = list(net.listening.values()), net.hub.certs
        said = cli("cohort", "d", *each("--node", addresses), "--certs", certs).stdout
        result = run(node=addresses, certs=certs, dataset="d", timeout=AMPLE)
    assert said.endswith(f'cohort = "{net.fingerprint}"\n') and result.cohort == net.fingerprint
    assert pooled_answer(result) == pooled_answer(run(DATA))


def test_every_member_is_shown_the_same_list(net):
    keys = {one["name"]: one["fingerprint"] for one in cli_json("members", "--state", net.state)}
    for member in ("n2", "ana"):
        said = cli("cohort", "d", "--certs", net.folder / member).stdout
        assert said.endswith(f'\nallow = ["probe", "signs"]\ncohort = "{net.fingerprint}"\n')
        listed = re.findall(r"^(n\d)( \(you\))? +(\w{32}) +200$", said, re.MULTILINE)
        assert listed == [(name, " (you)" * (name == member), keys[name]) for name in DATA]
    assert "does not offer" in cli("cohort", "e", "--certs", net.folder / "n1", code=3).stderr
    assert "it has 0 sites" in cli("cohort", "e", "--certs", net.folder / "ana", code=2).stderr
    assert "--certs" in cli("cohort", "d", code=2).stderr
    assert "no folder nowhere" in cli("cohort", "d", "--certs", "nowhere", code=2).stderr
    assert "acts as a client" in cli("runs", "--certs", net.folder / "n1", code=2).stderr


def test_a_site_notices_a_list_without_its_own_key(net, monkeypatch):
    def swapped(*arguments, **keywords):
        seats = honest(*arguments, **keywords)
        seats[0].key = "0" * 32
        return seats

    honest = checking.seats_of
    monkeypatch.setattr(checking, "seats_of", swapped)
    done = cli("cohort", "d", "--certs", net.folder / "n1", code=3)
    assert "lacks 'n1' with its key" in done.stderr and "cohort =" not in done.stdout


def test_no_list_is_given_while_a_site_is_down(net, impatient):
    net.nodes["n3"].stop()
    said = cli("cohort", "d", "--certs", net.folder / "n1", code=3).stderr
    assert "Node 'n3'" in said and "Every site must answer" in said


def test_a_renewed_certificate_keeps_the_cohort(net):
    before, center = net.run(), Address.parse(net.listen)
    for name in DATA:
        identity = tls.load_identity(net.folder / name, "node")
        renewed = loop.wait(renewal.from_center(center, identity))
        assert renewed != identity.cert
        identity.adopt(renewed)
        net.serve(name, cohort=net.fingerprint)
    net.await_health()
    after = net.run()
    assert (after.cohort, pooled_answer(after)) == (before.cohort, pooled_answer(before))


def test_a_revoked_member_ends_the_cohort_until_the_others_make_a_new_one(net):
    earlier = net.run()
    cli("revoke", "n4", "--state", net.state)
    said = cli("run", "--certs", net.folder / "ana", "--dataset", "d", code=3).stderr
    for words in (
        "has ended",
        "revoked",
        "each run `starfdr cohort d --certs DIR`",
        "restart",
        "work out",
    ):
        assert words in said
    assert not lines_of(net.folder / "n1-out" / "audit.jsonl")[-2]["bits"]
    del net.data["n4"]
    net.agree()
    later = net.run()
    assert later.cohort != earlier.cohort
    assert pooled_answer(later) == pooled_answer(run(net.data))


def test_a_site_that_has_not_taken_the_line_is_named():
    circle = Circle(DATA)
    circle.restart("n2", cohort=None)
    circle.restart("n3", cohort="ab" * 32)
    with pytest.raises(starfdr.PolicyError, match=r"'n3': abababababab…; 'n2': none"):
        circle.run()
    assert not any(book.datasets["d"].bits for book in circle.books.values())


@pytest.mark.parametrize("newcomer", ["plain", "waiting", "down"])
def test_a_site_outside_the_cohort_is_named_and_stops_no_run(net, impatient, newcomer):
    net.data["n5"] = DATA["n1"]
    net.serve("n5", **{"allow": []} if newcomer == "waiting" else {})
    if newcomer == "down":
        net.nodes["n5"].stop()
    result = net.run()
    assert pooled_answer(result) == pooled_answer(run(DATA))
    assert result.warnings == ["The run went on without n5, outside the cohort of 'd'."]
    if newcomer == "plain":
        asked = [line["question"] for line in lines_of(net.folder / "n5-out" / "audit.jsonl")]
        assert asked == ["Open", "Close"]


def test_a_site_that_is_a_cohort_by_itself_stops_no_run():
    circle = Circle(DATA)
    circle.sites |= Circle({"n5": [1.0]}).sites
    assert pooled_answer(circle.run()) == pooled_answer(run(DATA))


def test_a_restart_does_not_take_a_run_past_its_caps():
    def restarting(name, rpc, replies):
        if (name, rpc) == ("n3", "Open") and circle.links[name].site is first:
            circle.restart(name)
            circle.links[name].site = circle.sites[name]
        return replies

    circle = Circle(DATA, max_bits=180, lifetime_bits=180)
    first = circle.sites["n3"]
    result = circle.run(restarting, method="sign", budget_bits=180)
    assert [node.payload_bits for node in result.nodes] == [360, 360, 180, 360]
    assert result.log10_p == run(DATA, method="sign").log10_p


def test_a_changed_file_waits_for_a_restart_with_a_warning(net, caplog):
    before = net.run()
    net.data["n1"] = np.abs(DATA["n1"]) * np.resize([1, 1, -1], 200)
    write_values(net.folder / "n1-d.csv", net.data["n1"])
    net.nodes["n1"].refresh()
    stale = net.run()
    assert pooled_answer(stale) == pooled_answer(before) and stale.doubts == ["file-changed"]
    assert caplog.text.count("will differ by just your change") == 1
    net.serve("n1", cohort=net.fingerprint)
    net.await_health()
    assert caplog.text.count("has changed since its last run") == 1
    assert pooled_answer(net.run()) == pooled_answer(run(net.data)) != pooled_answer(before)
    net.data["n1"] = DATA["n1"][1:]
    net.serve("n1", cohort=net.fingerprint)
    net.await_health()
    with pytest.raises(starfdr.PolicyError, match="another number of statistics"):
        net.run()


def test_a_node_that_has_lost_its_line_says_so(net, caplog):
    net.run()
    assert "lost its cohort" not in caplog.text
    net.serve("n1")
    assert "now answers without masks" in caplog.text


def test_every_view_says_that_a_run_was_masked(net):
    for name in DATA:
        net.serve(name, cohort=net.fingerprint, allow=["probe", "signs"])
    net.await_health()
    ana, report = ["--certs", net.folder / "ana"], net.folder / "run.html"
    said = cli("run", *ana, "--dataset", "d", "--alpha", 0.3, "--report", report).stdout
    result = net.ana.get_run(net.ana.runs()[0].run_id)
    assert result.discoveries and MASKED in said and MASKED in result._repr_html_()
    assert cli_json("runs", result.run_id, *ana)["secure_sum"] is True
    assert MASKED in report.read_text() and "of masked payload" in report.read_text()
    assert "secure sums of" in cli("status", *ana).stdout
    with page_of(certs=net.folder / "ana") as page:
        assert fetch(page.address)[1].count(", secure sums") == 4
        assert MASKED in fetch(f"{page.address}runs/{result.run_id}")[1]
    out, own = net.folder / "n1-out", result.nodes[0]
    said = cli("audit", out).stdout
    assert "1 run, 1 masked" in said and f"{own.payload_bits:,} bits: masked, for" in said
    (drawn,) = (entry for entry in starfdr.audit(out) if entry.analyst)
    assert drawn.masked_bits == drawn.bits == own.payload_bits == own.budget_bits
    record = json.loads((out / "decisions" / f"{result.run_id}.json").read_text())
    assert record["cohort"] == net.fingerprint and int(record["snapshot"], 16)
    probes = [int(entry.step.split()[0]) for entry in result.round_costs[1:-1]]
    assert own.payload_bits == sum(2 * count * 10 + 64 + 32 * 3 for count in probes)
    assert run(DATA).to_dict()["secure_sum"] is False


def test_a_site_may_still_share_its_discoveries_with_a_warning(net, caplog):
    net.serve("n2", cohort=net.fingerprint, share_discoveries=True)
    net.await_health()
    result, plain = net.run(alpha=0.3), run(DATA, alpha=0.3)
    assert result.shared_by == ["n2"] and "can subtract those" in result._repr_html_()
    assert caplog.text.count("shares its discoveries unmasked") == 1
    assert result.nodes[1].ids == [f"h{row}" for row in plain.nodes[1].selected] != []


def test_the_lifetime_cap_counts_masked_bits_and_a_new_cohort_pays_again():
    circle = Circle(DATA, lifetime_bits=200)
    for _ in range(2):
        assert circle.run(method="sign").nodes[0].payload_bits == 180
    smaller = Circle({name: DATA[name] for name in ("n1", "n2", "n3")}, lifetime_bits=200)
    smaller.books["n1"] = circle.books["n1"]
    smaller.restart("n1")
    with pytest.raises(starfdr.BudgetError, match="has 20 of its lifetime_bits left"):
        smaller.run(method="sign")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"cohort": "9f2c…"}, "64 hexadecimal digits"),
        ({"cohort": ""}, "64 hexadecimal digits"),
        ({"cohort": True}, "cohort must be text"),
        ({"cohort": "a" * 64, "levels": 2048, "allow": ["raw"]}, "at most 1,024"),
        ({"cohort": "a" * 64}, "Give the node its --certs"),
    ],
)
def test_a_node_that_could_not_mask_does_not_start(tmp_path, keys, cause):
    with pytest.raises(starfdr.InputError, match=cause):
        starfdr.serve(config=write_config(tmp_path, "a", d={"values": [1], **keys}), out=tmp_path)


def test_rules_that_defeat_a_cohort_get_a_warning(tmp_path, pki, caplog, no_stillness):
    datasets = {"d": {"values": [1], "cohort": "a" * 64, "allow": []}, "e": {"file": "a-d.csv"}}
    with starfdr.serve(config=write_config(tmp_path, "a", **datasets), certs=pki / "node-a"):
        assert "'e' serves the same data" in caplog.text and "but allows nothing" in caplog.text


def test_a_network_without_certificates_has_no_cohort(tmp_path, no_stillness):
    with Sites(tmp_path) as sites:
        sites.start(**{name: {"d": {"values": own}} for name, own in DATA.items()})
        said = cli("cohort", "d", "--center", sites.center.address, code=2).stderr
    assert "no certificates" in said
