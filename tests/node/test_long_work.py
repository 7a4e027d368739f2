"""While a site does long work for one run, its other runs and its signs of life go on."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import starfdr
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.signed.rules import Threshold
from starfdr_node.datasets.served import WatchedDataset
from starfdr_node.records import outbox as records
from starfdr_node.site.run import Run
from support import answer, eventually, network, run
from support.processes import rows_of
from support.sites import write_values

SLOW, OTHER = network(2, 200, seed=1).values()
SITE = {"slow": {"values": SLOW}, "other": {"values": OTHER}}
EXPECTED = answer(run({"a": OTHER}))


@contextmanager
def stalled(owner, name, calls=1):
    """The first calls of a function stand still until this ends. Gives a wait for them to begin."""
    real, begun, go_on = getattr(owner, name), [], threading.Event()

    def slow(*arguments, **keywords):
        if len(begun) < calls:
            begun.append(name)
            go_on.wait()
        return real(*arguments, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, slow)
        try:
            yield lambda: eventually(lambda: len(begun) >= calls)
        finally:
            go_on.set()


@pytest.mark.parametrize(
    ("owner", "work", "method", "runs"),
    [
        (records, "write_discoveries", "exact-bc", 1),
        (records, "write_discoveries", "exact-bc", 12),
        (Threshold, "select", "exact-bc", 1),
        (DatasetVersion, "_align", "averaged-bc", 1),
    ],
    ids=["writing", "writing many", "selecting", "sorting"],
)
def test_other_runs_and_checks_on_health_go_on(sites, owner, work, method, runs):
    sites.start(a=SITE)
    with ThreadPoolExecutor(runs) as pool, stalled(owner, work, runs) as wait:
        slow = [pool.submit(sites.run, "slow", method=method) for _ in range(runs)]
        wait()
        assert [node.healthy for node in sites.client.status(timeout=60)] == [True]
        assert answer(sites.run("other", min_nodes=1)) == EXPECTED
        assert answer(sites.run("slow")) == answer(run({"a": SLOW}))
        assert not any(one.done() for one in slow)
    assert all(one.result().complete for one in slow)


def test_they_go_on_while_an_earlier_version_is_loaded(sites, monkeypatch):
    sites.start(a=SITE)
    # As after a restart, the run's version is no longer at hand when its decision comes.
    monkeypatch.setattr("starfdr_node.site.runs.Runs.version_of", from_the_offer)
    with ThreadPoolExecutor(1) as pool, stalled(WatchedDataset, "version") as wait:
        slow = pool.submit(sites.run, "slow")
        wait()
        assert answer(sites.run("other")) == EXPECTED and not slow.done()
    assert slow.result().complete


def from_the_offer(runs, number):
    terms = runs.book.runs[number].terms
    return runs.datasets[terms.dataset].version(terms.snapshot)


def test_two_runs_at_once_cannot_both_draw_a_datasets_last_bits(listening, monkeypatch):
    monkeypatch.setattr(
        "starfdr_common.protocol.probes._BRIEF_PROBES", 0
    )  # The loop must not be stalled.
    cost = run({"a": SLOW}, method="quantized-bc").nodes[0].payload_bits
    listening.start(a={"slow": {"values": SLOW, "lifetime_bits": cost}})
    with ThreadPoolExecutor(1) as pool, stalled(Run, "charge") as wait:
        first = pool.submit(listening.run, "slow")
        wait()  # Its answer is worked out, and not yet booked.
        assert listening.run("slow", method="quantized-bc").complete
    with pytest.raises(starfdr.BudgetError, match="has 0 of its lifetime_bits left"):
        first.result()
    assert sum(line["bits"] for line in listening.audit("a")) == cost


def test_a_node_keeps_its_folder_until_it_has_written_what_it_began(listening, impatient):
    listening.start(a=SITE)
    out = listening.folder / "a"
    with ThreadPoolExecutor(2) as pool, stalled(records, "write_discoveries") as wait:
        decided = pool.submit(listening.run, "slow")
        wait()
        stopping = pool.submit(listening.nodes["a"].stop)
        eventually(lambda: not listening.client.status()[0].healthy)
        with pytest.raises(starfdr.InputError, match="Another server is using"):
            starfdr.serve([1], out=out)
    stopping.result()
    assert len(rows_of(out / f"{decided.result().run_id}.csv")) == decided.result().discoveries


def test_a_loading_that_outlasts_its_node_leaves_the_next_ones_copies_alone(listening, monkeypatch):
    loadings, refresh = [], WatchedDataset.refresh
    monkeypatch.setattr(
        WatchedDataset, "refresh", lambda *a, **k: loadings.append(refresh(*a, **k))
    )
    listening.start(a={"slow": {"values": SLOW}})
    file, copies = listening.folder / "a-slow.csv", listening.folder / "a/versions"
    with stalled(WatchedDataset, "_take") as wait:
        write_values(file, SLOW[:9])
        listening.nodes["a"].refresh()
        wait()
        write_values(file, SLOW[:5])
        listening.restart("a")
        (own,) = copies.glob("*.npz")
    loadings[0].result(60)
    assert list(copies.glob("*.npz")) == [own]
