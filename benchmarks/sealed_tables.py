"""The FDR and the power of a sealed joint-knockoffs, against the open one on the same tables."""

from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import polars as pl

from benchmarks.harness import Figure, run
from starfdr.simulation.tables import draw_tables
from starfdr_center.methods import METHODS
from starfdr_center.storage.row_lists import RowLists
from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.signed.messages_pb2 import OWN_KNOCKOFFS_UNSPECIFIED
from starfdr_common.kinds.subjects import TABLE
from starfdr_common.kinds.subjects.dataset import SubjectsDataset
from starfdr_common.kinds.subjects.questions.sums import ProductSums
from starfdr_common.kinds.subjects.stats.products import Products
from starfdr_common.methods.plan import Participant
from starfdr_common.v1 import node_pb2 as pb

_ALPHA, _TRIALS, _SITES, _ROWS, _FEATURES = 0.1, 400, 5, 200, 80
Draw = Callable[[np.random.Generator], tuple[list[Floats], Bools]]


def _alike(rng: np.random.Generator) -> tuple[list[Floats], Bools]:
    return draw_tables(rng, _SITES, _ROWS)


def _unequal(rng: np.random.Generator) -> tuple[list[Floats], Bools]:
    """At one site the noise has four times the spread, and a third of the features three times."""
    tables, matters = _alike(rng)
    coefficients = matters * rng.choice([-4.5, 4.5], _FEATURES) / np.sqrt(_SITES * _ROWS)
    tables[0][:, :-1] *= rng.choice([1, 1, 3], _FEATURES)
    for site, table in enumerate(tables):
        table[:, -1] = table[:, :-1] @ coefficients + rng.normal(0, 1 if site else 4, _ROWS)
    return tables, matters


def _sealed(tables: list[Floats], rng: np.random.Generator, *, weighted: bool = True) -> list[str]:
    """Return what a center selects from the sum. Masks cancel exactly, so they are left out."""
    question, method = ProductSums(noise=True, weighted=weighted), METHODS["joint-knockoffs"]
    names, each = tuple(str(at + 1) for at in range(_FEATURES)), []
    for table in tables:
        centred = table - table.mean(axis=0)
        products = Products(names, centred.T @ centred, _ROWS, _ROWS - 1, outcome="y")
        dataset = SubjectsDataset(
            np.zeros(_FEATURES),
            pl.Series(names),
            cells=table.size,
            how_drawn=OWN_KNOCKOFFS_UNSPECIFIED,
            products=products,
        )
        listed = question.align(DatasetVersion(dataset), "")
        each.append(question.numbers(listed, rng.bytes(32), _SITES))
    opened = pb.OpenResponse(size=_FEATURES, offer=pb.MaskOffer(facts=question.list_facts(listed)))
    nodes = [Participant(str(at), at, TABLE, opened) for at in range(_SITES)]
    pooled = question.pooled(np.sum(each, axis=0), _SITES, _SITES * _FEATURES)
    network: Any = SimpleNamespace(question=question, total=lambda: pooled)
    plan = method.plan(method=method, nodes=nodes, lists=RowLists(), alternative="two-sided")
    assert method.from_sum
    shared = method.from_sum.decide(network, plan).shared
    assert shared is not None
    return list(shared.columns["id"])


def _open(tables: list[Floats], rng: np.random.Generator) -> list[str]:
    options = {"alpha": _ALPHA, "transport": "memory", "accept": "other-scale"}
    return run(tables, outcome=_FEATURES + 1, **options).ids or []


def _rates(draw: Draw, select: Callable[..., list[str]], **options: Any) -> tuple[Floats, Floats]:
    """Return each trial's false discovery proportion and its power."""
    draws, secrets, rates = np.random.default_rng(0), np.random.default_rng(1), []
    for _ in range(_TRIALS):
        tables, matters = draw(draws)
        ids = select(tables, secrets, **options)
        true = sum(matters[int(name) - 1] for name in ids)
        rates.append([(len(ids) - true) / max(len(ids), 1), true / matters.sum()])
    false, power = np.transpose(rates)
    return false, power


def _in_words(false: Floats, power: Floats) -> str:
    return f"power {power.mean():.3f}, FDR {false.mean():.3f} ± {false.std() / _TRIALS**0.5:.3f}"


def sealed_table_power(folder: Path) -> Iterator[Figure]:
    for name, draw in {"alike": _alike, "one four times as noisy": _unequal}.items():
        sealed, plain = _rates(draw, _sealed), _rates(draw, _open)
        loss = plain[1] - sealed[1]
        yield Figure(
            f"sealed joint-knockoffs, {_SITES} sites of {_ROWS}, {name}",
            f"{_in_words(*sealed)}. Open: {_in_words(*plain)}. It loses {loss.mean():.3f} ± "
            f"{loss.std() / _TRIALS**0.5:.3f}",
            f"FDR {_ALPHA}, and a loss of at most 0.08",
            bool(sealed[0].mean() <= _ALPHA and loss.mean() <= 0.08),
        )
    yield Figure(
        "the same with --equal-noise", _in_words(*_rates(_unequal, _sealed, weighted=False))
    )
