"""Bad input of every kind ends in an error that names its cause, and never in an answer."""

import gzip

import polars as pl
import pytest

import starfdr
from starfdr_common.kinds.registry import DATA_KINDS
from support import fails
from support.processes import cli
from support.samples import SAMPLES


def with_a_word(sample):
    column = pl.col(sample.number).cast(pl.String)
    spoilt = pl.when(pl.int_range(pl.len()) == 6).then(pl.lit("oops")).otherwise(column)
    return sample.tables["east"].with_columns(spoilt.alias(sample.number)).write_csv().encode()


def without_the_column(sample):
    return sample.tables["east"].rename({sample.number: "other"}).write_csv().encode()


def cut_short(sample):
    return gzip.compress(sample.tables["east"].write_csv().encode())[:-100]


@pytest.mark.parametrize(
    ("content", "code", "named"),
    [
        (with_a_word, "bad-value", ["row 7", "'oops'", "'{number}'"]),
        (without_the_column, "which-column", ["'{number}'"]),
        (cut_short, "damaged-file", []),
        (lambda sample: b"", "too-little-data", ["empty"]),
    ],
    ids=["a word for a number", "a missing column", "cut short", "empty"],
)
def test_the_command_names_the_file_and_the_cause(sample, tmp_path, content, code, named):
    files = sample.write(tmp_path)
    files[0].write_bytes(content(sample))
    output = tmp_path / "found.csv"
    done = cli("run", *files, *sample.flags, "--output", output, code=2)
    for part in ("east.csv", f"[{code}]", *named):
        assert part.format(number=sample.number) in done.stderr
    assert not done.stdout and not output.exists()


def test_a_site_whose_file_goes_bad_tells_only_its_operator_why(sample, configs, sites, caplog):
    first = sites.start(**configs()).run("d")
    sent, path = sites.bits_sent(), sites.folder / "east.csv"
    path.write_bytes(with_a_word(sample))
    with pytest.raises(starfdr.RunError, match=r"'east'.*does not load") as refused:
        sites.run("d")
    assert "oops" in caplog.text and "oops" not in str(refused.value)
    assert sites.bits_sent() == sent
    sample.write(sites.folder)
    assert sites.run("d").thresholds == first.thresholds


def test_a_method_for_other_data_is_refused_with_the_one_that_fits(sample, configs, sites):
    sites.start(**configs(allow=["all"]))
    other = "exact-bh" if sample.method == "joint-knockoffs" else "joint-knockoffs"
    held = next(DATA_KINDS[name].words for name in SAMPLES if SAMPLES[name] is sample)
    with fails("wrong-method", f"{held} at 'east'", f"--method {sample.method}"):
        sites.run("d", method=other)
    assert sites.bits_sent() == 0


def test_a_site_with_another_kind_of_data_is_named(sample, configs, sites):
    other = SAMPLES["signed" if sample.method == "exact-bh" else "p-values"]
    other.tables["east"].write_csv(sites.folder / "west.csv")
    sites.start(**configs(allow=["all"]), west={"d": {"file": "west.csv", **other.reading}})
    for method in (None, sample.method):
        with fails("wrong-method", "'west'"):
            sites.run("d", method=method)
    assert sites.bits_sent() == 0
