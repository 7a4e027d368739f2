"""What a node keeps of a raw table: its cross-products and its own W, and no row."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import PolicyError
from starfdr_common.base.text import counted
from starfdr_common.data.dataset import Dataset, Stored
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import View
from starfdr_common.kinds.signed import messages_pb2 as signed_pb2
from starfdr_common.kinds.signed.dataset import SignedDataset
from starfdr_common.kinds.subjects import TABLE
from starfdr_common.kinds.subjects.stats.products import Products

WITHHELD = (
    "a running site gives none, since they would come too close to its rows. It needs 10 rows "
    "without rare features, and an outcome that differs in 3 of them"
)

# Stored decisions name a snapshot, so the text that it hashes must never change.
_PRODUCTS_FIELDS = "features rows freedom missing rare outcome labels covariates"


@dataclass(frozen=True, eq=False, kw_only=True)
class SubjectsDataset(SignedDataset):
    """A raw table, reduced to its cross-products and a knockoff statistic W for each feature.

    Its `values` are those W, from this site's rows alone. They are 0 for a local file in a joint
    model, which needs only its products.
    """

    cells: int  # How many numbers the table has.
    how_drawn: signed_pb2.OwnKnockoffs.ValueType  # Which knockoffs gave its W.
    products: Products | None  # None if they would come too close to its rows.
    # For an approval: the names of its covariates, and of the columns that hold only whole numbers.
    # A stored copy lacks both.
    covariate_names: tuple[str, ...] = ()
    whole_columns: tuple[str, ...] = ()

    @property
    def kind(self) -> DataKind:
        return TABLE

    @property
    def raw_bits(self) -> int:
        return 64 * self.cells

    def doubts_about(self, view: View) -> list[str]:
        """Return none, since its W are symmetric by construction."""
        return []

    def check_run(self, asked: DataKind, *, by_id: bool, lifting: str | None) -> None:
        if asked is not TABLE:
            return
        if self.products is None:
            raise PolicyError(
                "its cross-products would come too close to its rows. Leave it out with --sites, "
                "or choose another method."
            )
        if refusal := _why_too_few_rows(self.products, lifting):
            raise PolicyError(refusal)

    def serving_warnings(self, allowed: Collection[str], lifting: str | None) -> Iterator[str]:
        if TABLE.default_question not in allowed:
            return
        if self.products is None:
            yield f"allows cross-products, but {WITHHELD}."
            return
        if self.products.rare:
            rows = counted(self.products.rare, "row")
            yield f"leaves {rows} out of its cross-products, for rare features."
        if refusal := _why_too_few_rows(self.products, lifting):
            yield f"refuses cross-products: {refusal}"

    def describe(self, asked: DataKind, *, is_masked: bool) -> bytes:
        """Say how its W were drawn, but not in a sum of cross-products: that tells of its rows."""
        if is_masked and asked is TABLE:
            return b""
        return signed_pb2.Facts(own_knockoffs=self.how_drawn).SerializeToString()

    def digest_parts(self, *, is_local: bool) -> Iterator[Any]:
        """Take the products to five digits, since their last bits depend on the machine."""
        yield from super().digest_parts(is_local=is_local)
        if products := self.products:
            lengths = np.sqrt(products.matrix.diagonal())
            correlations = products.matrix / np.outer(lengths, lengths).clip(min=1e-300)
            yield repr([getattr(products, name) for name in _PRODUCTS_FIELDS.split()]).encode()
            yield " ".join(f"{length:.4e}" for length in lengths).encode()
            yield (correlations.round(5) + 0.0).tobytes()

    def numbers_digest(self, values_as_read: Floats) -> str:
        """Take the sums of squares to five digits, since the order of the rows sets their last."""
        if self.products is None:
            return super().numbers_digest(values_as_read)
        squares = " ".join(f"{one:.4e}" for one in np.sort(self.products.matrix.diagonal()))
        return hashlib.sha256(f"{self.products.rows} {squares}".encode()).hexdigest()

    def stored(self) -> Stored:
        stored, fields = super().stored(), self.products and dict(vars(self.products))
        if fields:
            stored.arrays["matrix"] = fields.pop("matrix")
        table = {"cells": self.cells, "knockoffs": self.how_drawn, "products": fields}
        return stored._replace(about=stored.about | {TABLE.name: table})

    @classmethod
    def stored_fields(cls, stored: Stored) -> dict[str, Any]:
        table = dict(stored.about[TABLE.name])
        table["how_drawn"] = table.pop("knockoffs")
        if fields := table["products"]:
            names = {key: tuple(fields[key]) for key in ("features", "labels")}
            table["products"] = Products(**fields | names | {"matrix": stored.arrays["matrix"]})
        return super().stored_fields(stored) | table

    def remark(self) -> str:
        return "The statistics are its own W, one for each feature."


def _why_too_few_rows(products: Products, lifting: str | None) -> str | None:
    """Say why an open site does not send these cross-products, if they could give its rows away."""
    features = len(products.features)
    if lifting is None or products.rows >= (needed := limits.ROWS_PER_FEATURE * features):
        return None
    return (
        f"it has under the {needed:,} usable rows that {features:,} features need, so its "
        "cross-products could give its subjects' rows away. Seal the study, or use fewer "
        f"features. To send them anyway, its operator would write {lifting}."
    )


def products_of(dataset: Dataset) -> Products:
    """Return the cross-products of a dataset for which a run has been opened."""
    assert isinstance(dataset, SubjectsDataset) and dataset.products  # Else it has opened no run.
    return dataset.products


DATASET = SubjectsDataset
