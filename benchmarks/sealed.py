"""Sealed studies against open ones: their cost, and what the one sum loses."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from fractions import Fraction
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import polars as pl

import starfdr
from benchmarks import effects, jobs, shared
from benchmarks.crowd import serve_for_ever
from benchmarks.harness import Figure, Server, at_most, run, saved, serving, side_by_side, started
from benchmarks.power import rates_in_words
from starfdr.certificates import folders
from starfdr_center.methods import METHODS
from starfdr_center.storage.row_lists import RowLists
from starfdr_common.identity.parties import CENTER, Party
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.kinds.signed import SIGNED
from starfdr_common.kinds.signed.questions.histogram import Histogram
from starfdr_common.kinds.signed.questions.level_counts import LevelCounts
from starfdr_common.kinds.signed.stats.grid import Grid, GridOf
from starfdr_common.methods.plan import Participant
from starfdr_common.stats.bc import Side, Tails, barber_candes, tail_sums
from starfdr_common.stats.ranked import Ranked
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.reader import read

_SECONDS = 600
_MORE_BYTES = 2 * (24 + 24) * 10**6  # Twice one answer and the sum, of up to 3 × 10^6 words.
_REAL: dict[str, tuple[GridOf, dict[str, Any], tuple[str, ...]]] = {
    "height_statistics.txt": ("signed", {"column": "W"}, ("0.1",)),
    "height_res20_statistics.txt": ("signed", {"column": "W"}, ("0.1",)),
    "percolator_output.pout.gz": ("scores", {}, ("0.01", "0.1")),
}


def _seal(analyst: dict[str, Any], sites: Mapping[str, dict[str, Any]], method: str) -> float:
    """Have a study of the dataset `sealed` proposed and approved, and return the seconds taken."""
    started_at = time.monotonic()
    starfdr.propose("sealed", method=method, **analyst)
    codes = {name: starfdr.site_code(site["certs"]) for name, site in sites.items()}
    with redirect_stdout(None):
        for site in sites.values():
            study = starfdr.approve("sealed", yes=True, partner=codes, **site)
    assert study.sealed, study.problem
    return time.monotonic() - started_at


@contextmanager
def _study(
    folder: Path, paths: Sequence[Path], method: str
) -> Iterator[tuple[starfdr.Client, Server, float]]:
    """Seal a study of these files, and yield a client, the center, and the seconds that took."""
    for path in paths:
        (folder / f"{path.stem}.toml").write_text(f"[dataset.sealed]\nfile = '{path}'\n")
    configs = {path.stem: ["--config", folder / f"{path.stem}.toml"] for path in paths}
    sites = {name: {"certs": folder / name, "out": folder / f"{name}-results"} for name in configs}
    with jobs.consortium(folder, configs) as parties:
        yield *parties, _seal({"certs": folder / "ana"}, sites, method)


def _serve(folder: str, center: str, *names: str) -> None:
    """Serve the named sites in this process."""
    home = Path(folder)
    sites = (
        {"config": home / f"{n}.toml", "certs": home / f"node-{n}", "out": home / n} for n in names
    )
    serve_for_ever(center, sites)


@contextmanager
def _crowd(
    folder: Path, sites: int, size: int, method: str, processes: int = 2
) -> Iterator[tuple[starfdr.Client, Server]]:
    """Yield the client and center of a sealed study with too many sites for a process each."""
    (home := folder / f"{sites}-{size}").mkdir()
    files = {f"site-{number}": path for number, path in enumerate(saved(home, sites, size))}
    folders.issue(home, [CENTER, Party("client", "ana"), *(Party("node", name) for name in files)])

    for name, path in files.items():
        (home / f"{name}.toml").write_text(f"[dataset.sealed]\nfile = '{path}'\n")
    words = ["center", "--expect", sites, "--certs", home / "center", "--state", home / "state"]
    with (
        serving(words) as (center,),
        starfdr.connect(center.address, certs=home / "client-ana") as client,
        ExitStack() as nodes,
    ):
        for first in range(processes):
            arguments = [home, center.address, *list(files)[first::processes]]
            nodes.enter_context(started([sys.executable, "-m", __name__, *arguments]))
        deadline = time.monotonic() + _SECONDS
        while sum(node.healthy for node in client.status(timeout=_SECONDS)) < sites:
            assert time.monotonic() < deadline, "some sites are not connected"
            time.sleep(0.2)
        where: dict[str, Any] = {"center": center.address}
        operators = {n: where | {"certs": home / f"node-{n}", "out": home / n} for n in files}
        _seal(where | {"certs": home / "client-ana"}, operators, method)
        yield client, center


def _most_bytes(result: starfdr.Result) -> int:
    return max(node.message_bytes_up + node.message_bytes_down for node in result.nodes)


def _written(folder: Path, result: starfdr.Result) -> list[Path]:
    return [folder / f"{node.name}-results/{result.run_id}.csv" for node in result.nodes]


class _Job:
    """A run that lasts until every site has its file. A sealed site writes after it confirms."""

    def __init__(self, folder: Path, client: starfdr.Client, **options: Any) -> None:
        self._folder, self._run = folder, partial(client.run, timeout=_SECONDS, **options)
        self.results: list[starfdr.Result] = []

    def __call__(self) -> starfdr.Result:
        with warnings.catch_warnings(action="ignore", category=starfdr.StarfdrWarning):
            self.results.append(result := self._run())
        deadline = time.monotonic() + _SECONDS
        for path in _written(self._folder, result):
            while not path.exists():
                assert time.monotonic() < deadline, f"{path} is not written"
                time.sleep(0.002)
        return result


def _load() -> Figure:
    return Figure("the load average, over the last minute", f"{os.getloadavg()[0]:.1f}")


def _kept(sealed: int | None, plain: int | None) -> str:
    assert sealed is not None and plain
    return f"{sealed:,} of {plain:,}: {sealed / plain:.1%}"


def sealed_cost(folder: Path) -> Iterator[Figure]:
    """Compare a sealed run with an open one, in time, bytes and discoveries.

    The open run uses the same files at other nodes, since a sealed node answers nothing else.
    """
    paths = saved(folder, jobs.SITES, jobs.SIZE)
    open_sites = {path.stem: [path, "--allow", "probe"] for path in paths}
    (apart := folder / "open").mkdir()
    with (
        _study(folder, paths, "exact-bc") as (client, _, _),
        jobs.consortium(apart, open_sites) as (open_client, _),
    ):
        sealed, plain = _Job(folder, client, dataset="sealed"), _Job(apart, open_client)
        times = side_by_side(sealed, plain, repeats=21)
    (first, *later), exact = sealed.results, plain.results[-1]
    ours = jobs.pooled_places(paths, _written(folder, later[-1]))
    theirs = jobs.pooled_places(paths, _written(apart, exact))
    assert first.seal and not exact.seal and {*ours} <= {*theirs}
    assert (len(ours), len(theirs)) == (first.discoveries, exact.discoveries)
    work = "sealed exact-bc on 10 sites of 10^6, until all have written, against open"
    yield at_most(1.2, work, *times)
    yield _load()
    # The opening and the broadcast of the decision ask nothing.
    rounds = max(result.rounds for result in sealed.results) - 2
    yield Figure("its rounds of questions", f"{rounds}; open {exact.rounds - 2}", "1", rounds == 1)
    most = max(map(_most_bytes, later))
    measured = f"{most:,}; in its first run {_most_bytes(first):,}; open {_most_bytes(exact):,}"
    yield Figure("its message bytes a site, both ways", measured, "6,000", most <= 6000)
    is_met = len(ours) >= 0.94 * len(theirs)
    yield Figure("the discoveries that it keeps", _kept(len(ours), len(theirs)), "94%", is_met)
    if real := os.environ.get("STARFDR_REAL_DATA"):
        yield from _on_real_data(Path(real))


def masked_cost(folder: Path, many: int = 1000) -> Iterator[Figure]:
    """Compare a site's bytes among many sites and few. It masks with 32 neighbours at most."""
    runs = []
    for sites, size in ((jobs.SITES, jobs.SIZE), (many, 1000)):
        with _crowd(folder, sites, size, "exact-bc") as (client, _):
            runs.append([client.run(dataset="sealed", timeout=_SECONDS) for _ in range(2)])
    (_, with_few), (first, later) = runs
    assert later.seal and len(later.nodes) == many and later.discoveries == first.discoveries
    few, most = _most_bytes(with_few), _most_bytes(later)
    yield Figure(
        f"a sealed site's message bytes at {many:,} sites of 1,000, against 10 sites of 10^6",
        f"{most:,} against {few:,}: {most / few:.2f}×",
        "at most 2×",
        most <= 2 * few,
    )
    yield Figure("the same in its first run, with the list of sites", f"{_most_bytes(first):,}")
    yield Figure("the center's time for a later run there", f"{later.seconds:.1f} s")


