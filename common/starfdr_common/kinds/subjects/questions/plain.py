"""The sums of products of a table's columns, for one model of all sites."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import ProtocolError
from starfdr_common.base.text import is_name
from starfdr_common.data.version import View
from starfdr_common.kinds.subjects import TABLE, messages_pb2
from starfdr_common.kinds.subjects.dataset import products_of
from starfdr_common.kinds.subjects.stats.products import Products, Standardized
from starfdr_common.protocol.messages import fields_of, in_range, parse
from starfdr_common.protocol.packing import Bits, unpack_floats
from starfdr_common.protocol.question import NodeFacts, Question

_BYTES_A_NAME, _OTHER_BYTES = limits.NAME_LENGTH + 3, 40


def triangle_bytes(features: int) -> int:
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
        return 8 * (triangle_bytes(count) + _BYTES_A_NAME * (count + 3) + _OTHER_BYTES)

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
        if not (is_whole and len(stated.triangle) == triangle_bytes(count)):
            raise ProtocolError("its cross-products do not fit their names")
        matrix = symmetric(unpack_floats(Bits(stated.triangle, 8 * len(stated.triangle))), count)
        if not could_be_products(matrix):
            raise ProtocolError("no table has such cross-products")
        lists: dict[str, Any] = {"features": tuple(stated.features), "labels": tuple(stated.labels)}
        given = {name: value for name, value in fields_of(stated).items() if name != "triangle"}
        return Products(matrix=matrix, **given | lists)


def symmetric(triangle: Floats, features: int) -> Floats:
    """Return the symmetric matrix of shape (features + 1, features + 1) with this triangle."""
    matrix = np.zeros((features + 1, features + 1))
    matrix[np.triu_indices(features + 1)] = triangle
    return matrix + np.triu(matrix, 1).T


def could_be_products(matrix: Any, slack: float = 1e-6) -> bool:
    """Test whether a matrix is positive semidefinite to within `slack`, and of sane size."""
    lengths = np.sqrt(matrix.diagonal().clip(min=0))
    if not (
        0 < matrix[-1, -1] < 1e200 and (np.abs(matrix) <= 1.001 * np.outer(lengths, lengths)).all()
    ):
        return False
    whole = Standardized.of(matrix, np.flatnonzero(lengths))
    return bool(lengths.max() < 1e100 and np.linalg.eigvalsh(whole.correlations)[0] > -slack)
