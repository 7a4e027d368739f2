"""A dataset's side of a seal: its offer before, and afterwards the check that nothing changed."""

import hmac
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import InputError
from starfdr_common.base.text import log
from starfdr_common.data.version import DatasetVersion, View
from starfdr_common.kinds.registry import DOUBT_CODES, DOUBTS
from starfdr_common.protocol.sums import OnTheList, SumQuestion
from starfdr_common.secure.seal import Seal
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets import alignment
from starfdr_node.datasets.doubts import for_the_site
from starfdr_node.datasets.seal_store import SEAL_ANEW, Salt, SealedTable, SealStore
from starfdr_node.datasets.stored_seals import check_unsealed, file_digest, marks_of
from starfdr_node.policy import SealedPolicy
from starfdr_node.policy.config import DatasetConfig, flags_to_keys

SEALING_AGAIN_SHOWS = (
    "Sealing again, with changed data or with a site more or less, shows the center the difference "
    "of the two sums."
)


@dataclass(frozen=True)
class Contribution:
    """What a sealed dataset puts under its masks in a run, and what identifies it there."""

    question: SumQuestion[Any]
    view: View
    rows: int  # The dataset's own size, which a list of hypotheses does not change.
    numbers: Ints
    doubts: Sequence[int]
    commitment: bytes


