"""Discoveries travel as columns, and give the very bytes that a loop over their rows gives."""

import csv
import io
import pickle
import re

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from starfdr_common.base import cells
from starfdr_common.results.discoveries import Columns, Discoveries, write_discoveries
from starfdr_common.results.shared_list import serialized
from starfdr_common.v1 import node_pb2 as pb
from support import run

TEXTS = st.one_of(
    st.text('=+-@;,"\t\r\n \x1c\x85\u2003\0.1٣eEaü', max_size=5),
    st.sampled_from(["rs12", "-1.5", "-2e-3", "-1\n", "", "x" * 127, "ü" * 64]),
    st.text(max_size=3),
)
NUMBERS = st.floats(allow_nan=False) | st.floats(-1e-3, 1e-3) | st.floats(1e14, 1e17)


@st.composite
def tables(draw):
    size = draw(st.integers(0, 6))

    def column(of):
        return draw(st.lists(of, min_size=size, max_size=size))

    def texts():
        listed = column(draw(st.sampled_from([TEXTS, st.just("plain")])))
        return pl.Series(listed, dtype=pl.String) if draw(st.booleans()) else listed

    numbered = np.array(column(st.integers(1, 10**9)), dtype=np.int64)
    return Discoveries(
        draw(TEXTS.filter(bool) | st.just("site")),
        texts() if draw(st.booleans()) else numbered,
        np.array(column(NUMBERS)),
        np.array(column(st.sampled_from([1, -1])), dtype=np.int8),
        np.array(column(st.floats(0, 1))) if draw(st.booleans()) else None,
        {name: texts() for name in ["gene", "p"][: draw(st.integers(0, 2))]},
    )


def literal_line(row, with_direction):
    def defused(cell):
        is_risky = cell.lstrip()[:1] in list("=+-@") or cell[:1] in list("\t\r\n")
        is_number = re.fullmatch(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", cell)
        return "'" * bool(is_risky and not is_number) + cell

    row = row if with_direction else row[:3] + row[4:]
    would_split = set(";\t\r") & set("".join(cell for cell in row if isinstance(cell, str)))
    quoting = csv.QUOTE_NONNUMERIC if would_split else csv.QUOTE_MINIMAL
    writer = csv.writer(text := io.StringIO(newline=""), lineterminator="\n", quoting=quoting)
    writer.writerow([defused(cell) if isinstance(cell, str) else cell for cell in row])
    return text.getvalue().encode()


@pytest.fixture(scope="module", params=[0, 10**9], ids=["by column", "by row"])
def either_way(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells, "_ROWS_IF_LOADED", request.param)
        yield


@given(tables(), st.booleans())
def test_the_file_has_the_cells_of_its_rows(either_way, tmp_path_factory, found, two_sided):
    path = tmp_path_factory.getbasetemp() / "columns.csv"
    write_discoveries(path, [found], Columns(two_sided, found.q_values is not None, [*found.kept]))
    lines = b"".join(literal_line(row, two_sided) for row in found.rows([*found.kept]))
    assert path.read_bytes().partition(b"\n")[2] == lines


@given(tables(), st.booleans())
def test_a_shared_list_has_protobufs_own_bytes(either_way, found, with_values):
    is_graded = with_values and found.q_values is not None
    kept = {name: cells.as_list(own) for name, own in found.kept.items()}
    message = pb.Discoveries(
        ids=cells.as_list(found.ids),
        statistics=found.statistics.tolist() if with_values else [],
        signs=found.signs.tolist(),
        kept=[pb.Discoveries.Column(name=name, cells=own) for name, own in kept.items()],
        q_values=found.q_values.tolist() if is_graded else [],
    )
    assert serialized(found, with_values=with_values) == message.SerializeToString()


def test_numbers_of_every_size_are_written_as_python_writes_them(tmp_path):
    rng, size = np.random.default_rng(0), 150_000
    values = rng.normal(size=size) * 10.0 ** rng.integers(-12, 22, size)
    values[::3] = values[::3].round(2)
    found = Discoveries("a", np.arange(size), values, np.ones(size, np.int8), None, {})
    write_discoveries(tmp_path / "found.csv", [found], Columns(False, False, []))
    lines = (tmp_path / "found.csv").read_text().splitlines()[1:]
    assert lines == [f"a,{at},{value!r}" for at, value in enumerate(values.tolist())]


def test_a_result_gives_lists_and_is_pickled_without_polars():
    table = pl.DataFrame({"id": ["a", "b"], "W": [2, 1], "gene": ["A", None]})
    result = run([table], keep="gene", alpha=0.5)
    pickled = pickle.dumps(result)
    assert b"polars" not in pickled
    for node in (result.nodes[0], pickle.loads(pickled).nodes[0]):
        assert (node.ids, node.kept) == (["a", "b"], {"gene": ["A", ""]})
        assert type(node.ids) is type(node.kept["gene"]) is list
