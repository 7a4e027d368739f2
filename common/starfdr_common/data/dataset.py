"""One node's statistics, as read from a file or handed over in memory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.lazy import pl
from starfdr_common.data.kind import TABLE, DataKind
from starfdr_common.kinds.effects.stats.site import SiteEffects
from starfdr_common.kinds.signed.stats.scores import Better
from starfdr_common.kinds.subjects.stats.products import Products
from starfdr_common.stats.units import Strata
from starfdr_common.v1 import node_pb2 as pb


@dataclass(frozen=True)
class Origin:
    """How the statistics were made, as far as a run must know.

    A null is positive with chance 1 / (1 + `knockoffs`). `better` is set where the magnitudes are
    those of scores. `labelled` marks a table with a row for each match, and `contested` one where
    targets met decoys under a shared key. In an `unopposed` one they never compete, so true
    targets push out no decoys.
    """

    knockoffs: int = 1
    better: Better = None
    labelled: bool = False
    contested: bool = False
    paired: bool = False
    unopposed: bool = False


WITHHELD = (
    "a running site gives none, since they would come too close to its rows. It needs 10 rows "
    "without rare features, and an outcome that differs in 3 of them"
)


@dataclass(frozen=True)
class FromTable:
    """What a dataset keeps of the raw table whose features are its hypotheses. It keeps no row.

    `cells` counts the table's numbers. `knockoffs` says how its W were drawn. It has no
    `products` if they would come too close to its rows.
    """

    cells: int
    knockoffs: pb.OwnKnockoffs.ValueType
    products: Products | None


@dataclass(frozen=True)
class Dataset:
    """One node's contiguous float64 statistics of some `kind`, with their ids.

    `ids` is a String series without nulls, or None where the ids are the row numbers from 1.
    `label` tells apart the datasets of one file: a column's name, or a value of `--split-by`.
    `column` names what a threshold on the statistics is measured in.
    `reading` holds (aspect, value) pairs that say how the file was understood, and `doubts` what
    the file gave reason to doubt, each with any evidence in words. `warnings` are mends and notes.

    For each statistic, `shown` holds what outputs show in its place, `kept` the columns of
    `--keep` as text, `rows` the node's row that won its competition, `alleles` the allele
    that its sign refers to, and `other_alleles` its variant's other one. Only with
    `follows_allele` is that sure enough to reverse a sign.

    With `effects`, the values are their z, and only the usable rows of the file are held.
    `has_effects_too` marks p-values that no flag chose, from a table that could be read so.

    `unused_names` marks ids that only count the rows, where another column could name them or the
    rows have moved, and `default_index` row numbers that pandas would count from 0.
    """

    values: Floats
    ids: pl.Series | None = None
    label: str | None = None
    warnings: tuple[str, ...] = ()
    reading: tuple[tuple[str, str], ...] = ()
    origin: Origin = Origin()
    doubts: Mapping[pb.Doubt.ValueType, str] = field(default_factory=dict)
    shown: Floats | None = None
    kept: pl.DataFrame | None = None
    rows: Ints | None = None
    unused_names: bool = False
    default_index: bool = False
    column: str | None = None
    strata: Strata | None = None
    alleles: pl.Series | None = None
    other_alleles: pl.Series | None = None
    follows_allele: bool = False
    effects: SiteEffects | None = None
    has_effects_too: bool = False
    table: FromTable | None = None
    kind: DataKind = field(kw_only=True)

    @property
    def source_kind(self) -> DataKind:
        """What its file holds. The values of a raw table are the W of its features."""
        return TABLE if self.table else self.kind

    @property
    def raw_bits(self) -> int:
        """What its file's numbers would take if they were sent as they are."""
        return 64 * self.table.cells if self.table else self.kind.raw_bits * len(self.values)
