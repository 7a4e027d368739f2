"""Compressed files, and formats that are refused by name."""

import bz2
import gzip
import io
import lzma
import sqlite3
import struct
import tarfile
import zipfile
import zlib

import pyarrow as pa
import pytest

from starfdr import InputError
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.tables.formats import source
from starfdr_node.reader import read
from support import run_anyway

TABLE = b"id,W\n" + b"".join(b"g%d,%d\n" % (n, n * n - 40) for n in range(200))
VALUES = [n * n - 40 for n in range(200)]


def zipped(data, **others):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in {"folder/": b"", "folder/w.csv": data, **others}.items():
            archive.writestr(name, content)
    return packed.getvalue()


def bgzip_block(data):
    body = zlib.compress(data, wbits=-15) + struct.pack("<II", zlib.crc32(data), len(data))
    return (
        b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(body) + 17) + body
    )


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": zipped,
}


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "data").write_bytes(content)
        return read(tmp_path / "data", ReadOptions())[0].values.tolist()

    return load


@pytest.mark.parametrize("kind", PACKERS)
def test_a_compressed_table_is_read_whole_or_not_at_all(load, kind):
    whole = PACKERS[kind](TABLE)
    assert load(whole) == load(gzip.compress(whole)) == VALUES
    for length in (12, len(whole) // 2, len(whole) - 1):
        with pytest.raises(InputError, match=f"{kind} data is damaged or cut short"):
            load(whole[:length])


@pytest.mark.parametrize("kind", ["gzip", "bzip2", "xz", "zstd"])
def test_joined_streams_are_all_read(load, kind):
    assert load(PACKERS[kind](TABLE[:500]) + PACKERS[kind](TABLE[500:])) == VALUES


def test_bgzip_needs_its_end_marker(load):
    cut = TABLE.index(b"g100")
    blocks = [bgzip_block(part) for part in (TABLE[:cut], TABLE[cut:], b"")]
    assert load(b"".join(blocks)) == VALUES
    with pytest.raises(InputError, match="truncated"):
        load(blocks[0])


def test_a_zip_must_hold_one_table(load):
    assert load(zipped(TABLE, **{"__MACOSX/._w.csv": b"\0"})) == VALUES
    with pytest.raises(InputError, match=r"zip of 2 files.*'more'"):
        load(zipped(TABLE, more=TABLE))


def test_a_file_too_large_to_keep_unchecked_is_read_in_a_second_pass(load, monkeypatch):
    monkeypatch.setattr(source, "_PIECE", 100)
    monkeypatch.setattr(source, "_KEPT_UNCHECKED", 250)
    assert load(gzip.compress(TABLE)) == VALUES


def test_a_node_is_named_without_the_compressions_ending(tmp_path):
    (tmp_path / "north.csv.xz").write_bytes(lzma.compress(TABLE))
    assert run_anyway(tmp_path / "north.csv.xz").nodes[0].name == "north"


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table w (x)")
    return connection.serialize()


def tar():
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        archive.addfile(tarfile.TarInfo("w.csv"))
    return packed.getvalue()


FOREIGN = [
    ("JSON", b'{"W": [1, 2]}'),
    ("JSON", b"[\n 1.5,\n -2\n]\n"),
    ("JSON", b'{"W": 1}\n{"W": 2}\n'),
    ("JSON", '[{"W": 1}]'.encode("utf-16")),
    ("SQLite", database()),
    ("mzTab", b"COM\tby hand\nMTD\tmzTab-version\t1.0.0\nPSH\tscore\nPSM\t3\n"),
    ("rds", b"X\n\0\0\0\x03\0\x04\x03\x01"),
    ("XML", b'<?xml version="1.0"?>\n<msms_pipeline_analysis/>'),
    ("web page", b"<!DOCTYPE html>\n<title>404</title>"),
    ("tar archive", tar()),
]


@pytest.mark.parametrize(("name", "content"), FOREIGN, ids=[name for name, _ in FOREIGN])
def test_a_format_that_is_not_read_is_named(load, name, content):
    for form in (content, gzip.compress(content)):
        with pytest.raises(InputError, match=f"{name}.*Save it as CSV"):
            load(form)