class SealVerifier:
    """Check that each loaded file is the one that was sealed, or offer it for a seal.

    `offer` is for the other sites. `table` is what a sealed dataset answers: that of its first
    start, so that no upgrade and no other machine can change the sum in its last digits.
    """

    def __init__(self, config: DatasetConfig, folder: Path, node: str) -> None:
        self._config, self._node, self._name = config, node, config.policy.dataset
        self._folder, self._store = folder, SealStore(folder, self._name)
        self.offer: pb.SealOffer | None = None
        self.table: SealedTable | None = None

    def take(self, version: DatasetVersion) -> None:
        """Check a newly loaded version against the seal, or work out its offer for one.

        Raise InputError, for the operator, if this is not the data that was sealed.
        """
        if isinstance(policy := self._config.policy, SealedPolicy):
            salt, seal, fingerprint = self._sealed_salt(), policy.seal, policy.fingerprint
            commitment = self._commitment(salt)
            key = f"{fingerprint} {commitment.hex()}"
            if commitment.hex() != salt.offered and key not in salt.sealed:
                raise self._ended("its file, its `hypotheses` or its keys for reading have changed")
            if key not in salt.sealed:
                check_unsealed(self._folder, self._config, version)
            now = self._table_of(version, seal)
            first = self._first_table(now, seal, salt, key)
            marks = sorted({*salt.marks, *marks_of(self._config, version)})
            stored = salt._replace(sealed=salt.sealed | {key: first.digest}, marks=marks)
            if stored != salt:
                self._store.keep_salt(stored)
            self.table = first._replace(doubts=now.doubts)  # A later release may check more.
            self._warn_of((DOUBT_CODES[number] for number in now.doubts), version)
            self.offer = pb.SealOffer(
                commitment=commitment, seal=seal.text, fingerprint=fingerprint
            )
            return
        try:
            check_unsealed(self._folder, self._config, version)
            self.offer = self._offer_of(version)
        except InputError as error:  # It is still served, so that late decisions reach it.
            self.offer = None
            log.warning("The dataset %r is not offered for a seal: %s", self._name, error)

    def contribution(self, version: DatasetVersion) -> Contribution:
        """Return what a run gets from a version that `take` has checked against the seal."""
        policy = self._config.policy
        assert isinstance(policy, SealedPolicy) and self.table and self.offer
        question = policy.seal.question
        view = alignment.aligned(version, self._node).view if question.has_list else version.by_row
        return Contribution(question, view, version.rows, *self.table, self.offer.commitment)

    def _commitment(self, salt: Salt) -> bytes:
        """Return a salted digest of the dataset's files and of its keys for reading them.

        It covers the files' bytes, since the numbers that are read may differ in their last bit.
        """
        digests = list(map(file_digest, self._config.files))
        data = json.dumps([digests, self._config.reading_keys], sort_keys=True)
        return hmac.digest(salt.salt, data.encode(), "sha256")

    def _offer_of(self, version: DatasetVersion) -> pb.SealOffer:
        """Return what the other sites need to work out a seal, and store the commitment in it."""
        if (salt := self._store.salt()) is None:
            salt = Salt.new(self._name)
            log.info(
                "The dataset %r has a new salt in %s. A seal needs it, so back it up privately. If "
                "it had another before, any seal from then has ended.",
                self._name,
                self._store.salt_path,
            )
        commitment, dataset = self._commitment(salt), version.dataset
        if commitment.hex() != salt.offered:
            self._store.keep_salt(salt._replace(offered=commitment.hex()))
        return pb.SealOffer(
            commitment=commitment,
            data_kind=dataset.kind.name,
            facts=dataset.seal_facts(),
            list=self._list_of(version),
            has_second_kind=dataset.has_second_kind,
        )

    def _list_of(self, version: DatasetVersion) -> str:
        """Return the digest of its list, or nothing if it cannot be sealed for a sum with one."""
        if alignment.listing_sum(version.dataset.kind) is None:
            return ""
        # Signed statistics can also be sealed without a list.
        is_meant = version.hypotheses is not None or not version.dataset.kind.has_signs
        try:
            listed = alignment.aligned(version, self._node)
        except InputError as error:
            if is_meant:
                what = "The dataset %r cannot be sealed as one that all sites share: %s"
                log.warning(what, self._name, error)
            return ""
        if listed.warning:
            log.warning("The dataset %r %s", self._name, listed.warning)
        if is_meant:
            self._warn_of([*version.doubts(listed.view, by_strata=False), *listed.doubts], version)
        return alignment.list_digest(listed.view)

    def _warn_of(self, doubts: Iterable[str], version: DatasetVersion) -> None:
        """Log those of the doubts that only the sum has. Loading the file logs the others."""
        for doubt in sorted({*doubts} - {*version.doubts()}):
            log.warning("In the dataset %r: %s", self._name, flags_to_keys(for_the_site(doubt)))

    def _sealed_salt(self) -> Salt:
        """Return the stored salt, without which a sealed dataset cannot be served."""
        if (salt := self._store.salt()) is None:
            raise InputError(
                f"The salt of the sealed dataset {self._name!r}, {self._store.salt_path}, is gone. "
                "Without it the node cannot show that this is the sealed data. Give it the --out "
                f"that it had then, or restore the file from a backup. Otherwise {SEAL_ANEW}."
            )
        return salt

    def _table_of(self, version: DatasetVersion, seal: Seal) -> SealedTable:
        """Compute the numbers and the doubts that this version would add to the sealed sum."""
        question, kind = seal.question, version.dataset.kind
        if not question.fits(kind):
            raise self._ended(f"it now holds {kind.words}, which its seal is not for")
        listed = OnTheList(version.by_row)
        if question.has_list:
            listed = alignment.aligned(version, self._node)
            if alignment.list_digest(listed.view) != seal.listed:
                raise self._ended("its ids or its columns are not those of the seal")
        doubts = version.doubts(listed.view if question.tells_rows else None, by_strata=False)
        doubts = question.doubts([*doubts, *listed.doubts], listed.view)
        return SealedTable(question.numbers(listed.view), [DOUBTS[code].number for code in doubts])

    def _first_table(self, now: SealedTable, seal: Seal, salt: Salt, key: str) -> SealedTable:
        """Return the table of the seal's first start, and store it if this is that start.

        The salt's file holds its digest, so a lost table is never replaced by a different one.
        """
        stored = self._store.table(key)
        first = stored or now
        if (digest := first.digest) != salt.sealed.get(key, digest):
            raise InputError(
                f"The table of the sealed dataset {self._name!r}, {self._store.table_path(key)}, "
                "is gone or changed, and its file does not give the very same one. Restore it from "
                f"a backup. Otherwise {SEAL_ANEW}. {SEALING_AGAIN_SHOWS}"
            )
        if stored and not _is_the_same(stored, now, seal.question.rounding):
            raise self._ended("this release reads its file otherwise than the one that sealed it")
        if not stored:
            self._store.keep_table(key, now)
        return first

    def _ended(self, cause: str) -> InputError:
        """Return the error for a change that ends the sealed study."""
        return InputError(
            f"The dataset {self._name!r} is sealed, and {cause}. That ends the study, unless you "
            f"undo the change. For a new study, {SEAL_ANEW}. {SEALING_AGAIN_SHOWS}"
        )


def _is_the_same(first: SealedTable, now: SealedTable, rounding: int) -> bool:
    """Test whether two tables differ by at most `rounding` units in each number."""
    if first.numbers.shape != now.numbers.shape:
        return False
    if not rounding:
        return np.array_equal(first.numbers, now.numbers)
    return bool(np.abs(first.numbers - now.numbers).max() <= rounding)