def masked_memory(folder: Path) -> Iterator[Figure]:
    """Check that the center keeps no site's answer, beyond gRPC's buffers for each connection.

    It runs replicated-bc, since the fit of meta-bc grows with the distinct rows of the sum, and
    would hide the difference.
    """
    few, many, size, peaks = 10, 50, 130_000, []
    for sites in (few, many):
        with _crowd(folder, sites, size, "replicated-bc") as (client, center):
            idle = center.reset_peak()
            result = client.run(dataset="sealed", method="replicated-bc", timeout=_SECONDS)
            peaks.append(np.array([idle, center.peak_bytes()]) / 1e6)
    answer, growth = result.nodes[0].payload_bits / 8e6, (peaks[1] - peaks[0]) / (many - few)
    shown = [
        f"{more:.0f} MB against {less:.0f} MB: {per_site:.2f} MB a further site"
        for less, more, per_site in zip(*peaks, growth, strict=True)
    ]
    yield Figure(f"an idle center with {many} sites connected, against {few}", shown[0])
    yield Figure(
        f"its peak in sealed replicated-bc on {size:,}, where an answer takes {answer:.2f} MB",
        shown[1],
        "under half an answer above the idle center's",
        growth[1] - growth[0] < answer / 2,
    )


def _statistics(values: Any) -> Statistics:
    return Statistics(values, Ranked(values))


