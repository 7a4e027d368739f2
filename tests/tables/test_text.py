"""Text tables, as people and programs write them."""

import codecs
import gzip

import numpy as np
import pandas as pd
import pytest

from starfdr import InputError
from starfdr_common.kinds.registry import ReadOptions
from starfdr_node.reader import read
from support import ROOT, fails, run

CLEAN = "id,W\n007,1.5\n7,-0.25\nMüller,0\nx y,1234.5\n"
IDS, VALUES = ["007", "7", "Müller", "x y"], [1.5, -0.25, 0, 1234.5]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "data.xyz"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        (dataset,) = read(path, ReadOptions(**options))
        return dataset

    return load


FORMS = {
    "clean": CLEAN,
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": 'id      W\n007     1.5\n7      -0.25\nMüller  0\n"x y"   1234.5\n',
    "semicolons and decimal commas": SEMICOLONS,
    "grouped thousands": SEMICOLONS.replace("1234", "1.234"),
    "Excel's declaration": "sep=;\n" + SEMICOLONS,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "UTF-8 mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-16 with the end mark of DOS": (CLEAN + "\x1a").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "cp1252 with the end mark of DOS": (CLEAN + "\x1a").encode("cp1252"),
    "control characters": ("# \x01\x02\n" + CLEAN).encode(),
    "control characters in cp1252": ("# \x01\x02\n" + CLEAN).encode("cp1252"),
    "quoted first words": CLEAN.replace("x y", '"x" y'),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "title": "Knockoff results, 3 March 2026\n\n" + CLEAN,
    "padded title": "Results,\n" + CLEAN,
    "comments": '# seed 12, "fixed\n# n = 4\n' + CLEAN,
    "commented header": "# " + CLEAN,
    "Markdown fence": f"```csv\n{CLEAN}```\n",
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "case and padding": CLEAN.replace("id,W", " ID , w "),
    "padded cells": CLEAN.replace(",", " , "),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "Unicode minus": CLEAN.replace("-", "−"),
    "exponents and signs": CLEAN.replace("1.5", "+15E-1").replace("-0.25", "-.25"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_files_result(load, form):
    dataset = load(FORMS[form])
    assert (dataset.ids.to_list(), dataset.values.tolist()) == (IDS, VALUES)


@pytest.mark.parametrize("name", ["IL-1β", "TNF-α", "5′UTR", "基因"])
@pytest.mark.parametrize("rows_above", [0, 30_000])
def test_one_id_beyond_ascii_is_enough_to_tell_utf_8(load, name, rows_above):
    above = "".join(f"gene{row},{row - 9}\n" for row in range(rows_above))
    assert load(f"id,W\n{above}{name},1.5\n").ids[-1] == name


def test_a_late_byte_that_is_no_utf_8_is_noticed(load):
    above = "W,id\n1,β\n".encode() + b"".join(b"%d,g%d\n" % (n - 9, n) for n in range(30_000))
    assert load(above + b"2,caf\xe9\n").ids[-1] == "café"
    with fails("unknown-format", "not utf-8 text"):
        load(above + b"2,caf\xe9")


def test_text_that_breaks_its_byte_order_mark_is_refused(load):
    with fails("unknown-format", "not utf-8-sig text"):
        load(codecs.BOM_UTF8 + CLEAN.encode("cp1252"))


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/data/inputs").iterdir()), ids=lambda p: p.name
)
def test_what_r_pandas_and_numpy_write_needs_no_options(path):
    result = run(path, alpha=0.2)
    assert (result.discoveries, result.nodes[0].size, result.warnings) == (10, 12, [])


@pytest.mark.parametrize(
    ("content", "options", "values", "ids"),
    [
        ("1.5\n-2\n", {}, [1.5, -2], None),
        ("1,5\n-2,25\n", {}, [1.5, -2.25], None),
        ("W\n", {}, [], None),
        ("n,statistic\n9,1\n8,2\n", {}, [1, 2], None),
        ("n,W,z\n9,1,5\n8,2,6\n", {"column": "Z"}, [5, 6], None),
        ("gene,score\na,1\nb,2\n", {"id": "gene"}, [1, 2], ["a", "b"]),
        (",score\n10,1\n20,2\n", {}, [1, 2], ["10", "20"]),
        ('"score"\n"10" 1\n"20" 2\n', {}, [1, 2], ["10", "20"]),
        (",,W\na,1,1\na,2,2\n", {}, [1, 2], ["a:1", "a:2"]),
        ("gene_id,0\nx,3.5\n", {"id": "gene_id"}, [3.5], ["x"]),
        ("subject,2020\nx,3.5\n", {}, [3.5], None),
        ("id,W\na,1\n# removed outliers, 3\nc,2\n", {}, [1, 2], ["a", "c"]),
        ("n,W\na,1,5\nb,2,5\n", {"delimiter": ","}, [5, 5], ["a", "b"]),
        ("Seed,42\nid,z\na,1\nb,2\n", {"header": True, "skip": 1}, [1, 2], ["a", "b"]),
        ("chr,pos,W\n01,5,1\n1,5,2\n", {"id": ["chr", "pos"]}, [1, 2], ["01:5", "1:5"]),
        ('id,W\n"a,""b""\nc",1\n#2,2\n', {}, [1, 2], ['a,"b"\nc', "#2"]),
        ("pre,post\n1,3.5\n2,2\n", {"paired": ("post", "pre")}, [2.5, 0], None),
        ("t,d\n5,2\n2,7\n3,3\n", {"target": "t", "decoy": "d"}, [5, -7, 0], None),
        (
            "t,d\n0.001,0.5\n0.5,0.01\n0.1,0.1\n",
            {"target": "t", "decoy": "d", "lower_is_better": True},
            [3, -2, 0],
            None,
        ),
        ("x^2,W\n1,2\n", {}, [2], None),
        ("id,W\na,#NA\nb,#N/A\nc,1\n", {}, [0, 0, 1], ["a", "b", "c"]),
        ("id\tW\tnote\na\t1\nb\t2\nc\t3\tx\n", {}, [1, 2, 3], ["a", "b", "c"]),
        ("id\tW\tProteins\na\t1\tp\nb\t2\tq\tr\ts\n", {}, [1, 2], ["a", "b"]),
        (
            "id,W,about\na,1,x\nb,2,zinc finger 7 of 9\nc,3,a 1 2 3\n",
            {},
            [1, 2, 3],
            ["a", "b", "c"],
        ),
        ("id,W\nłódź,1\n".encode("cp1250"), {"encoding": "cp1250"}, [1], ["łódź"]),
    ],
)
def test_the_statistic_and_the_id(load, content, options, values, ids):
    dataset = load(content, **options)
    assert dataset.values.tolist() == values
    assert (None if dataset.ids is None else dataset.ids.to_list()) == ids


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        ("a,b\n1,2\n", {}, "several columns.*--column.*'a', 'b'"),
        ("a,b\n1,2\n", {"column": "c"}, "no column 'c'.*'a', 'b'"),
        ("W,W\n1,2\n", {}, "2 of its columns are called"),
        ("W\n1\n2\n<0.1\n", {}, r"row 3 \(line 4\), column 'W': '<0.1' is not a number"),
        ("# note\nW\n1\n\nInf\n", {}, r"row 2 \(line 5\), column 'W'.*infinite"),
        ("W\n1\n1e999\n", {}, "row 2.*infinite"),
        ("id,W\na,1\nb,\n", {"missing": "error"}, "row 2.*missing"),
        ("id,W\na,1\nb,2\nc,3,5\n", {}, "line 4 has 3 fields"),
        ('id,W\na,1\n"b,2\nc,3\n', {}, "line 3 has a quote"),
        ("1,5\n2,25\n", {}, "columns or decimals.*--decimal"),
        ("id\tW\na\t1,234\n", {}, "decimals or thousands.*--decimal"),
        ("id;W\na;1,5\nb;2,5\nc;3.5\n", {}, "row 3.*one mark throughout"),
        ("a,b\n1e308,-1e308\n", {"paired": ("a", "b")}, "overflows"),
        ("id,W\na,1,5\nb,-3,25\n", {}, "one field more than the header"),
        ("a,#REF!\nb,1.5\nc,2.5\n", {}, "row 1.*'#REF!' is not a number"),
        ("1.5x\n1.5\n2.5\n", {}, "row 1.*'1.5x' is not a number"),
        ("Seed,42\nid,z\na,1\nb,2\n", {}, "give --header --skip 1"),
        ("", {}, "empty"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "gzip data is damaged"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(200)), {}, "not a text table"),
    ],
)
def test_a_bad_or_ambiguous_file_names_its_cause(load, content, options, said):
    with pytest.raises(InputError, match=f"data.xyz: .*{said}"):
        load(content, **options)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (CLEAN + "Total,1235.75\n", "'Total' sums up the others"),
        ("id,W\nПазо,1\n".encode("cp1251"), "--encoding"),
        ("W\n1.5\n\n2.5\n\n", "1 empty line skipped, the first at line 3"),
        ("Table 1\na 1.5\nb 2.5\n", "line 1 was read as data"),
        ("0\n3\n-1\n", "line 1 was read as data"),
    ],
)
def test_what_may_be_misread_gets_a_warning(load, content, said):
    (warning,) = load(content).warnings
    assert said in warning


