"""Tables of pyarrow, and lazy frames."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import starfdr
from support import network, run, serve_all

VALUES = network(1)["n1"]
COLUMNS = {"id": [f"g{n}" for n in range(len(VALUES))], "W": VALUES}
EXPECTED = run(pl.DataFrame(COLUMNS)).nodes[0].ids
TABLES = {
    "table": lambda: pa.table(COLUMNS),
    "batch": lambda: pa.record_batch(COLUMNS),
    "reader": lambda: pa.table(COLUMNS).to_reader(50),
    "lazy": lambda: pl.LazyFrame(COLUMNS),
    "indexed": lambda: pa.table(pd.DataFrame(COLUMNS).set_index("id").rename_axis(None)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("wrap", [lambda t: t, lambda t: [t], lambda t: {"a": t}])
def test_a_table_gives_what_the_same_frame_gives(kind, wrap):
    assert EXPECTED and run(wrap(TABLES[kind]())).nodes[0].ids == EXPECTED


@pytest.mark.parametrize("kind", TABLES)
def test_a_node_serves_it(kind):
    with serve_all(TABLES[kind]()) as node:
        assert run(node=node.address).discoveries == len(EXPECTED)


def test_a_column_of_arrow_is_a_list_of_statistics():
    assert run([pa.chunked_array([VALUES[:9], VALUES[9:]])]).discoveries == len(EXPECTED)


def test_a_lazy_frame_that_fails_or_an_unknown_table_is_named(tmp_path):
    class Foreign:
        columns = ("W",)

    broken = {
        "cannot be read.*V": pl.LazyFrame(COLUMNS).select("V"),
        "cannot be read.*No such file": pl.scan_csv(tmp_path / "nothing.csv"),
        "a Foreign.*pandas, polars or pyarrow": Foreign(),
    }
    for said, table in broken.items():
        with pytest.raises(starfdr.InputError, match=f"Node '1'.*{said}"):
            run([table])


@pytest.mark.parametrize("make", [*TABLES.values(), lambda: pd.DataFrame(COLUMNS), lambda: 7])
def test_a_table_is_no_list_of_hypotheses(make):
    with pytest.raises(starfdr.InputError, match=r"hypotheses: it is a.*one list of ids"):
        run([pl.DataFrame(COLUMNS)], method="averaged-bc", hypotheses=make())


@pytest.mark.parametrize("kind", [pd.Series, pl.Series, pa.array, iter])
def test_a_column_is_one(kind):
    def found(**more):
        return run([pl.DataFrame(COLUMNS)], method="averaged-bc", **more).ids

    assert found(hypotheses=kind(COLUMNS["id"])) == found() != []
