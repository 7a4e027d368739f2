"""The sums of products of a table's columns, for one model of all sites."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.errors import ProtocolError
from starfdr_common.base.text import is_name
from starfdr_common.protocol.kinds import TABLE
from starfdr_common.protocol.messages import fields_of, in_range, parse
from starfdr_common.protocol.packing import Bits
from starfdr_common.protocol.questions.base import NodeFacts, Question
from starfdr_common.protocol.questions.raw import unpack_floats
from starfdr_common.stats.knockoffs.products import Products, Standardized
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1 import node_pb2 as pb

_BYTES_A_NAME, _OTHER_BYTES = limits.NAME_LENGTH + 3, 40


def _triangle_bytes(features: int) -> int:
    return 4 * (features + 1) * (features + 2)


@dataclass(frozen=True)
class CrossProducts(Question[Products]):
    code = pb.KIND_CROSS_PRODUCTS
    request_type = pb.CrossProductsRequest
    reveals = "the columns' names, the counts of rows, and the sums of products of all columns"
    could_give = (
        "the names of its features and outcome, its counts of rows, and all their variances and "
        "covariances; so any linear fit, and for columns of 0 and 1 how many subjects have any "
        "two; no row as such, though few rows, a rare combination of features, or answers from "
        "before and after a change can single a subject out"
    )
    tells_rows = False
    takes = (TABLE,)
    cost_is_known = False
    step = "cross-products"

    def budget(self, node: NodeFacts) -> int:
        count = min(node.size, limits.FEATURES)
        return 8 * (_triangle_bytes(count) + _BYTES_A_NAME * (count + 3) + _OTHER_BYTES)

    def answer(self, statistics: Statistics) -> Iterator[Message]:
        assert statistics.products  # A node without them has not opened the run.
        fields = dict(vars(statistics.products))
        matrix = fields.pop("matrix")
        triangle = matrix[np.triu_indices(len(matrix))].astype("<f8").tobytes()
        return self.in_pieces(pb.Products(triangle=triangle, **fields).SerializeToString())

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Products:
        told = parse(pb.Products, self.joined(replies))
        count = in_range(len(told.features), 1, limits.FEATURES, "its number of features")
        in_range(told.freedom, 1, told.rows, "its degrees of freedom")
        is_whole = len({*told.features}) == count == node.size and len(told.labels) in (0, 2)
        is_whole &= all(map(is_name, [*told.features, *told.labels, told.outcome]))
        if not (is_whole and len(told.triangle) == _triangle_bytes(count)):
            raise ProtocolError("its cross-products do not fit their names")
        matrix = np.zeros((count + 1, count + 1))
        matrix[np.triu_indices(count + 1)] = unpack_floats(
            Bits(told.triangle, 8 * len(told.triangle))
        )
        matrix += np.triu(matrix, 1).T
        if not _could_be_products(matrix):
            raise ProtocolError("no table has such cross-products")
        lists: dict[str, Any] = {"features": tuple(told.features), "labels": tuple(told.labels)}
        given = {name: own for name, own in fields_of(told).items() if name != "triangle"}
        return Products(matrix=matrix, **given | lists)


def _could_be_products(matrix: Any) -> bool:
    lengths = np.sqrt(matrix.diagonal().clip(min=0))
    if not (
        0 < matrix[-1, -1] < 1e200 and (np.abs(matrix) <= 1.001 * np.outer(lengths, lengths)).all()
    ):
        return False
    whole = Standardized.of(matrix, np.flatnonzero(lengths))
    return bool(lengths.max() < 1e100 and np.linalg.eigvalsh(whole.correlations)[0] > -1e-6)