def _on_real_data(folder: Path) -> Iterator[Figure]:
    """Count the discoveries that the default grid keeps on real data.

    The sum does not depend on how the rows are split among sites, so they are not split.
    """
    for name, (of, reading, alphas) in _REAL.items():
        (dataset,) = read(folder / name, ReadOptions(**reading))
        grid = Grid(of, 16, -20, 12)
        counts = Histogram(grid).counts(_statistics(dataset.values))
        tails = Tails(grid.points, *tail_sums(counts))
        for alpha in alphas:
            sealed = barber_candes(tails, [Side(1, Fraction(alpha))]).discoveries
            plain = run(folder / name, alpha=float(alpha), **reading).discoveries
            yield Figure(f"those kept of {name} at alpha {alpha}", _kept(sealed, plain))


def _from_counts(values: Any, method: str, **options: Any) -> Any:
    """Return what a center selects from the sum. Masks cancel exactly, so they are left out."""
    question, chosen = LevelCounts(), METHODS[method]
    assert chosen.from_sum
    total = sum(question.counts(_statistics(row)) for row in values)
    nodes = [Participant(str(at), at, SIGNED, pb.OpenResponse()) for at in range(len(values))]
    plan = chosen.plan(method=chosen, nodes=nodes, lists=RowLists(), **options)
    network: Any = SimpleNamespace(total=lambda: total)
    cuts = chosen.from_sum.decide(network, plan).rules[0].cuts
    return [place for places in cuts.values() for place in places]


