"""Secure sums against plain ones, on sites that dial a center over TLS."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

import starfdr
from benchmarks.crowd import serve_for_ever
from benchmarks.harness import Figure, Server, saved, serving, side_by_side, started
from starfdr.certificates import folders
from starfdr_common.identity.parties import CENTER, Party, credential_in
from starfdr_common.secure.cohort import Cohort, Seat


def _serve(folder: str, center: str, *names: str) -> None:
    """These sites, in this process."""
    home = Path(folder)
    sites = (
        {"config": home / f"{n}.toml", "certs": home / f"node-{n}", "out": home / n} for n in names
    )
    serve_for_ever(center, sites)


@contextmanager
def _cohort(
    folder: Path, nodes: int, size: int, processes: int = 1
) -> Iterator[tuple[starfdr.Client, Server]]:
    """Each site serves its file twice: as the dataset `plain`, and as `masked`."""
    (home := folder / f"{nodes}-{size}").mkdir()
    files = {f"site-{number}": path for number, path in enumerate(saved(home, nodes, size))}
    folders.issue(home, [CENTER, Party("client", "ana"), *(Party("node", name) for name in files)])
    keys = {n: credential_in((home / f"node-{n}/cert.pem").read_bytes()).key for n in files}
    cohort = Cohort("masked", (Seat(name, key, size) for name, key in keys.items()))
    for name, path in files.items():
        tables = [f"[dataset.{dataset}]\nfile = '{path}'\n" for dataset in ("plain", "masked")]
        (home / f"{name}.toml").write_text("".join(tables) + f"cohort = '{cohort.fingerprint}'\n")
    with ExitStack() as stack:
        words = ["center", "--expect", nodes, "--certs", home / "center", "--state", home / "state"]
        (center,) = stack.enter_context(serving(words))
        for first in range(processes):
            own = list(files)[first::processes]
            stack.enter_context(
                started([sys.executable, "-m", __name__, home, center.address, *own])
            )
        yield starfdr.connect(center.address, certs=home / "client-ana"), center


def most_bytes(result: starfdr.Result) -> int:
    return max(node.message_bytes_up + node.message_bytes_down for node in result.nodes)


def masked_cost(folder: Path) -> Iterator[Figure]:
    """A small alpha keeps the writing of discoveries from hiding the masks."""
    with _cohort(folder, 10, 10**6, processes=10) as (client, _):
        first, later = (client.run(dataset="masked") for _ in range(2))
        assert later.secure_sum and later.thresholds == client.run(dataset="plain").thresholds
        for alpha, repeats in ((0.1, 5), (0.001, 41)):
            works = (partial(client.run, dataset=name, alpha=alpha) for name in ("masked", "plain"))
            masked, plain = side_by_side(*works, repeats=repeats)
            yield Figure(
                f"masked exact-bc at alpha {alpha} on 10 sites of 10^6, against plain",
                f"{masked:.3f} s against {plain:.3f} s: {masked / plain:.2f}×",
                "at most 1.5×",
                masked <= 1.5 * plain,
            )
    few = most_bytes(later)
    yield Figure(
        "its message bytes a node at alpha 0.1, and in a node's first run",
        f"{few:,} and {most_bytes(first):,}",
        "5,500",
        most_bytes(first) <= 5500,
    )
    with _cohort(folder, 1000, 1000) as (client, _):
        first, later = (client.run(dataset="masked", timeout=600) for _ in range(2))
        unmasked = client.run(dataset="plain", timeout=600)
    assert later.secure_sum and later.thresholds == unmasked.thresholds
    yield Figure(
        "the bytes at 1,000 sites of 1,000, against those",
        f"{most_bytes(later):,}: {most_bytes(later) / few:.2f}×",
        "at most 2×",
        most_bytes(later) <= 2 * few,
    )
    yield Figure("the same in a node's first run, with the cohort's list", f"{most_bytes(first):,}")
    yield Figure(
        "the time of a later run there, against plain",
        f"{later.seconds:.1f} s against {unmasked.seconds:.1f} s",
    )


def masked_memory(folder: Path) -> Iterator[Figure]:
    """gRPC keeps buffers for each connection, so the target is that no site's answer is kept."""
    few, many, peaks = 10, 50, []
    for nodes in (few, many):
        with _cohort(folder, nodes, 10**6, processes=2) as (client, center):
            client.status()
            idle = center.peak_bytes()
            result = client.run(dataset="masked", method="averaged-bc", timeout=600)
            masked = center.peak_bytes()
            client.run(dataset="plain", method="averaged-bc", timeout=600)  # A peak never falls.
            peaks.append(np.array([idle, masked, center.peak_bytes()]) / 1e6)
    answer, each = result.nodes[0].payload_bits / 8e6, (peaks[1] - peaks[0]) / (many - few)
    shown = [
        f"{more:.0f} MB against {less:.0f} MB: {own:.2f} MB a further site"
        for less, more, own in zip(*peaks, each, strict=True)
    ]
    yield Figure(f"an idle center with {many} sites connected, against {few}", shown[0])
    yield Figure(
        f"its peak in masked averaged-bc on 10^6, where an answer takes {answer:.2f} MB",
        shown[1],
        "under half an answer above the idle center's",
        each[1] - each[0] < answer / 2,
    )
    yield Figure("its peak in plain averaged-bc", shown[2])


if __name__ == "__main__":
    _serve(*sys.argv[1:])
