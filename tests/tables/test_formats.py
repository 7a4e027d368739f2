"""Binary files, data in memory, the limits, and `starfdr inspect`."""

import gzip
import os
import pickle

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from starfdr import InputError
from starfdr_common.base import limits
from starfdr_common.kinds.registry import ReadOptions
from starfdr_node.reader import read, read_hypotheses
from support import fails, run, run_anyway, serve_all
from support.processes import cli, cli_json

IDS, VALUES = ["007", "7", "c"], [1.5, -0.25, 0]


def load(data, **options):
    (dataset,) = read(data, ReadOptions(**options))
    return dataset.values.tolist(), None if dataset.ids is None else dataset.ids.to_list()


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("dtype", ["<f8", ">f8", "f4", "f2"])
@pytest.mark.parametrize("shape", [(3,), (3, 1)])
def test_npy(tmp_path, dtype, shape):
    np.save(tmp_path / "w.npy", np.array(VALUES, dtype).reshape(shape))
    (tmp_path / "zipped").write_bytes(gzip.compress((tmp_path / "w.npy").read_bytes()))
    assert load(tmp_path / "w.npy") == load(tmp_path / "zipped") == (VALUES, None)


def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    np.save(tmp_path / "w.npy", np.array([Trap()]))
    (tmp_path / "w.pkl").write_bytes(pickle.dumps(Trap()))
    for name in ("w.npy", "w.pkl"):
        with pytest.raises(InputError, match="pickle"):
            load(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_parquet_and_xlsx(tmp_path):
    pl.DataFrame({"id": IDS, "n": [1, 2, 3], "W": VALUES}).write_parquet(tmp_path / "p")
    rows = [["Results"], [], ["id", "W"], *zip(IDS, VALUES, strict=True)]
    assert load(tmp_path / "p") == load(workbook(tmp_path / "x", data=rows)) == (VALUES, IDS)


@pytest.mark.parametrize("kind", ["parquet", "feather"])
@pytest.mark.parametrize(
    ("index", "ids"),
    [
        (pd.RangeIndex(30, 0, -10), ["30", "20", "10"]),
        (pd.RangeIndex(3, name="gene"), ["0", "1", "2"]),
        (pd.Index(IDS), IDS),
        (pd.RangeIndex(3), None),
    ],
)
def test_pandas_row_labels_survive_a_columnar_file(tmp_path, kind, index, ids):
    getattr(pd.DataFrame({"W": VALUES}, index=index), f"to_{kind}")(tmp_path / "w")
    assert load(tmp_path / "w") == (VALUES, ids)


def test_a_reordered_copy_of_a_frame_is_matched_with_the_frame(tmp_path):
    frame = pd.DataFrame({"W": np.r_[np.arange(1.0, 13), -np.arange(1, 13) / 20]})
    frame.to_parquet(tmp_path / "a")
    frame[::-1].to_parquet(tmp_path / "b")
    result = run([tmp_path / "a", tmp_path / "b"], method="averaged-bc")
    assert result.ids == [str(n) for n in range(12)]


def test_a_default_index_meets_an_agreed_list_of_pandas_labels(tmp_path):
    pd.DataFrame({"W": [5.0, 0, 6, 7]}).to_parquet(path := tmp_path / "a")
    options = {"method": "averaged-bc", "alpha": 0.5, "hypotheses": range(4)}
    with serve_all(path, hypotheses=range(4)) as node:
        assert run(node=node.address, **options).ids == run(path, **options).ids == ["0", "2", "3"]
    unclear = run_anyway(path, **options | {"hypotheses": range(1, 5)})
    assert unclear.ids == ["1", "3", "4"] and "pandas counts them from 0" in unclear.warnings[0]


@pytest.mark.parametrize("dtype", ["uint64", "UInt64", "Int64", "category"])
def test_large_integer_ids_keep_every_digit(dtype):
    numbers = [2**53 + 1, 2**53 + 2, 2**64 - 1 if "u" in dtype.lower() else 7]
    ids = pd.Series(numbers).astype(dtype)
    expected = VALUES, list(map(str, numbers))
    assert load(pd.DataFrame({"id": ids, "W": VALUES})) == expected
    assert load(pd.Series(VALUES, index=pd.Index(ids))) == expected


def test_a_missing_integer_id_leaves_the_others_whole():
    ids = pd.array([2**53 + 1, None, 7], dtype="Int64")
    assert load(pd.DataFrame({"id": ids, "W": VALUES}))[1] == [str(2**53 + 1), "", "7"]


def test_formulas_count_only_once_they_are_calculated(tmp_path):
    for name, results in {"fresh": (0, 0), "calculated": (2, -4)}.items():
        with xlsxwriter.Workbook(tmp_path / name) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["x", "W"])
            for row, (x, result) in enumerate(zip((1, -2), results, strict=True), 1):
                sheet.write_number(row, 0, x)
                sheet.write_formula(row, 1, f"=2*A{row + 1}", None, result)
    blank = workbook(tmp_path / "blank", data=[["x", "W"], [1, "=2*A2"], [-2, "=2*A3"]])
    assert load(tmp_path / "calculated") == ([2, -4], None)
    for path in (tmp_path / "fresh", blank):
        assert load(path, column="x") == ([1, -2], None)
        with pytest.raises(InputError, match="formula"):
            load(path)


def test_a_workbook_with_several_sheets_of_numbers_needs_a_choice(tmp_path):
    path = workbook(tmp_path / "w.xlsx", one=[["W"], [1]], two=[["W"], [2]])
    with pytest.raises(InputError, match=r"--sheet.*'one', 'two'"):
        load(path)
    assert load(path, sheet="Two") == ([2], None)


