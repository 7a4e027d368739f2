"""A result is plain data: it pickles, and its warnings have codes."""

import copy
import json
import pickle
import subprocess
import sys
from dataclasses import FrozenInstanceError, asdict, replace

import numpy as np
import pandas as pd
import pytest

from starfdr_common.results.summary import Summary
from support import SIGNED_METHODS, network, run, run_anyway

FRAMES = {
    name: pd.DataFrame({"id": [f"g{n}" for n in range(len(w))], "W": w, "gene": "abc"})
    for name, w in network(6, 200).items()
}


def everything(result):
    own = [
        [n.ids, n.kept, *map(list, (n.selected, n.statistics, n.directions))] for n in result.nodes
    ]
    return result.to_dict(), result.ids, list(result.rows()), own, repr(result)


@pytest.mark.parametrize("method", SIGNED_METHODS)
@pytest.mark.parametrize("data", ["arrays", "frames"])
def test_a_result_pickles_whole(method, data):
    sources, options = (FRAMES, {"keep": "gene"}) if data == "frames" else (network(6, 200), {})
    result = run(sources, method=method, alpha=0.3, **options)
    assert result.discoveries or result.reject
    for again in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert again == result and everything(again) == everything(result)


def test_a_pickled_result_holds_no_statistic_but_the_discoveries():
    values = np.r_[np.random.default_rng(0).normal(size=100_000), np.arange(50.0, 80)]
    assert len(pickle.dumps(run([values]))) < values.nbytes / 20


def test_a_result_that_was_pickled_still_writes_its_report(tmp_path):
    pickle.loads(pickle.dumps(run(network()))).write_report(tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text()
    assert "Is the assumption plausible?" in page and "data:image/svg+xml" in page


def test_every_part_is_frozen_and_the_nodes_make_a_flat_table():
    result = run(network())
    parts = {"alpha": result, "size": result.nodes[0], "step": result.round_costs[0]}
    for name, part in (parts | {"chosen": result.curves[0]}).items():
        with pytest.raises(FrozenInstanceError):
            setattr(part, name, 0)
    assert set(pd.DataFrame(result.nodes)) == set(result.to_dict()["nodes"][0])
    assert json.loads(json.dumps(asdict(result)))["warnings"] == []


def test_a_warning_is_data_with_a_code():
    stored = run_anyway({"a": range(1, 30), "b": [-1, 1]}, cutoff=0.3).to_dict()
    assert stored["notices"] == [
        {"code": "no-negatives", "nodes": ["a"], "facts": {}},
        {"code": "no-effect", "nodes": [], "facts": {"flag": "--cutoff", "method": "exact-bc"}},
    ]
    assert stored["warnings"][1] == "--cutoff has no effect on exact-bc."
    assert Summary.from_dict(json.loads(json.dumps(stored))).to_dict() == stored


@pytest.mark.parametrize("later", [{"code": "new"}, {"facts": {"renamed": "--cutoff"}}])
def test_a_later_releases_warning_keeps_its_own_words(later):
    stored = run(network(), cutoff=0.3).to_dict()
    stored["notices"][0] |= later
    stored["warnings"] = ["Something new."]
    assert Summary.from_dict(stored).warnings == ["Something new."]


def test_a_changed_copy_of_a_node_keeps_its_discoveries():
    (node,) = run([range(1, 13)]).nodes
    assert replace(node, name="b").selected.tolist() == list(range(12))


def test_a_run_on_arrays_loads_no_library_for_tables_or_pictures():
    program = (
        "import sys, starfdr; starfdr.run([[5, 4, 3, 2, -1]], alpha=0.5, transport='memory');"
        "print(*{'numpy', 'polars', 'matplotlib', 'scipy'} & sys.modules.keys())"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["numpy"]
