"""The list of ids that a sealed study sums over, and a site's rows on it."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping

import numpy as np

from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.base.errors import ProtocolError
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.effects import messages_pb2
from starfdr_common.kinds.effects.stats.genome import (
    X,
    are_human,
    lettered,
    mix_numbers_and_letters,
)
from starfdr_common.kinds.effects.stats.matching import Matching, match
from starfdr_common.kinds.effects.stats.variants import (
    ALLELES,
    FREQUENCY_BINS,
    PLACE,
    SiteList,
    leaning_of,
)

_NAMING = ["id", *ALLELES, *PLACE, "matched_by"]


def by_precedence(facts: Mapping[str, messages_pb2.EffectsFacts]) -> list[str]:
    """Return the sites in the order that names the hypotheses.

    Each row of the list is that of the first site that holds it.
    """
    return sorted(
        facts, key=lambda site: (-facts[site].alleles, not facts[site].has_positions, site)
    )


def as_approved(listed: pl.DataFrame) -> pl.DataFrame:
    """Return a site's list with no more of a frequency than whether the allele is the rarer one."""
    if "frequency_bin" not in listed.columns:
        return listed
    ends = np.array([0, FREQUENCY_BINS, 1], dtype=np.uint8)
    return listed.with_columns(frequency_bin=ends[leaning_of(listed["frequency_bin"].to_numpy())])


def first_rows(matching: Matching, lists: Mapping[str, SiteList]) -> pl.DataFrame:
    """Return each hypothesis exactly as the first site that holds it lists it."""
    is_open, pieces = np.ones(len(matching.listed), dtype=bool), []
    for name, site in matching.sites.items():
        if len(places := np.flatnonzero(is_open & (site.rows >= 0))):
            is_open[places] = False
            held = (c for c in _NAMING if c in lists[name].columns)
            own = pl.DataFrame([lists[name].get_column(c).gather(site.rows[places]) for c in held])
            pieces.append(own.with_columns(place=places))
    listed = pl.concat(pieces, how="diagonal").sort("place").drop("place")
    listed = pl.DataFrame([_filled(listed, name) for name in _NAMING if name in listed.columns])
    placed = [one for one in lists.values() if "position" in one.columns]
    if mix_numbers_and_letters(one.get_column("chromosome").to_numpy() for one in placed):
        return _with_letters(listed)
    return listed


def _filled(listed: pl.DataFrame, name: str) -> pl.Series:
    """Return a column with an empty text or 0 wherever the list lacks it."""
    blank = "" if name in ALLELES else 0
    if name not in listed.columns:
        return pl.repeat(blank, len(listed), eager=True)
    return listed[name].fill_null(blank)


def _with_letters(listed: pl.DataFrame) -> pl.DataFrame:
    if "position" not in listed.columns:
        return listed
    return listed.with_columns(chromosome=lettered(*(listed[name].to_numpy() for name in PLACE)))


def rows_on(agreed: pl.DataFrame, held: SiteList) -> tuple[Ints, Ints]:
    """Return a site's row for each row of the list or -1, and the sign that aligns it or 0.

    No sign follows from a frequency, or from the strand of other variants. The center, which
    chooses the list, could steer those.
    """
    sites = match({"list": agreed, "site": held}, mends_strands=False).sites
    places = np.flatnonzero(sites["list"].rows >= 0)
    rows, signs = np.full(len(agreed), -1, dtype=np.int32), np.zeros(len(agreed), dtype=np.int8)
    at = sites["list"].rows[places]
    rows[at], signs[at] = sites["site"].rows[places], sites["site"].signs[places]
    return rows, signs


def check_first_rows(agreed: pl.DataFrame, held: pl.DataFrame, rows: Ints, is_first: Bools) -> None:
    """Raise ProtocolError unless the list has a site's own row wherever that site is the first.

    A center that chose the alleles could reverse one site's signs alone in a second study, and
    subtract. By choosing an id or a position, it could pair other rows.
    """
    listed, own = agreed.filter(is_first), held[rows[is_first]]
    is_own = any(
        all((_filled(listed, name) == _filled(form, name)).all() for name in _NAMING)
        for form in (own, _with_letters(own))
    )
    # With both 23 and X on the list, a site that writes one would not hold the other's rows.
    on_list, at_site = (_filled(one, "chromosome").to_numpy() for one in (agreed, held))
    if not is_own or (
        are_human(at_site) and not are_human(on_list) and are_human(on_list[on_list != X])
    ):
        raise ProtocolError(
            "its list has other alleles, ids or positions than the first site that holds a row"
        )


def described(data: bytes) -> bytes:
    """Return the Survey by which a sealed node names its serialized list."""
    digest = hashlib.sha256(data).digest()
    return messages_pb2.Survey(list_digest=digest, list_bytes=len(data)).SerializeToString()
