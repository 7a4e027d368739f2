"""A dataset's lifetime cap and a run's own account outlast kills, restarts and new files."""

import json
import shutil
import time

import grpc
import pytest

import starfdr
from starfdr_common.kinds.signed.questions.probe import Probe
from starfdr_common.stats.search import IntRange
from starfdr_common.v1 import node_pb2 as pb
from starfdr_common.v1.node_pb2_grpc import NodeServiceStub
from starfdr_node.records import journal
from starfdr_node.records.book import BOOK_FILE, KEPT_DAYS, Book, Terms
from support import answer, network, run
from support.clock import AMPLE
from support.relay import reset
from support.sites import write_config, write_values
from support.ways import WAYS, reached

VALUES = network(1, 200)["n1"]
EXPECTED = run({"b": VALUES})
STEPS = range(1, EXPECTED.rounds + 2)  # The last shares the discoveries.
CAP = 100_000


def test_the_cap_holds_over_runs_restarts_and_versions_and_a_repeat_is_free(sites):
    sites.start(a={"d": {"values": VALUES, "lifetime_bits": 1700}, "e": {"values": VALUES}})

    def ask(levels):
        return sites.run("d", method="quantized-bc", levels=levels).nodes[0].payload_bits

    assert [ask(16), ask(16), sites.dataset("a", "d").bits_left] == [1000, 1000, 700]
    sites.restart("a")
    with pytest.raises(starfdr.BudgetError, match="has 700 of its lifetime_bits left"):
        ask(8)
    assert [ask(16), ask(2), sites.dataset("a", "d").bits_left] == [1000, 400, 300]
    write_values(sites.folder / "a-d.csv", VALUES + 0.1)
    with pytest.raises(starfdr.BudgetError, match="has 300 of"):
        ask(16)
    assert [ask(1), sites.dataset("a", "d").bits_left] == [200, 100]
    assert sites.run("e", method="quantized-bc").complete


def test_rotating_the_audit_log_gives_nothing_back(listening):
    listening.start(a={"d": {"values": VALUES, "lifetime_bits": 1000}})
    listening.run("d", method="quantized-bc")
    (listening.folder / "a/audit.jsonl").unlink()
    listening.restart("a")
    assert listening.dataset("a", "d").bits_left == 0


@pytest.fixture(scope="module", params=WAYS)
def node(request, lasting_processes, tmp_path_factory):
    """A dataset for each test, so that each starts with its whole budget."""
    folder = tmp_path_factory.mktemp("site")
    keys = {"file": write_values(folder / "w.csv", VALUES).name, "lifetime_bits": CAP}
    names = [f"{step}-{late}" for step in STEPS for late in (False, True)]
    config = write_config(folder, "b", **dict.fromkeys(names, keys | {"share_discoveries": True}))
    return lasting_processes.site("b", config, dials=request.param == "dials")


@pytest.mark.xdist_group("book")
@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("late", [False, True], ids=["request", "reply"])
@pytest.mark.thin(2)
def test_after_a_kill_the_book_holds_just_the_answers_that_were_sent(node, step, late, tmp_path):
    name, booked = f"{step}-{late}", []

    def restart(relay):
        node.kill()
        booked.append(Book(node.out / BOOK_FILE).datasets[name].bits)
        node.restart()
        reset(relay)

    with reached([node], tmp_path, restart, step, late) as net:
        result = net.run(dataset=name, timeout=AMPLE)
        assert answer(result) == answer(EXPECTED) and result.shared_by == ["b"]
        costs = [entry.payload_bits for entry in EXPECTED.round_costs] + [
            8 * len(result.found["b"])
        ]
        assert booked == [sum(costs[: step - 1 + late])]
        if net.center:
            (status,) = starfdr.connect(net.center.address).status(timeout=AMPLE)
        else:
            (status,) = starfdr.status(node.address, timeout=AMPLE)
    (left,) = (own.bits_left for own in status.datasets if own.name == name)
    assert CAP - left == sum(costs) == result.nodes[0].payload_bits


def asking(node, name, *calls):
    """Each call in one run, with a kill before it. Gives what each was told."""
    said = []
    for rpc, request in calls:
        node.restart()
        with grpc.insecure_channel(node.address, [("grpc.enable_http_proxy", 0)]) as channel:
            stub = NodeServiceStub(channel)
            stub.Open(pb.OpenRequest(protocol=1, run=1, question=name, seconds=60), timeout=AMPLE)
            try:
                reply = getattr(stub, rpc)(request, timeout=AMPLE)
                said.append("answered" if rpc == "Ask" or list(reply) else "")
            except grpc.RpcError as refusal:
                said.append(refusal.details())
    return said


def probing(first, size, step=1 << 44):
    return "Ask", Probe([IntRange(first, step, size)], "none").message(1)


def test_a_runs_bits_and_its_refusal_survive_kills(processes):
    node = processes.node("a", VALUES, "--max-bits", 40)
    one, two, three = (probing(key << 60, 1) for key in (1, 2, 3))
    said = asking(node, "probe", one, two, one, three)
    assert said[:3] == ["answered"] * 3 and "--max-bits 40" in said[3]
    node.words[node.words.index(40)] = 4000
    assert asking(node, "probe", three) == said[3:]


