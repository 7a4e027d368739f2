"""Whether and how a node refuses depends on no value, unless the refusal is booked and logged."""

import numpy as np
import pytest

import starfdr
from starfdr.local_nodes import sources
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.registry import PLAIN_QUESTIONS, ReadOptions
from starfdr_common.kinds.signed.questions.bins import Bin
from starfdr_common.kinds.signed.questions.guided import Guided
from starfdr_common.kinds.signed.questions.p_value import LocalPValue
from starfdr_common.kinds.signed.questions.probe import Probe
from starfdr_common.kinds.signed.questions.quantize import BY_MEDIAN, Quantize
from starfdr_common.kinds.signed.questions.raw import Raw
from starfdr_common.kinds.signed.questions.sample import Sample
from starfdr_common.kinds.signed.questions.signs import CountSigns
from starfdr_common.stats.search import IntRange
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.policy.declared_rules import DatasetRules
from starfdr_node.records.audit_log import AuditLog
from starfdr_node.records.book import Book
from starfdr_node.records.outbox import Outbox
from starfdr_node.site import Site
from support import answer, network, run
from support.clock import AMPLE
from support.processes import cli, lines_of

SIZE = 40
EVERYTHING = {"allow": PLAIN_QUESTIONS, "share_discoveries": True}
GUARDED = {"share_discoveries": True}


class Asked:
    """A site with the dataset d, and a center that checks nothing."""

    def __init__(self, folder, values, **rules):
        self.folder, self.book = folder, Book()
        loaded = sources.load(sources.named_sources({"a": values}), ReadOptions())["a"]
        self.holdings = DatasetVersion(loaded, None)
        offer = ServedDataset(DatasetRules(**{"allow": "all"} | rules).policy("d"), self.holdings)
        records = {"audit": AuditLog(folder / "audit.jsonl"), "outbox": Outbox(folder, "a")}
        self.site = Site("a", offer, book=self.book, **records)
        self.site._instance = 1

    @property
    def booked(self):
        return self.book.datasets["d"].bits

    def call(self, rpc, request):
        """All that the caller sees."""
        try:
            return list(self.site.handle(rpc, request.SerializeToString(), "memory"))
        except starfdr.StarfdrError as refusal:
            return f"{type(refusal).__name__}: {refusal}"

    def open(self, number, name, **more):
        return self.call("Open", opening(number, name, **more))

    def ask(self, number, question, **more):
        self.open(number, question.name, **more)
        return self.call(question.rpc, question.message(number))


def opening(number, name, **more):
    return pb.OpenRequest(protocol=1, run=number, question=name, seconds=AMPLE, dataset="d", **more)


def deciding(number, snapshot, threshold):
    rule = pb.DecideRequest.Threshold(scale=pb.SCALE_NONE, greater=threshold)
    return pb.DecideRequest(
        protocol=1, run=number, snapshot=snapshot, method="exact-bc", alpha=0.5, threshold=rule
    )


def key_of(value):
    return int(np.float64(value).view(np.int64))


def some_values(rng):
    """They differ in zeros, ties, signs and units, which all change an answer's length."""
    values = rng.normal(rng.choice([-2, 0, 3]), 1, SIZE) * 10.0 ** rng.integers(-1, 2)
    values = values.round(rng.integers(0, 6)) * (rng.random(SIZE) < rng.choice([0.3, 1]))
    return np.append(values[1:], 1.0)


def some_question(rng, near):
    pinning = [IntRange(key_of(size), 1, 2) for size in np.unique(np.abs(near[near != 0]))]
    spread = IntRange(key_of(rng.random() * 5), 1 << int(rng.integers(40, 53)), rng.integers(1, 9))
    questions = [
        Probe([spread], "none"),
        Probe([spread], "none"),
        Probe(pinning, "none"),
        LocalPValue("sign", 16, [1, -1], int(rng.integers(0, 16))),
        LocalPValue("wilcoxon_auto", int(rng.choice([1, 64])), [1], int(rng.integers(0, 3))),
        Quantize(int(rng.choice([1, 2, 16])), "uniform"),
        BY_MEDIAN,
        Sample(int(rng.integers(2, 9)), "uniform"),
        Bin(int(rng.integers(1, 9))),
        CountSigns(),
        Guided(),
        Raw("none"),
    ]
    return questions[rng.integers(len(questions))]


def some_calls(rng, near, snapshots):
    """A few runs. Each call is its RPC, and its request to each of the datasets."""
    for number in range(1, 7):
        question = some_question(rng, near)
        budget = {"budget_bits": int(2 ** rng.uniform(0, 11))} if rng.random() < 0.6 else {}
        if rng.random() < 0.9:
            yield "Open", [opening(number, question.name, **budget)] * 2
        for _ in range(rng.integers(0, 4)):
            yield question.rpc, [question.message(number)] * 2
            if isinstance(other := some_question(rng, near), type(question)):
                question = other
        threshold = rng.random() * 5
        yield "Decide", [deciding(number, snapshot, threshold) for snapshot in snapshots]
        for _ in range(rng.integers(0, 3)):
            most = int(2 ** rng.uniform(0, 10))
            yield "Share", [pb.ShareRequest(run=number, most_bytes=most)] * 2
        yield "Describe", [pb.DescribeRequest(protocol=1)] * 2


