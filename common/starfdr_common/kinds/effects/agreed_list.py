"""The list of ids that a sealed study sums over, and a site's rows on it."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping

import numpy as np

from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.base.errors import ProtocolError
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.effects import messages_pb2
from starfdr_common.kinds.effects.stats.matching import ALLELES, match


def by_precedence(alleles: Mapping[str, int]) -> list[str]:
    """Return the sites, given their numbers of allele columns, in the order that sets the alleles.

    Each id of the list has the alleles of the first site that holds it.
    """
    return sorted(alleles, key=lambda site: (-alleles[site], site))


def rows_on(agreed: pl.DataFrame, held: pl.DataFrame) -> tuple[Ints, Ints]:
    """Return a site's row for each id of the list or -1, and the sign that aligns it or 0."""
    lists = {"list": agreed, "site": held}
    named = (
        (name, one.select(c for c in one.columns if c in ("id", *ALLELES)))
        for name, one in lists.items()
    )
    site = match(named, completes_alleles=False).sites["site"]
    return site.rows[: len(agreed)], site.signs[: len(agreed)]


def check_alleles(agreed: pl.DataFrame, held: pl.DataFrame, rows: Ints, is_first: Bools) -> None:
    """Raise ProtocolError unless the list has a site's alleles wherever that site sets them.

    A center that chose the alleles could reverse one site's signs alone in a second study, and
    subtract.
    """
    places = np.flatnonzero(is_first)
    for name in ALLELES:
        listed, own = (
            table[name].gather(at) if name in table.columns else pl.repeat("", len(at), eager=True)
            for table, at in ((agreed, places), (held, rows[places]))
        )
        if (listed != own).any():
            raise ProtocolError("its list has other alleles than the first site that holds an id")


def described(data: bytes) -> bytes:
    """Return the Survey by which a sealed node names its serialized list."""
    digest = hashlib.sha256(data).digest()
    return messages_pb2.Survey(list_digest=digest, list_bytes=len(data)).SerializeToString()
