"""The sums of products of a table's columns, for one model of all sites."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import InputError, PolicyError, ProtocolError
from starfdr_common.base.text import counted, is_name
from starfdr_common.data.version import DatasetVersion, View
from starfdr_common.kinds.subjects import TABLE, messages_pb2
from starfdr_common.kinds.subjects.dataset import WITHHELD, SubjectsDataset, products_of
from starfdr_common.kinds.subjects.stats.products import Products, Standardized
from starfdr_common.protocol.messages import fields_of, in_range, parse
from starfdr_common.protocol.packing import Bits, unpack_floats
from starfdr_common.protocol.question import NodeFacts, Question
from starfdr_common.protocol.sums import (
    OnTheList,
    SumQuestion,
    checked_scale,
    fixed_point_extent,
    misfit,
    usual_scale,
)
from starfdr_common.stats import fixed_point
from starfdr_common.v1 import node_pb2 as pb

_BYTES_A_NAME, _OTHER_BYTES = limits.NAME_LENGTH + 3, 40
_FEWEST_UNITS = 1 << 20  # For a sum of squares, so that every correlation has six digits.


def _triangle_bytes(features: int) -> int:
    """Return the bytes of the upper triangle of the Gram matrix, with the outcome's column."""
    return 4 * (features + 1) * (features + 2)


@dataclass(frozen=True)
class CrossProducts(Question[Products]):
    """Ask for the Gram matrix of a table's features and outcome, with their names."""

    name = "cross-products"
    parameters_type = messages_pb2.CrossProducts
    rpc = "AskInChunks"
    reveals = "the columns' names, the counts of rows, and the sums of products of all columns"
    could_give = "its columns' names and covariances, which can single a subject out"
    tells_rows = False
    takes = (TABLE,)
    reach = 8
    cost_is_known = False
    step = "cross-products"

    def budget(self, node: NodeFacts) -> int:
        count = min(node.size, limits.FEATURES)
        return 8 * (_triangle_bytes(count) + _BYTES_A_NAME * (count + 3) + _OTHER_BYTES)

    def answer(self, view: View) -> Iterator[Message]:
        fields = dict(vars(products_of(view.dataset)))
        matrix = fields.pop("matrix")
        triangle = matrix[np.triu_indices(len(matrix))].astype("<f8").tobytes()
        return self.in_pieces(
            messages_pb2.Products(triangle=triangle, **fields).SerializeToString()
        )

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Products:
        stated = parse(messages_pb2.Products, self.joined(replies))
        count = in_range(len(stated.features), 1, limits.FEATURES, "its number of features")
        in_range(stated.freedom, 1, stated.rows, "its degrees of freedom")
        is_whole = len({*stated.features}) == count == node.size and len(stated.labels) in (0, 2)
        is_whole &= all(map(is_name, [*stated.features, *stated.labels, stated.outcome]))
        if not (is_whole and len(stated.triangle) == _triangle_bytes(count)):
            raise ProtocolError("its cross-products do not fit their names")
        matrix = _symmetric(unpack_floats(Bits(stated.triangle, 8 * len(stated.triangle))), count)
        if not _could_be_products(matrix):
            raise ProtocolError("no table has such cross-products")
        lists: dict[str, Any] = {"features": tuple(stated.features), "labels": tuple(stated.labels)}
        given = {name: value for name, value in fields_of(stated).items() if name != "triangle"}
        return Products(matrix=matrix, **given | lists)


