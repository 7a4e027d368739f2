"""A node's signed statistics, with how they were made."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import InputError
from starfdr_common.base.ids import text_digest
from starfdr_common.base.lazy import pl
from starfdr_common.data.dataset import Dataset, Stored
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import View
from starfdr_common.kinds.signed import COMPETITION, SIGNED, messages_pb2, symmetry_checks
from starfdr_common.kinds.signed.origin import BETTER, Origin
from starfdr_common.v1 import node_pb2 as pb


@dataclass(frozen=True, eq=False)
class SignedDataset(Dataset):
    """Statistics whose nulls are symmetric about 0, or lose to a knockoff by chance alone."""

    origin: Origin = field(default_factory=Origin)
    # For each statistic: the allele that its sign refers to, and its variant's other allele.
    alleles: pl.Series | None = None
    other_alleles: pl.Series | None = None
    follows_allele: bool = False  # That reference is sure enough to reverse a sign by it.
    has_other_alleles: bool = False  # Another local file names other alleles for some of its ids.

    @property
    def kind(self) -> DataKind:
        """Its kind. Only against a single knockoff or decoy is a null's sign a fair coin."""
        return COMPETITION if self.origin.knockoffs > 1 else SIGNED

    @property
    def has_fixed_labels(self) -> bool:
        """Whether each id is a target or a decoy from the start, so that its sign is no coin."""
        return self.origin.labelled and not self.origin.contested

    def at(self, rows: Ints) -> Self:
        return replace(
            super().at(rows),
            alleles=None if self.alleles is None else self.alleles.gather(rows),
            other_alleles=None if self.other_alleles is None else self.other_alleles.gather(rows),
        )

    def doubts_about(self, view: View) -> list[str]:
        found = symmetry_checks.doubts_about(self.origin, view)
        if "like-p-values" in self.doubts:  # That one names the cause.
            found = [doubt for doubt in found if doubt != "no-negatives"]
        if 0 < len(self.values) == view.ranked.zeros:
            found.append("only-zeros")
        return [*found, "paired"] if self.origin.paired else found

    def discoverable_ids(self) -> pl.Series | None:
        """Leave out the decoys, which may share their targets' ids and are never discoveries."""
        if self.ids is None or not self.origin.labelled:
            return self.ids
        return self.ids.filter(self.values > 0)

    def names_digest(self) -> bytes:
        return b"" if self.origin.labelled else super().names_digest()

    def check_run(self, asked: DataKind, *, by_id: bool, lifting: str | None) -> None:
        if by_id and self.has_fixed_labels:
            raise InputError(
                "each of its ids is a target or a decoy from the start, so signs cannot be "
                "combined across nodes by id. Use a method for each site's own hypotheses "
                "(Setting I), or let each hypothesis's target and decoy meet with --compete."
            )

    def describe(self, asked: DataKind, *, is_masked: bool) -> bytes:
        return messages_pb2.Facts(
            knockoffs=self.origin.knockoffs if self.origin.knockoffs > 1 else 0,
            better=BETTER[self.origin.better],
            labelled=self.origin.labelled,
        ).SerializeToString()

    def describe_order(self, rows: Ints | None) -> pb.OpenResponse:
        """Give a digest of the effect alleles, or a doubt unless every hypothesis has one."""
        if self.alleles is None:
            return pb.OpenResponse()
        if rows is None or (rows >= 0).all():
            ordered = self.alleles if rows is None else self.alleles.gather(rows)
            if not (ordered == "").any():
                facts = messages_pb2.Facts(alleles_digest=text_digest(ordered)[:8])
                return pb.OpenResponse(facts=facts.SerializeToString())
        return pb.OpenResponse(doubts=["alleles-unchecked"])

    def digest_parts(self, *, is_local: bool) -> Iterator[Any]:
        if self.origin.knockoffs > 1:
            yield b"%d" % self.origin.knockoffs
        yield from super().digest_parts(is_local=is_local)

    def stored(self) -> Stored:
        frames = {} if self.alleles is None else {"alleles": self.alleles.to_frame("id")}
        return Stored({"origin": asdict(self.origin)}, {}, frames)

    @classmethod
    def stored_fields(cls, stored: Stored) -> dict[str, Any]:
        alleles = stored.frames["alleles"]["id"] if "alleles" in stored.frames else None
        return {"origin": Origin(**stored.about["origin"]), "alleles": alleles}

    def counts(self, view: View) -> dict[str, int]:
        ranked = view.ranked
        return {
            "positive": ranked.positives,
            "negative": ranked.negatives,
            "zero": ranked.zeros,
            "knockoffs": self.origin.knockoffs,
        }

    def spread(self) -> Floats:
        """Describe matches by their own scores, whichever side won."""
        if not self.origin.labelled or self.shown is None:
            return super().spread()
        return np.asarray((self.shown * np.sign(self.values))[self.values != 0])


DATASET = SignedDataset
