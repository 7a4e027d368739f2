"""The digests of what the sites of a masked sum must all hold: a list of ids, or some columns.

They go by content alone, so that no release or library changes them.
"""

from __future__ import annotations

import hashlib
import json

from starfdr_common.base.ids import text_digest
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.subjects.stats.products import Products
from starfdr_common.v1 import node_pb2 as pb

_BYTES = 16


def digest_of_rows(listed: pl.DataFrame) -> bytes:
    """Of ids in their agreed order, with any alleles and places."""
    digest = hashlib.sha256()
    for name in sorted(listed.columns):
        digest.update(name.encode() + text_digest(listed[name].cast(pl.String)))
    return digest.digest()[:_BYTES]


def columns_of(products: Products) -> pb.Products:
    """What a table says of itself under masks."""
    return pb.Products(
        features=products.features,
        outcome=products.outcome,
        labels=products.labels,
        covariates=products.covariates,
    )


def digest_of_columns(columns: pb.Products) -> bytes:
    named = [list(columns.features), columns.outcome, list(columns.labels), columns.covariates]
    return hashlib.sha256(json.dumps(named).encode()).digest()[:_BYTES]