@dataclass(frozen=True)
class ProductSums(SumQuestion[Products]):
    """Ask for the Gram matrix in fixed point, as a sealed sum.

    The total has no names, since the sites give those as a run opens.
    """

    scale: int = fixed_point.SCALE

    name = "cross-products"
    parameters_type = messages_pb2.ProductSums
    reveals = "the sums of products of all columns, and the number of subjects"
    could_give = CrossProducts.could_give
    sum_shows = (
        "the pooled variances and covariances, and so any linear fit. A rare combination of "
        "features can single a subject out. The sum is exact, so for a column with few values, a "
        "search can work out each site's own counts and number of subjects"
    )
    tells_rows = False
    takes = (TABLE,)
    rounding = 1 << 12
    step = "cross-products"
    list_words = "columns"
    list_needs = f"A table needs at least {limits.ROWS_OF_A_SEALED_SITE} usable rows."
    list_fix = (
        "All need the same features, outcome and number of `adjust_for` columns, and any two "
        "values of the outcome alike. Rename or `drop` those that differ."
    )
    sends_plain = (
        "the list of its columns' names, with its number of covariates, and the outcome's values "
        "if there are just two"
    )

    @classmethod
    def read(cls, request: Any) -> Self:
        return cls(checked_scale(request.scale))

    def caveat(self, size: int, sites: int) -> str:
        return (
            "It cannot compare the sites' noise, so give the outcome in one unit. Each site needs "
            f"{rows_for_a_seal(size, sites):,} usable rows, or its node refuses every run."
        )

    @classmethod
    def usual_keys(
        cls, offers: Mapping[str, pb.SealOffer], given: Mapping[str, Any]
    ) -> dict[str, Any]:
        return {"scale": usual_scale(len(offers))}

    @classmethod
    def align(cls, version: DatasetVersion, node: str) -> OnTheList:
        assert isinstance(version.dataset, SubjectsDataset)
        if (products := version.dataset.products) is None:
            raise InputError(f"it needs cross-products, and {WITHHELD}.")
        if products.rows < limits.ROWS_OF_A_SEALED_SITE:
            raise InputError(
                f"it has {counted(products.rows, 'usable row')}, and a sum could give so few away. "
                f"A seal needs at least {limits.ROWS_OF_A_SEALED_SITE} at each site."
            )
        view = replace(version.by_row, ids_digest=_digest_of_columns(_columns_of(products)))
        # Only a run tells the node how many sites there are, when it is too late to add any.
        sites = -(-limits.ROWS_PER_FEATURE * len(products.features) // products.rows)
        warning = f"has so few rows that it refuses a seal of under {sites} sites."
        return OnTheList(view, warning=warning if sites > limits.COHORT[0] else "")

    def list_facts(self, view: View) -> bytes:
        return _columns_of(products_of(view.dataset)).SerializeToString()

    def check_sites(self, view: View, sites: int) -> None:
        products = products_of(view.dataset)
        features = len(products.features)
        if products.rows < (needed := rows_for_a_seal(features, sites)):
            raise PolicyError(
                f"it has under the {needed:,} usable rows that {features:,} features need in a "
                f"seal of {sites:,} sites, so the sum could give its subjects' rows away. Seal "
                "fewer features, or more sites."
            )

    def numbers(self, view: View) -> Ints:
        products = products_of(view.dataset)
        squares = products.matrix.diagonal()
        least, most = np.where(squares > 0, squares, np.inf).argmin(), squares.argmax()
        units = np.rint(np.ldexp(products.matrix, self.scale))
        if not fixed_point.fits(units) or units[least, least] < _FEWEST_UNITS:
            names = [*products.features, products.outcome]
            fitting = fixed_point.fitting_scales(squares[least], squares[most], _FEWEST_UNITS)
            fix = (
                f"The column {names[most]!r} varies the most, and {names[least]!r} the least. "
                "Units that bring all columns near 1 would fit, if every site takes the same."
            )
            raise misfit("its cross-products", self.scale, fitting, fix)
        triangle = units[np.triu_indices(len(units))].astype(np.int64)
        return np.append(triangle, [products.rows, products.freedom])

    def extent(self, size: int, nodes: int, statistics: int) -> tuple[int, int]:
        return fixed_point_extent(_triangle_bytes(size) // 8 + 2, nodes)

    def pooled(self, sums: Ints, nodes: int, statistics: int) -> Products:
        numbers = sums.view(np.int64)
        rows, freedom = numbers[-2:].tolist()
        matrix = _symmetric(np.ldexp(numbers[:-2], -self.scale), statistics // nodes)
        if not (0 < freedom < rows and _could_be_products(matrix, slack=1e-4)):
            raise ProtocolError("no tables have such cross-products")
        return Products((), matrix, rows, freedom)


QUESTIONS = (CrossProducts, ProductSums)


def rows_for_a_seal(features: int, sites: int) -> int:
    """Return the fewest rows that a site's raw table needs in a seal of so many sites."""
    return max(-(-limits.ROWS_PER_FEATURE * features // sites), limits.ROWS_OF_A_SEALED_SITE)


def _symmetric(triangle: Floats, features: int) -> Floats:
    """Return the symmetric matrix of shape (features + 1, features + 1) with this triangle."""
    matrix = np.zeros((features + 1, features + 1))
    matrix[np.triu_indices(features + 1)] = triangle
    return matrix + np.triu(matrix, 1).T


def _could_be_products(matrix: Any, slack: float = 1e-6) -> bool:
    """Test whether a matrix is positive semidefinite to within `slack`, and of sane size."""
    lengths = np.sqrt(matrix.diagonal().clip(min=0))
    if not (
        0 < matrix[-1, -1] < 1e200 and (np.abs(matrix) <= 1.001 * np.outer(lengths, lengths)).all()
    ):
        return False
    whole = Standardized.of(matrix, np.flatnonzero(lengths))
    return bool(lengths.max() < 1e100 and np.linalg.eigvalsh(whole.correlations)[0] > -slack)


def _columns_of(products: Products) -> messages_pb2.Products:
    """Return what a table says of itself under masks."""
    return messages_pb2.Products(
        features=products.features,
        outcome=products.outcome,
        labels=products.labels,
        covariates=products.covariates,
    )


def _digest_of_columns(columns: messages_pb2.Products) -> bytes:
    named = [list(columns.features), columns.outcome, list(columns.labels), columns.covariates]
    return hashlib.sha256(json.dumps(named).encode()).digest()[:16]
