"""Rows that are no hypotheses of their own, and signs that refer to different alleles."""

import numpy as np
import polars as pl
import pytest

import starfdr
from support import run, run_anyway, serve_all
from support.clock import AMPLE
from support.seals import SealedCircle

IDS = [f"rs{number}" for number in range(60)]
SHARED = {"id": "SNP", "column": "Z", "method": "meta-bc"}


def study(seed, alleles=("A",) * 60, name="A1"):
    values = np.random.default_rng(seed).normal(size=60)
    return pl.DataFrame({"SNP": IDS, name: list(alleles), "Z": values})


def swapped(seed):
    return study(seed, ["G", *"A" * 59])


@pytest.mark.parametrize(
    ("other", "is_reversed"),
    [
        (study(1).reverse(), False),
        (study(1, "a" * 60, "effect_allele"), False),
        (study(1, "1" * 60, "Allele1"), False),
        (study(1).with_columns(ALT=pl.lit("G")), False),
        (study(1, name="Allele2").with_columns(Allele1=pl.lit("G"), AF_Allele2=0.1), False),
        (study(1)[5:], False),
        (swapped(1), True),
        (swapped(1)[:50], True),
    ],
)
def test_files_are_aligned_id_by_id(other, is_reversed):
    result = run({"a": study(0), "b": other}, hypotheses=IDS, **SHARED)
    assert (
        any("The signs of 1 row were reversed" in text for text in result.warnings) == is_reversed
    )
    assert result.doubts == []


def test_alleles_matter_only_where_signs_are_combined():
    data = {"a": study(0), "b": swapped(1)}
    assert run(data, id="SNP", column="Z").doubts == []
    as_w = {name: own.rename({"Z": "W"}) for name, own in data.items()}
    assert run(as_w, id="SNP", method="meta-bc").doubts == []


@pytest.mark.parametrize(
    ("other", "doubts"),
    [
        (study(1).reverse(), []),
        (swapped(1), ["other-alleles"]),
        (swapped(1)[:50], ["alleles-unchecked"]),
        (study(1).drop("A1"), ["alleles-unchecked"]),
    ],
)
def test_running_nodes_are_compared_by_a_digest(other, doubts, tmp_path):
    reading = {"id": "SNP", "column": "Z", "hypotheses": IDS}
    with (
        serve_all(study(0), name="a", out=tmp_path / "a", **reading) as a,
        serve_all(other, name="b", out=tmp_path / "b", **reading) as b,
    ):
        result = run_anyway(
            node=[a.address, b.address], method="meta-bc", state=tmp_path, timeout=AMPLE
        )
    assert result.doubts == doubts


def test_other_alleles_stop_the_approval_of_a_sealed_study(tmp_path):
    data = {"a": study(0), "b": study(1), "c": swapped(2)}
    with SealedCircle(tmp_path, data, id="SNP", column="Z") as circle:
        with pytest.raises(starfdr.InputError, match="name different effect alleles"):
            circle.agree(method="meta-bc")
        assert circle.add(c=study(2)).agree(method="meta-bc").run().doubts == []


@pytest.mark.parametrize("ids", [["ID"], ["ID", "TEST"]])
def test_covariate_rows_are_refused_whatever_the_ids(ids):
    table = pl.DataFrame({"ID": ["a", "a"], "TEST": ["ADD", "AGE"], "BETA": [1.0, -2.0]})
    with pytest.raises(starfdr.InputError, match=r"'TEST' holds 'ADD', 'AGE'.*hide-covar"):
        run(table, column="BETA", id=ids)
    assert run(table[:1], column="BETA", id=ids).doubts == []


@pytest.mark.parametrize(
    ("columns", "options", "doubts"),
    [
        ({"group": [1, 1, 2]}, {}, ["repeated-groups"]),
        ({"group": [1, 2, 2], "tau": [3, 2, 0]}, {}, []),
        ({"group": [1, 1, 2], "chr": [1, 2, 2]}, {}, []),
        ({"group": [1, 1, 2]}, {"split_by": "group"}, []),
    ],
)
def test_rows_of_one_group_are_one_hypothesis(columns, options, doubts):
    table = pl.DataFrame({"kappa": [0, 0, 2], "tau": [3, 2, 1]} | columns)
    assert run_anyway(table, knockoffs=2, **options).doubts == doubts
