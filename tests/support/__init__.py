"""What several tests share."""

import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr

import starfdr
from starfdr.keywords import RunKeywords
from starfdr.local_nodes.sources import named_sources
from starfdr.runner import decide
from starfdr.simulation import model
from starfdr_center.methods import METHODS
from starfdr_center.run.stops import StopError
from starfdr_common.kinds.registry import STOPS
from starfdr_common.kinds.signed import SIGNED
from support.tables import clinics

ROOT = Path(__file__).parents[2]
SIGNED_METHODS = {name: method for name, method in METHODS.items() if SIGNED in method.takes}


def run(sources=None, **options):
    """`starfdr.run`, in memory unless told otherwise, with warnings left in the result."""
    return decide(named_sources(sources), RunKeywords(**{"transport": "memory"} | options))


def run_anyway(sources=None, **options):
    """`run`, past any stop. It checks that just the runs which stop state no guarantee."""
    try:
        result = run(sources, **options)
    except StopError as stop:
        result = run(sources, **options | {"accept": STOPS})
        assert stop.code in result.doubts and result.in_doubt and result.guarantee == "none"
        return result
    assert not result.in_doubt or {"assume_symmetric", "equal_noise", "model"} & options.keys()
    return result


@contextmanager
def fails(code, *named):
    """Expect an error with this code, whose message names these sites, flags, rows or values."""
    with pytest.raises(starfdr.StarfdrError) as raised:
        yield raised
    assert raised.value.code == code, raised.value
    for name in named:
        assert name in str(raised.value)


def network(nodes=3, n=300, seed=0, mu=2.5):
    """The paper's model, as {name: statistics}."""
    values, _ = model.draw_network(np.random.default_rng(seed), nodes, n, mu)
    return {f"n{at + 1}": own for at, own in enumerate(values[0])}


def as_p_values(data):
    """Those of a network's statistics, as if their nulls were standard normal."""
    return {name: ndtr(-np.asarray(values)) for name, values in data.items()}


def fit_for(method, data):
    """A network as the kind of data that a method takes."""
    if method in ("joint-knockoffs", "association"):
        return dict(zip(data, clinics(len(data))[0].values(), strict=True))
    if method == "meta-analysis":
        return {name: pl.DataFrame({"z": values}) for name, values in data.items()}
    return data if method in SIGNED_METHODS else as_p_values(data)


def answer(result: starfdr.Result):
    """Everything about a result that must not depend on how the nodes were reached."""
    return {
        "discoveries": result.discoveries,
        "thresholds": result.thresholds,
        "reject": result.reject,
        "log10_p": result.log10_p,
        "nodes": {node.name: node.discoveries for node in result.nodes},
    }


def eventually(check, seconds=60):
    """The first true value of `check()`."""
    deadline = time.monotonic() + seconds
    while not (value := check()):
        assert time.monotonic() < deadline, f"still false after {seconds} seconds"
        time.sleep(0.05)
    return value


def serve_all(source, **more):
    """`starfdr.serve`, for a node that allows all."""
    return starfdr.serve(source, allow="all", **more)
