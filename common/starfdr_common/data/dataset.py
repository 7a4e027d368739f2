"""One node's data, as read from a file or handed over in memory."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.cells import Cells
from starfdr_common.base.ids import NO_IDS, is_repeated, names_digest, text_digest
from starfdr_common.base.lazy import pl
from starfdr_common.data.kind import DataKind
from starfdr_common.stats.units import Strata
from starfdr_common.v1 import node_pb2 as pb

if TYPE_CHECKING:
    from starfdr_common.data.version import View


class Stored(NamedTuple):
    """A dataset in parts that a node can write to disk. `about` is fit for JSON.

    None of the `arrays` may be of bytes, since that is how the `frames` are written.
    """

    about: dict[str, Any]
    arrays: dict[str, Any]
    frames: dict[str, pl.DataFrame]


@dataclass(frozen=True, eq=False)
class Dataset(ABC):
    """One statistic for each of a node's hypotheses, with their ids.

    Each kind of data has a subclass, which adds its own arrays and overrides what differs for it.
    """

    values: Floats  # They are contiguous. NaN marks a row that is no test.
    ids: pl.Series | None = None  # Text without nulls, or None for the row numbers from 1.
    label: str | None = None  # It tells the datasets of one file apart.
    column: str | None = None  # What a threshold on the values is measured in.

    # For each value: what outputs show in its place, its columns of --keep as text, its place
    # among the file's hypotheses, and its stratum.
    shown: Floats | None = None
    kept: pl.DataFrame | None = None
    rows: Ints | None = None
    strata: Strata | None = None
    subjects: Ints | None = None  # If the file has a row for each subject: those that are used.

    reading: tuple[tuple[str, str], ...] = ()  # How each aspect of the file was understood.
    warnings: tuple[str, ...] = ()  # The reader's mends and notes.
    doubts: Mapping[str, str] = field(default_factory=dict)  # With any evidence.
    # The ids only count the rows, though another column could name them or the rows have moved.
    unused_names: bool = False
    default_index: bool = False  # The ids are row numbers that pandas would count from 0.
    has_second_kind: bool = False  # No flag chose its kind, and its table holds `kind.second` too.

    @property
    @abstractmethod
    def kind(self) -> DataKind:
        """What its file holds."""

    @property
    def raw_bits(self) -> int:
        """What its file's numbers would take if they were sent as they are."""
        return self.kind.raw_bits * len(self.values)

    def at(self, rows: Ints) -> Self:
        """Return the part of it that has these rows. Each keeps its id, or its row number."""
        return replace(
            self,
            values=self.values[rows],
            ids=pl.Series(rows + 1).cast(pl.String) if self.ids is None else self.ids.gather(rows),
            shown=None if self.shown is None else self.shown[rows],
            kept=None if self.kept is None else self.kept[rows],
            rows=None if self.rows is None else self.rows[rows],
            strata=self.strata and self.strata.at(rows),
            default_index=False,
        )

    def ids_at(self, rows: Ints) -> Cells:
        """Return these rows' ids, or their numbers from 1."""
        return rows + 1 if self.ids is None else self.ids.gather(rows)

    def shelved(self) -> Dataset:
        """Return it as a local run holds it while it reads other files, which may be on disk."""
        return self

    def doubts_about(self, view: View) -> list[str]:
        """Return any signs that its values are not what its kind assumes."""
        return []

    def discoverable_ids(self) -> pl.Series | None:
        """Return the ids of the rows that could become discoveries."""
        if self.ids is None or not (is_missing := np.isnan(self.values)).any():
            return self.ids
        return self.ids.filter(~is_missing)

    def repeated_id(self) -> str | None:
        """Return an id that stands twice, if there is one."""
        if (ids := self.discoverable_ids()) is None:
            return None
        repeated = ids.filter(is_repeated(ids))
        repeated = repeated.filter(~repeated.is_in(NO_IDS))
        return repeated[0] if len(repeated) else None

    def names_digest(self) -> bytes:
        """Return a digest by which the center sees that sites hold the same ids, or nothing."""
        return names_digest(self.ids)

    def left_out_in_words(self) -> str:
        """Say which of the file's rows it lacks, unless its `warnings` do."""
        return ""

    # For serving it.

    def as_served(self, hypotheses: pl.Series | None) -> tuple[Dataset, pl.Series | None]:
        """Return it as a running node holds it, and the agreed ids that remain to be applied."""
        return self, hypotheses

    def prepare_answers(self) -> None:  # noqa: B027
        """Work out now what the first run would otherwise wait for."""

    def check_run(self, asked: DataKind, *, by_id: bool, lifting: str | None) -> None:  # noqa: B027
        """Refuse to open a run that asks about it as this kind, if that is wrong or unsafe.

        `lifting` is what its operator would write to lift the limits that protect its rows. It is
        None where they do not apply.
        """

    def serving_warnings(self, allowed: Collection[str], lifting: str | None) -> Iterator[str]:
        """Tell its operator what `check_run` will refuse. Each completes "The dataset"."""
        return iter(())

    def describe(self, asked: DataKind, *, is_masked: bool) -> bytes:
        """Return the `facts` of the reply that opens a run. No value may decide them."""
        return b""

    def describe_order(self, rows: Ints | None) -> pb.OpenResponse:
        """Return further `facts` and `doubts`, for a run without masks on these rows by id."""
        return pb.OpenResponse()

    # For knowing it again, over a restart or in a seal. The digests must never change.

    def first_digest_parts(self, *, is_local: bool) -> Iterator[Any]:
        """Yield the bytes of its values and ids."""
        yield self.values.data
        yield b"-" if self.ids is None else text_digest(self.ids)

    def digest_parts(self, *, is_local: bool) -> Iterator[Any]:
        """Yield the bytes of all that bears on an answer, besides its values and ids."""
        yield (self.kind.of_values.stated_name or "").encode()
        if self.strata:
            yield repr(self.strata.names).encode()
            yield self.strata.of_rows.data

    def numbers_digest(self, values_as_read: Floats) -> str:
        """Return a digest that no order of the rows, `id`, `hypotheses` or `seed` changes."""
        tested = values_as_read[~np.isnan(values_as_read)]
        return hashlib.sha256(np.sort(tested + 0.0).data).hexdigest()

    def stored(self) -> Stored:
        """Return what a later decision needs of the fields that its subclass adds."""
        return Stored({}, {}, {})

    @classmethod
    def stored_fields(cls, stored: Stored) -> dict[str, Any]:
        """Return those fields again, by their names."""
        return {}

    # For `starfdr inspect`.

    @abstractmethod
    def counts(self, view: View) -> dict[str, int]:
        """Count its rows in the ways that tell whether it was read as it was meant."""

    def spread(self) -> Floats:
        """Return the numbers whose smallest and largest describe it."""
        values = self.values if self.shown is None else self.shown
        return values[~np.isnan(values)]

    def remark(self) -> str:
        """Say what its values are, if the file does not show that."""
        return ""