def two_sites(folder, rng, **rules):
    values = some_values(rng), some_values(rng)
    return [Asked(folder / str(at), own, **rules) for at, own in enumerate(values)], values[0]


@pytest.mark.parametrize("cap", ["lifetime_bits", "max_bits"])
@pytest.mark.parametrize("rules", [EVERYTHING, GUARDED])
def test_two_datasets_with_no_bits_left_give_the_same_transcript(tmp_path, cap, rules):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        (first, second), near = two_sites(tmp_path / str(seed), rng, **rules, **{cap: 0})
        guess = first.holdings.snapshot  # It is right at one of them.
        for rpc, (request, _) in some_calls(rng, near, [guess] * 2):
            assert first.call(rpc, request) == second.call(rpc, request), (seed, rpc)
        assert first.booked == second.booked == 0


@pytest.mark.parametrize("cap", ["lifetime_bits", "max_bits"])
@pytest.mark.parametrize("rules", [EVERYTHING, GUARDED])
def test_the_first_call_that_tells_two_datasets_apart_is_booked_and_logged(tmp_path, cap, rules):
    """But for Open, whose digests and doubts docs/privacy.md lists as not counted."""
    by_refusal = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        most = int(2 ** rng.uniform(0, 12))
        sites, near = two_sites(tmp_path / str(seed), rng, **rules, **{cap: most})
        for rpc, requests in some_calls(rng, near, [site.holdings.snapshot for site in sites]):
            before = [site.booked for site in sites]
            seen = [site.call(rpc, request) for site, request in zip(sites, requests, strict=True)]
            is_refused = [isinstance(one, str) for one in seen]
            if seen[0] == seen[1] or (rpc == "Open" and not any(is_refused)):
                continue
            for site, earlier in zip(sites, before, strict=True):
                line = lines_of(site.folder / "audit.jsonl")[-1]
                assert site.booked - earlier == line["bits"] > 0, (seed, rpc, seen)
            by_refusal += any(is_refused)
            break
        assert cap == "max_bits" or max(site.booked for site in sites) <= most
    assert by_refusal


def test_a_dataset_that_has_spent_its_bits_tells_nothing_new(tmp_path):
    rng = np.random.default_rng(0)
    values = np.abs([some_values(rng), some_values(rng)]) + 1  # The signs alone are the same.
    cost = CountSigns().budget(Asked(tmp_path, values[0]).holdings.view(False, "a"))
    sites = [
        Asked(tmp_path / str(at), own, **EVERYTHING, lifetime_bits=cost)
        for at, own in enumerate(values)
    ]
    paid = [site.ask(99, CountSigns()) for site in sites]
    assert paid[0] == paid[1] == sites[0].ask(100, CountSigns()) and isinstance(paid[0], list)
    for rpc, requests in some_calls(rng, values[0], [site.holdings.snapshot for site in sites]):
        first, second = (site.call(rpc, one) for site, one in zip(sites, requests, strict=True))
        assert rpc == "Open" or first == second
    assert [site.booked for site in sites] == [cost, cost]


def probing_above(site, number):
    """Its answer is short where no value lies that high, and then fits the budget."""
    return site.ask(number, Probe([IntRange(key_of(number), 1 << 48, 8)], "none"), budget_bits=1)


def censoring(site, number):
    return site.ask(number, LocalPValue("sign", 1024, [1], number), budget_bits=0)


def fitting_a_list(site, number):
    site.open(number, "probe")
    site.call("Decide", deciding(number, site.holdings.snapshot, number))
    return site.call("Share", pb.ShareRequest(run=number, most_bytes=0))


@pytest.mark.parametrize("trying", [probing_above, censoring, fitting_a_list])
def test_refusals_use_up_the_bits_of_a_dataset_and_show_in_its_audit(tmp_path, trying):
    values = -np.arange(1.0, 201) if trying is censoring else np.arange(1.0, 201)
    site = Asked(tmp_path, values, **GUARDED, lifetime_bits=150)
    seen = [trying(site, number) for number in range(1, 200)]
    (found,) = starfdr.audit(tmp_path / "audit.jsonl")
    assert 0 < found.bits == site.booked <= 150 and found.could_give
    assert sum("lifetime_bits" not in one for one in seen) <= site.booked
    assert "lifetime_bits" in seen[-1]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "sampled-bc"},
        {"method": "adaptive-bc"},
        {"method": "sign-simes", "censor": True},
    ],
)
def test_a_budget_of_just_the_bits_that_are_sent_suffices(listening, options):
    data = network(2, 200)
    data["n2"] = -data["n2"]  # Its p-value is censored.
    listening.start(**{n: {"d": {"values": v, "max_bits": 10**6}} for n, v in data.items()})
    free = run(data, **options)
    sent = max(node.payload_bits for node in free.nodes)
    stated = max(node.budget_bits for node in free.nodes) if options else sent
    assert answer(listening.run("d", budget_bits=stated, **options)) == answer(free)


def test_the_audit_names_the_refusals_that_were_answers(listening):
    listening.start(a={"d": {"values": network(1, 200)["n1"]}})
    with pytest.raises(starfdr.BudgetError, match="--budget-bits 1"):
        listening.run("d", budget_bits=1)
    said = " ".join(cli("audit", listening.folder / "a").stdout.split())
    assert "1 refusal, " in said and "drew 1 bit. 1 bit: refusals that the values decided" in said