def test_a_runs_one_grid_survives_kills(processes):
    node = processes.node("a", VALUES)
    grids = [("Quantize", pb.QuantizeRequest(run=1, levels=q)) for q in (16, 17)]
    first, second = asking(node, "quantize", *grids)
    assert first == "answered" and "at most 1 different" in second


@pytest.fixture
def spent(listening):
    """The folder of a site that has stopped."""
    listening.start(a={"d": {"values": VALUES, "lifetime_bits": 5000}})
    listening.run("d")
    listening.nodes["a"].stop()
    return listening.folder / "a"


def serve_again(out):
    return starfdr.serve(config=out.with_suffix(".toml"), out=out)


def test_no_damage_to_the_book_gives_bits_back(spent):
    path, drawn = spent / BOOK_FILE, EXPECTED.nodes[0].payload_bits
    whole, outcomes = path.read_bytes(), set()
    cut = [whole[:at] for at in range(len(whole))]
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(len(whole))]
    for content in [*cut, *flipped, whole + b"junk\n", whole + b'{"run', whole + bytes(99)]:
        path.write_bytes(content)
        try:
            outcomes.add(Book(path).datasets["d"].bits)
        except starfdr.InputError:
            outcomes.add("refused")
    assert outcomes == {drawn, "refused"}


@pytest.mark.parametrize(("content", "said"), [(b"", "is damaged"), (None, "is gone")])
def test_a_damaged_or_lost_book_stops_the_node(spent, content, said):
    path = spent / BOOK_FILE
    path.unlink() if content is None else path.write_bytes(content)
    with pytest.raises(starfdr.InputError, match=f"{BOOK_FILE} {said}.*backup"):
        serve_again(spent)
    assert (path.read_bytes() if path.exists() else None) == content
    path.unlink(missing_ok=True)  # As docs/operating.md says.
    shutil.rmtree(spent / "versions")
    with serve_again(spent) as node:
        assert starfdr.status(node.address)[0].datasets[0].bits_left == 5000


def test_a_restored_book_is_known_to_be_behind_and_the_audit_counts_all(listening, caplog):
    listening.start(a={"d": {"values": VALUES, "lifetime_bits": 5000}})
    listening.run("d", method="sign")
    backup = (path := listening.folder / "a" / BOOK_FILE).read_bytes()
    listening.run("d", method="quantized-bc")
    listening.restart("a")
    assert "lacks answers" not in caplog.text
    listening.nodes["a"].stop()
    path.write_bytes(backup)
    listening.restart("a")
    assert "lacks answers" in caplog.text
    listening.run("d", method="quantized-bc", levels=1)
    for content, said in ((path.read_bytes(), "book lacks 1,000 bits"), (b"", "Only the logs")):
        path.write_bytes(content)
        with pytest.warns(starfdr.StarfdrWarning, match=said):
            assert starfdr.audit(path.parent)[0].dataset_bits == 16 + 1000 + 200


def test_a_later_book_is_refused(spent):
    path = spent / BOOK_FILE
    path.write_bytes(path.read_bytes().replace(b'"format": 1', b'"format": 2'))
    with pytest.raises(starfdr.InputError, match=r"format 2.*Upgrade"):
        serve_again(spent)


def test_a_book_that_goes_under_a_running_node_is_written_again(listening):
    listening.start(a={"d": {"values": VALUES, "lifetime_bits": 5000}})
    listening.run("d", method="quantized-bc")
    (listening.folder / "a" / BOOK_FILE).unlink()
    listening.run("d", method="sign")
    listening.restart("a")
    assert listening.dataset("a", "d").bits_left == 5000 - 1000 - 16


def test_an_answer_that_cannot_be_booked_does_not_leave(listening, monkeypatch):
    def fail(descriptor):
        raise OSError("the disk failed")

    listening.start(a={"d": {"values": VALUES}})
    monkeypatch.setattr(journal, "sync", fail)
    with pytest.raises(starfdr.RunError, match="cannot write its book"):
        listening.run("d")
    assert not any(line["bits"] for line in listening.audit("a"))


def test_a_book_stays_small_and_forgets_old_runs_but_no_bits(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_SMALL_BYTES", 2000)
    book, terms = Book(path := tmp_path / BOOK_FILE), Terms("d", "ana", "probe", False, 7, None)
    for number in range(60):
        book.open(number, terms)
        for answer_ in range(10):
            book.charge(number, str(answer_), 10, sent_bits=answer_)
        if number % 10:
            book.end(number, "digest")
    again = Book(path)
    assert (again.runs, again.datasets) == (book.runs, book.datasets)
    assert len(path.read_bytes().splitlines()) < 300 and again.open_versions() == {("d", 7)}
    later = time.time() + (KEPT_DAYS + 1) * 86_400
    monkeypatch.setattr(time, "time", lambda: later)
    old = Book(path)
    assert (old.runs, old.open_versions(), old.datasets["d"].bits) == ({}, set(), 100)
    assert json.loads(path.read_bytes().splitlines()[0])["format"] == 1