def masked_power(folder: Path) -> Iterator[Figure]:
    """Compare each method's power from a masked sum with its power from open answers."""
    networks = shared.META_NETWORKS | shared.REPLICATED_NETWORKS
    for name, (draw, signals, options, _) in networks.items():
        masked = shared.rates(draw, signals, _from_counts, **options)
        plain = shared.rates(draw, signals, **options)
        gains = masked[1] - plain[1]
        figure = Figure(
            f"masked {options['method']}'s power: {name}",
            f"{rates_in_words(*masked)}. Unmasked: {rates_in_words(*plain)}. "
            f"Difference: {gains.mean():+.3f} ± {gains.std() / np.sqrt(len(gains)):.4f}",
        )
        if name in (shared.ALIKE, shared.AT_FEW):
            figure = figure._replace(target="within 0.02", met=bool(abs(gains.mean()) <= 0.02))
        yield figure


def _watched(center: Server, job: Callable[[], object], seen: list[tuple[int, int]]) -> None:
    """Do the job, and append the center's resident bytes before it and their peak to `seen`."""
    before = center.reset_peak()
    job()
    seen.append((before, center.peak_bytes()))


def _peaks_in_words(sealed: Sequence[tuple[int, int]], plain: Sequence[tuple[int, int]]) -> str:
    ours, theirs = (max(peak for _, peak in seen) / 1e6 for seen in (sealed, plain))
    return f"{ours:.0f} MB; open {theirs:.0f} MB"


def sealed_effects(folder: Path) -> Iterator[Figure]:
    """Compare a sealed meta-analysis with an open one, each at its own center.

    No row is missing, so both test the same list.
    """
    paths = effects.studies(folder, effects.SIZE, missing=0)
    (apart := folder / "open").mkdir()
    found, expected = folder / "found.csv", apart / "found.csv"
    ours: list[tuple[int, int]] = []
    theirs: list[tuple[int, int]] = []
    with (
        _study(folder, paths, "meta-analysis") as (client, center, sealing),
        jobs.consortium(apart, effects.open_sites(paths)) as (open_client, open_center),
    ):
        sealed = _Job(folder, client, dataset="sealed", alpha=effects.ALPHA, output=found)
        plain = _Job(apart, open_client, alpha=effects.ALPHA, output=expected)
        times = side_by_side(
            partial(_watched, center, sealed, ours), partial(_watched, open_center, plain, theirs)
        )
    firsts, last, exact = (
        (sealed.results[0], plain.results[0]),
        sealed.results[-1],
        plain.results[-1],
    )
    assert last.seal and last.hypotheses == exact.hypotheses == effects.SIZE
    work = "sealed meta-analysis on 5 sites of 10^6, later runs with --output, against open"
    yield at_most(3, work, *times)
    yield _load()
    ids, open_ids = (pl.read_csv(path)["id"].to_list() for path in (found, expected))
    common = len({*ids} & {*open_ids}) / len({*ids} | {*open_ids})
    measured = f"{len(ids):,} against {len(open_ids):,}; {common:.1%} of all are in both"
    yield Figure("its discoveries", measured, "98%", common >= 0.98)
    most = max(map(_most_bytes, sealed.results))
    measured = f"{most / 1e6:.1f} MB; open {_most_bytes(exact) / 1e6:.1f} MB"
    yield Figure("its message bytes a site, both ways, in any run", measured, "17 MB", most <= 17e6)
    listed = max(path.stat().st_size for path in folder.glob("hub/studies/*.ids"))
    measured = f"{sealing:.0f} s in all; a site's ids take {listed / 1e6:.1f} MB"
    yield Figure("the proposal and the five approvals, once", measured)
    rises = [peak - before for before, peak in ours[1:]]
    yield Figure(
        "the center's peak above its memory before the run, in the worst later run",
        f"{max(rises) / 1e6:.1f} MB; the least is {min(rises) / 1e6:.1f} MB",
        f"{_MORE_BYTES / 1e6:.0f} MB",
        max(rises) <= _MORE_BYTES,
    )
    yield Figure("the center's peak in later runs", _peaks_in_words(ours[1:], theirs[1:]))
    measured = f"{_peaks_in_words(ours[:1], theirs[:1])}; idle before it {ours[0][0] / 1e6:.0f} MB"
    yield Figure("its peak in the first run, which reads the list", measured)
    measured = f"{firsts[0].seconds:.1f} s; open {firsts[1].seconds:.1f} s"
    yield Figure("that run's time at the center", measured)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
