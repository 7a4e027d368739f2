"""exact-bh with 1% signals: the whole job against scipy, its bytes, and its memory."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr
from scipy.stats import false_discovery_control

from benchmarks.harness import Figure, faster, run, saved, side_by_side
from benchmarks.jobs import SITES, SIZE, consortium, pooled_places
from benchmarks.memory import bytes_a_value, growth_at_the_center
from starfdr import Result

_READING = "--p-value", 1


def _draw(nodes: int, size: int, seed: int = 0) -> Any:
    """Draw one-sided p-values of normal statistics, of which a random 1% have the mean 4."""
    rng = np.random.default_rng(seed)
    return ndtr(-rng.normal(4.0 * (rng.random((nodes, size)) < 0.01)))


def _most_sent(results: Sequence[Result]) -> tuple[int, int]:
    """Return the most message bytes of any node, and the most rounds, over these runs."""
    sent = max(n.message_bytes_up + n.message_bytes_down for r in results for n in r.nodes)
    return sent, max(result.rounds for result in results)


def _within_target(work: str, results: Sequence[Result]) -> Figure:
    sent, rounds = _most_sent(results)
    measured = f"{sent:,} bytes in {rounds} rounds"
    return Figure(work, measured, "700 in 8 rounds", sent <= 700 and rounds <= 8)


def p_value_sites(folder: Path) -> Iterator[Figure]:
    paths = saved(folder, SITES, SIZE, _draw)
    pooled = np.concatenate([np.load(path) for path in paths])

    def scipy() -> Any:
        return np.flatnonzero(false_discovery_control(pooled) <= 0.1)

    sites = {path.stem: [path, "--allow", "probe", *_READING] for path in paths}
    with consortium(folder, sites) as (client, _):
        results = [client.run()]
        theirs, ours = side_by_side(scipy, lambda: results.append(client.run()), repeats=9)
        adjusted = [client.run(adjust=adjust) for adjust in ("by", "storey")]
        with_q_values = client.run(q_values=True)
    written = [folder / f"{path.stem}-results/{results[-1].run_id}.csv" for path in paths]
    selected = scipy().tolist()
    assert pooled_places(paths, written) == selected
    work = f"10 joined sites of 10^6 p-values write {len(selected):,} discoveries, against scipy"
    yield faster(10, work, ours, theirs)
    yield _within_target("its message bytes a site", results)
    yield _within_target("the same with --adjust by or storey, the worse", adjusted)
    yield Figure(
        "the same with --q-values", "{:,} bytes in {} rounds".format(*_most_sent([with_q_values]))
    )
    others = [run(_draw(SITES, SIZE, seed), method="exact-bh") for seed in range(1, 11)]
    yield _within_target("the worst of 10 other seeds, on local arrays", others)


def p_value_memory(folder: Path) -> Iterator[Figure]:
    work = "a node of 10^7 p-values from .npy, with --out and --q-values, above an idle node"
    yield bytes_a_value(folder, work, _draw, _READING, [{}, {"q_values": True}])
    yield growth_at_the_center(folder, "exact-bh", _draw, *_READING)
