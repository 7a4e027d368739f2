"""The form of the question `cross-products` for a seal: the Gram matrix in fixed point."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import InputError, PolicyError, ProtocolError, TooLittleDataError
from starfdr_common.base.text import counted
from starfdr_common.data.version import DatasetVersion, View
from starfdr_common.kinds.subjects import TABLE, messages_pb2
from starfdr_common.kinds.subjects.dataset import WITHHELD, SubjectsDataset, products_of
from starfdr_common.kinds.subjects.options import SubjectsSealOptions
from starfdr_common.kinds.subjects.questions.plain import (
    CrossProducts,
    could_be_products,
    symmetric,
    triangle_bytes,
)
from starfdr_common.kinds.subjects.stats.noise import adjusted, secret_covariates
from starfdr_common.kinds.subjects.stats.products import ENOUGH_FREEDOM, Products, noise_variance
from starfdr_common.protocol.sums import (
    OnTheList,
    SumQuestion,
    checked_scale,
    coarse,
    common_scale,
    fixed_point_extent,
    scale_facts,
    whole_numbers,
)
from starfdr_common.stats import fixed_point
from starfdr_common.v1.study_pb2 import SiteFacts

_FEWEST_UNITS = 1 << 20  # For a sum of squares, so that every correlation has six digits.
_COUNTS = ("rows", "freedom", "missing", "rare")


@dataclass(frozen=True)
class ProductSums(SumQuestion[Products]):
    """Ask for the Gram matrix in fixed point, and the counts of rows, as a sealed sum.

    The total has no names, since the sites give those as a run opens.
    """

    scale: int = fixed_point.SCALE
    noise: bool = False
    weighted: bool = False

    name = "cross-products"
    parameters_type = messages_pb2.ProductSums
    reveals = "the sums of products of all columns, and the numbers of rows used and left out"
    could_give = CrossProducts.could_give
    sum_shows = (
        "the pooled variances and covariances, and so any linear fit. A rare combination of "
        "features can single a subject out"
    )
    tells_rows = False
    takes = (TABLE,)
    flags = ("scale", "equal_noise")
    rounding = 1 << 12
    step = "cross-products"
    approval_shows = (
        "the names of the columns, and the outcome's values if it has just two; and roughly, the "
        "number of rows and the spread of each column that is not one of 0 and 1"
    )

    @classmethod
    def read(cls, request: Any) -> Self:
        return cls(checked_scale(request.scale), request.noise, request.weighted)

    @classmethod
    def facts_of(
        cls, version: DatasetVersion, options: SubjectsSealOptions, sites: int
    ) -> SiteFacts:
        dataset = version.dataset
        assert isinstance(dataset, SubjectsDataset)
        if (products := dataset.products) is None:
            raise TooLittleDataError(f"The sum needs cross-products, and {WITHHELD}.")
        _check_rows(products, sites, needs_variance=not options.equal_noise)
        squares, names = products.matrix.diagonal(), [*products.features, products.outcome]
        # A rare count has a small spread in any unit, which would also tell how rare it is.
        floors = 0.25 * (np.isin(names, dataset.whole_columns) | (squares <= 0))
        spreads = np.rint(np.log2(np.maximum(squares / products.freedom, floors)) / 2).astype(int)
        if not options.equal_noise:
            squares = squares / _variance_of(products)
        least, most = np.where(squares > 0, squares, np.inf).argmin(), squares.argmax()
        facts = scale_facts(  # The noise may take most of a sum of squares.
            fixed_point.fitting_scales(squares[least] / 4, squares[most], _FEWEST_UNITS),
            f"The column {names[most]!r} varies far more than {names[least]!r}, and the sum "
            "cannot hold both. Take units that bring all columns near 1, the same at every site.",
        )
        facts.usable = round(coarse(products.rows))
        facts.details = messages_pb2.TableFacts(
            features=products.features,
            outcome=products.outcome,
            labels=products.labels,
            covariates=sorted(dataset.covariate_names),
            spreads=spreads.tolist(),
        ).SerializeToString()
        return facts

    @classmethod
    def for_sites(cls, facts: Mapping[str, SiteFacts], options: SubjectsSealOptions) -> Self:
        return cls(common_scale(facts, options.scale), noise=True, weighted=not options.equal_noise)

    def caveat(self) -> str:
        said = "Each site adjusts for secret random covariates, so that no search finds its counts."
        return said if self.weighted else f"{said} It assumes that all sites have equal noise."

    @property
    def subjects_weights(self) -> str:
        return "residual variance" if self.weighted else "equal"

    @classmethod
    def align(cls, version: DatasetVersion, node: str) -> OnTheList:
        columns = _columns_of(products_of(version.dataset))
        named = [list(columns.features), columns.outcome, list(columns.labels), columns.covariates]
        digest = hashlib.sha256(json.dumps(named).encode()).digest()[:16]
        return OnTheList(replace(version.by_row, ids_digest=digest))

    def list_facts(self, listed: OnTheList) -> bytes:
        return _columns_of(products_of(listed.view.dataset)).SerializeToString()

    def check_sites(self, view: View, sites: int) -> None:
        products = products_of(view.dataset)
        features = len(products.features)
        if products.rows < (needed := _rows_for_privacy(features, sites)):
            raise PolicyError(
                f"it has under the {needed:,} usable rows that {features:,} features need in a "
                f"seal of {sites:,} sites, so the sum could give its subjects' rows away. Seal "
                "fewer features, or more sites."
            )

    def numbers(self, listed: OnTheList, secret: bytes, sites: int) -> Ints:
        products = products_of(listed.view.dataset)
        variance = _variance_of(products) if self.weighted else 1.0
        if self.noise:
            products = adjusted(products, secret_covariates(len(products.features), sites), secret)
        triangle = products.matrix[np.triu_indices(len(products.matrix))] / variance
        counts = [getattr(products, name) for name in _COUNTS]
        return np.append(whole_numbers(np.rint(np.ldexp(triangle, self.scale))), counts)

    def extent(self, size: int, nodes: int, statistics: int) -> tuple[int, int]:
        return fixed_point_extent(triangle_bytes(size) // 8 + len(_COUNTS), nodes)

    def pooled(self, sums: Ints, nodes: int, statistics: int) -> Products:
        triangle, counts = np.split(sums.view(np.int64), [-len(_COUNTS)])
        rows, freedom, missing, rare = counts.tolist()
        matrix = symmetric(np.ldexp(triangle, -self.scale), statistics // nodes)
        if not (0 < freedom < rows and counts.min() >= 0 and could_be_products(matrix, slack=1e-4)):
            raise ProtocolError("no tables have such cross-products")
        return Products((), matrix, rows, freedom, missing, rare)


def _rows_for_privacy(features: int, sites: int) -> int:
    return max(-(-limits.ROWS_PER_FEATURE * features // sites), limits.ROWS_OF_A_SEALED_SITE)


def _check_rows(products: Products, sites: int, *, needs_variance: bool) -> None:
    """Refuse a table whose rows the sum could give away, or that would leave the sum too few."""
    features, spent = len(products.features), products.rows - products.freedom
    for_knockoffs = -(-(2 * features + 1) // sites) + secret_covariates(features, sites) + spent
    if products.rows < (needed := max(_rows_for_privacy(features, sites), for_knockoffs)):
        raise TooLittleDataError(
            f"It has {counted(products.rows, 'usable row')}, and a study of {sites:,} sites with "
            f"{counted(features, 'feature')} needs {needed:,} at each. With fewer, the sum could "
            "give its subjects' rows away. Take fewer features, or more sites."
        )
    if needs_variance and noise_variance(products.matrix, products.freedom) is None:
        raise TooLittleDataError(
            f"Its {counted(products.rows, 'usable row')} cannot tell how noisy its outcome is, "
            f"which takes about {features + spent + ENOUGH_FREEDOM:,}. Unequal noise would raise "
            "the FDR. If the sites' noise is equal, have the study proposed with --equal-noise."
        )


def _variance_of(products: Products) -> float:
    if (variance := noise_variance(products.matrix, products.freedom)) is None:
        raise InputError("its noise cannot be estimated.")
    return variance


def _columns_of(products: Products) -> messages_pb2.Products:
    """Return what a table says of itself under masks."""
    return messages_pb2.Products(
        features=products.features,
        outcome=products.outcome,
        labels=products.labels,
        covariates=products.covariates,
    )