@pytest.mark.parametrize("kind", ["npy", "parquet", "feather", "xlsx"])
def test_a_file_cut_short_is_refused(tmp_path, kind):
    path = tmp_path / f"w.{kind}"
    {
        "npy": lambda: np.save(path, np.arange(50.0)),
        "parquet": lambda: pl.DataFrame({"W": np.arange(50.0)}).write_parquet(path),
        "feather": lambda: pl.DataFrame({"W": np.arange(50.0)}).write_ipc(path),
        "xlsx": lambda: workbook(path, data=[[n] for n in range(50)]),
    }[kind]()
    whole = path.read_bytes()
    for length in (20, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"cut short|no whole"):
            load(path)


def test_series_and_frames_lend_their_labels_as_ids():
    assert load(pd.Series(VALUES, index=IDS)) == (VALUES, IDS)
    assert load(pd.DataFrame({"score": VALUES}, index=IDS)) == (VALUES, IDS)
    assert load(pl.DataFrame({"id": IDS, "W": VALUES})) == (VALUES, IDS)
    assert load(pd.Series([1.5, -0.25, None], dtype="Float64")) == (VALUES, ["0", "1", "2"])
    assert load(pd.Series(VALUES)[::-1]) == (VALUES[::-1], ["2", "1", "0"])
    assert load(np.ma.array([[1, 2], [3, 4]], mask=[[0, 1], [0, 0]]), column=2) == ([0, 4], None)
    assert load(np.ma.array([1.5, -0.25, 9], mask=[0, 0, 1])) == (VALUES, None)


@pytest.mark.parametrize(
    ("data", "said"),
    [
        ([1, np.inf], "row 2"),
        ([1, "x", 2], "row 2"),
        ([1j], "real"),
        ([True], "real"),
        (3.0, "flat"),
    ],
)
def test_bad_data_in_memory_names_its_node(data, said):
    with pytest.raises(InputError, match=f"Node 'b'.*{said}"):
        run({"a": [1], "b": data})


def test_split_by_keeps_the_files_row_numbers_as_ids(tmp_path):
    (tmp_path / "w.csv").write_text("site,W\n10,1\n2,2\n10,3\n")
    nodes = run(tmp_path / "w.csv", split_by="site", alpha=0.5).nodes
    assert [(node.name, node.ids) for node in nodes] == [("2", ["2"]), ("10", ["1", "3"])]


@pytest.mark.parametrize(
    "content",
    [
        b"007\n7\nc\n",
        b"ID\r\n 007\r\n\r\n7\r\nc",
        "# agreed\n007\n7\nc\n".encode("utf-16"),
        b'note,id\nx,007\ny,7\nz,"c"\n',
        b'note\tid\n"Sonic" hedgehog\t007\ny\t7\nz\tc\n',
        b"Agreed list\n\nnote;id\nx;007\ny;7\nz;c\n",
        gzip.compress(b"007\n7\nc\n", mtime=0),
    ],
)
def test_the_agreed_list(tmp_path, content):
    (tmp_path / "ids").write_bytes(content)
    assert read_hypotheses(tmp_path / "ids", ReadOptions()).to_list() == IDS


@pytest.mark.parametrize("empty_row", ["", '""'])
def test_a_title_above_a_lists_header_is_left_out(tmp_path, empty_row):
    (tmp_path / "ids").write_text(f"Agreed list\n{empty_row}\nID\n007\n7\nc\n")
    assert read_hypotheses(tmp_path / "ids", ReadOptions()).to_list() == IDS


@pytest.mark.parametrize("content", ["TP53\n\nID\nBRCA1\n", "HLA A\n\nID\nHLA B\n"])
def test_what_may_be_an_id_above_a_lists_header_is_refused(tmp_path, content):
    (tmp_path / "ids").write_text(content)
    with fails("ambiguous-file", repr(content.splitlines()[0]), "a title or an id"):
        read_hypotheses(tmp_path / "ids", ReadOptions())


def test_input_past_a_limit_is_refused_without_being_read(tmp_path):
    with (tmp_path / "many.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (limits.STATISTICS + 1,)}
        np.lib.format.write_array_header_1_0(stream, header)
    with (tmp_path / "sparse.csv").open("wb") as stream:
        stream.write(b"W\n1\n")
        stream.truncate(limits.FILE_BYTES + 1)
    (tmp_path / "wide.csv").write_text("W\n" + "1," * limits.LINE_BYTES)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"1" * (1 << 24)) * 600)
    causes = {
        "many.npy": "200,000,000 rows",
        "sparse.csv": "4 GiB",
        "wide.csv": "1 MiB",
        "bomb.gz": "1 MiB",
    }
    for name, said in causes.items():
        with pytest.raises(InputError, match=said):
            load(tmp_path / name)


def test_the_limit_on_size_counts_decompressed_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    (tmp_path / "w.gz").write_bytes(gzip.compress(b"1\n" * 5001))
    with pytest.raises(InputError, match="once decompressed"):
        load(tmp_path / "w.gz")


@pytest.mark.slow
def test_a_pipe_is_read():
    assert cli_json("run", "/dev/stdin", "--alpha", 0.5, input="W\n1\n2\n")["discoveries"] == 2


def test_inspect_shows_how_a_file_was_read(tmp_path):
    (tmp_path / "w.csv").write_text("Title\ngene;W\na;1,5\nb;-2\nc;NA\nd;3\n")
    (facts,) = cli_json("inspect", tmp_path / "w.csv", "--id", "gene")["nodes"]
    assert [facts[key] for key in ("positive", "negative", "zero")] == [2, 1, 1]
    done = cli("inspect", tmp_path / "w.csv", "--id", "gene")
    assert all(part in done.stdout for part in ("semicolon", "line 2", "'a' = 1.5", "negative"))
    assert "1 missing value" in done.stderr
