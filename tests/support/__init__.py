"""What several tests share."""

import time
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import ndtr

import starfdr
from starfdr.deciding import decide
from starfdr.hosting.sources import named_sources
from starfdr.keywords import RunKeywords
from starfdr.simulation import model
from starfdr_center.methods import METHODS
from starfdr_common.protocol.kinds import SIGNED
from support.tables import clinics

ROOT = Path(__file__).parents[2]
SIGNED_METHODS = {name: method for name, method in METHODS.items() if SIGNED in method.takes}


def run(sources=None, **options):
    """`starfdr.run`, in memory unless told otherwise, with warnings left in the result."""
    return decide(named_sources(sources), RunKeywords(**{"transport": "memory"} | options))


def network(nodes=3, n=300, seed=0, mu=2.5):
    """The paper's model, as {name: statistics}."""
    values, _ = model.draw_network(np.random.default_rng(seed), nodes, n, mu)
    return {f"n{at + 1}": own for at, own in enumerate(values[0])}


def as_p_values(data):
    """Those of a network's statistics, as if their nulls were standard normal."""
    return {name: ndtr(-np.asarray(values)) for name, values in data.items()}


def fit_for(method, data):
    """A network as the kind of data that a method takes."""
    if method == "joint-knockoffs":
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
