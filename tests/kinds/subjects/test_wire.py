"""The cross-products as they are stored and sent, and those that are refused as malformed."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import starfdr
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.kinds.subjects.questions import CrossProducts
from starfdr_node.datasets.store import VersionStore
from starfdr_node.reader import read
from support.tables import clinics

DATA, _ = clinics()


def version_of(table):
    return DatasetVersion(read(table, ReadOptions(outcome="y"))[0])


def test_a_stored_copy_is_the_same_and_holds_no_row(tmp_path):
    version = version_of(DATA["s0"])
    VersionStore(tmp_path).save("d", version)
    copy = VersionStore(tmp_path).load("d", version.snapshot)
    assert list(CrossProducts().answer(copy.by_row)) == list(CrossProducts().answer(version.by_row))
    assert next(tmp_path.iterdir()).stat().st_size < 8 * 150 * 31 / 3
    assert version_of(DATA["s0"].with_columns(pl.col("x1") * 2)).snapshot != version.snapshot


@pytest.mark.parametrize(
    "change",
    [
        lambda own: {"features": (*own.features[1:], "x1")},
        lambda own: {"matrix": own.matrix[1:, 1:]},
        lambda own: {"matrix": -own.matrix},
        lambda own: {"matrix": own.matrix * np.nan},
        lambda own: {"matrix": 2 * np.eye(31) - 1},
        lambda own: {"freedom": own.rows + 1},
        lambda own: {"labels": ("a",)},
    ],
)
def test_products_that_no_table_has_are_refused(change):
    view, question = version_of(DATA["s0"]).by_row, CrossProducts()
    products = view.dataset.products
    assert (question.decode(view, list(question.answer(view))).matrix == products.matrix).all()
    changed = replace(view.dataset, products=replace(products, **change(products)))
    forged = replace(view, dataset=changed)
    with pytest.raises(starfdr.ProtocolError):
        question.decode(view, list(question.answer(forged)))