@pytest.mark.parametrize(
    ("content", "code", "named"),
    [
        ("gene,pos,score\na,100,NA\nb,200,\n", "which-column", "--column pos"),
        ("id,chr,W,p\na,1,1.5,0.1\nb,-2.5,0.2\nc,3,-1,0.5\n", "short-rows", "line 3"),
        ("id,W,gene\na,1.5,x\nb,-2.5,y\nc,3", "short-rows", "line 4"),
        ("Table 2019\na 1.5\nb 2.5\n", "ambiguous-file", "--header"),
        (CLEAN + "Total,7\n", "summary-row", "line 6"),
    ],
)
def test_what_would_be_misread_stops_the_run(write, content, code, named):
    with fails(code, named):
        run(write(content))


def test_missing_values_count_as_zero_with_a_warning(load):
    dataset = load("id,W\na,1\nb,\nc,NA\nd,NaN\ne,2\n")
    assert dataset.values.tolist() == [1, 0, 0, 0, 2]
    assert "3 missing values counted as zero, the first at row 2" in dataset.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ("z,−2", ("z", -2)),
        (" z ,2", ("z", 2)),
        ('"z",2', ("z", 2)),
        ("z,NA", ("z", 0)),
        ("\nz,2", ("z", 2)),
        ("# end\nz,2", ("z", 2)),
        ("z,2\r", ("z", 2)),
        ("zé,2", ("zé", 2)),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.thin(2)
def test_an_oddity_far_below_the_sampled_rows_is_still_seen(load, last, expected, encoding):
    text = "id,W\n" + "abcdefgh,1.25\n" * 160_000 + last + "\n"
    dataset = load(text.encode("utf-8" if "−" in last else encoding))
    assert (len(dataset.values), dataset.ids[-1], dataset.values[-1]) == (160_001, *expected)


def test_every_float_survives_a_csv(load):
    values = np.random.default_rng(0).integers(0, 0x7FF << 52, 5000).view(float)
    assert np.array_equal(load(pd.Series(values).to_csv()).values, values)
