"""The order in which all nodes list shared hypotheses, and a digest of that list."""

from __future__ import annotations

import hashlib

import numpy as np

from starfdr_common.base.arrays import Bools, Ints, blocks
from starfdr_common.base.lazy import pl
from starfdr_common.base.parallel import parallel_map

# What files write for a row that has none.
NO_IDS = ["", ".", "-", "---", "NA", "#NA", "N/A", "#N/A", "nan", "NaN", "None"]
# Ensembl's and RefSeq's ids may end in the version of their annotation.
_VERSIONED = r"^(ENS[A-Z]*\d{11}|[NX][MRP]_\d+)\.\d+$"
_MANY_IN_ANOTHER_CASE = 5


def row_numbers(count: int, first: int = 1) -> pl.Series:
    """Return the ids of a file without an id column."""
    return pl.int_range(first, first + count, eager=True).cast(pl.String)


def numbered(places: Ints) -> list[str]:
    """Return the ids at these places of a file without an id column."""
    return [str(place + 1) for place in places.tolist()]


def agreed_order(ids: pl.Series) -> Ints:
    """Return the sorting order of ids: by length and then by bytes, which keeps 9 before 10."""
    by_bytes: Ints = ids.arg_sort().to_numpy()
    return by_bytes[ids.str.len_bytes().to_numpy()[by_bytes].argsort(kind="stable")]


def _only_count_rows(ids: pl.Series) -> bool:
    """Test whether the ids are the whole numbers from 0 or from 1, in any order."""
    if not len(ids) or not ids[0].isdecimal():
        return not len(ids)
    numbers = ids.str.to_integer(strict=False).fill_null(-1).to_numpy()
    return numbers.min() in (0, 1) and bool(numbers.max() - numbers.min() == len(ids) - 1)


def names_digest(ids: pl.Series | None) -> bytes:
    """Return a digest of ids in any order, or nothing if they only number rows.

    Two versions of polars may give different digests.
    """
    if ids is None or _only_count_rows(ids):
        return b""
    return hashlib.sha256(ids.hash().to_numpy().sum().tobytes()).digest()[:8]


def text_digest(ids: pl.Series) -> bytes:
    """Return a digest that tells any two lists of texts apart."""
    digest = hashlib.sha256()
    for block in blocks(len(ids)):
        digest.update(ids[block].str.len_bytes().to_numpy().astype("<u4").tobytes())
        digest.update(ids[block].str.join("").item().encode())
    return digest.digest()[:16]


def ids_digest(ordered: pl.Series) -> bytes:
    """Return the digest that a node sends for its ordered ids, or nothing if they are 1 to m."""
    counts_up = not len(ordered) or (
        ordered[-1] == str(len(ordered)) and ordered.equals(row_numbers(len(ordered)))
    )
    return b"" if counts_up else text_digest(ordered)


def _by_hash(ids: pl.Series, row_bits: int) -> tuple[Ints, Ints]:
    """Return the ids' hashes in ascending order, without their last bits, and the row of each.

    Sorting numbers that hold both takes a third of the time of a hash table, and far less memory.
    """
    keys = ids.hash().to_numpy(writable=True)
    keys <<= np.uint64(row_bits)
    keys |= np.arange(len(ids), dtype=np.uint32)
    keys.sort()
    rows = keys.astype(np.uint32) & np.uint32((1 << row_bits) - 1)
    keys >>= np.uint64(row_bits)
    return keys, rows.view(np.int32)


def is_repeated(ids: pl.Series) -> Bools:
    """Return a mask of the ids that stand more than once."""
    suspects = np.flatnonzero(repeated := has_repeated_key(ids.hash().to_numpy()))
    repeated[suspects] = ids.gather(suspects).is_duplicated().to_numpy()
    return repeated


def has_repeated_key(keys: Ints) -> Bools:
    """Return a mask of the numbers that stand more than once."""
    ordered = np.sort(keys)
    if not len(twice := ordered[1:][ordered[1:] == ordered[:-1]]):
        return np.zeros(len(keys), dtype=bool)
    return pl.Series(keys).is_in(pl.Series(twice).implode()).to_numpy(writable=True)


def places_of(ids: pl.Series, among: pl.Series) -> Ints:
    """Return the index of each id among others that are distinct, or -1."""
    places = np.full(len(ids), -1, dtype=np.int32)
    if not (len(among) and len(ids)):
        return places
    row_bits = max(len(ids), len(among)).bit_length()
    both = parallel_map(lambda texts: _by_hash(texts, row_bits), [ids, among])
    (hashes, rows), (known, known_rows) = both
    at = known.searchsorted(hashes).clip(max=len(known) - 1)
    places[rows] = np.where(known[at] == hashes, known_rows[at], -1)
    is_other = (among.gather(places.clip(min=0)) != ids).to_numpy() & (places >= 0)
    if len(clashes := np.flatnonzero(is_other)):  # Different ids may share a hash.
        rivals = np.flatnonzero(among.is_in(ids.gather(clashes).implode()).to_numpy())
        place_of = dict(zip(among.gather(rivals), rivals.tolist(), strict=True))
        places[clashes] = [place_of.get(name, -1) for name in ids.gather(clashes)]
    return places


def places_in_any_spelling(ids: pl.Series, among: pl.Series) -> Ints:
    """Return `places_of`, completed by `add_respelt`."""
    add_respelt(ids, among, places := places_of(ids, among))
    return places


def add_respelt(ids: pl.Series, among: pl.Series, places: Ints) -> int:
    """Complete `places_of` with the ids that differ only in version or case, and count those.

    Both ids must be unmatched, and fit no third. Two different genes may differ only in case, so
    case is ignored only where it parts several.
    """
    before = np.count_nonzero(places < 0)
    for ignores_case in (False, True) if before else ():
        ours, is_free = np.flatnonzero(places < 0), np.ones(len(among) + 1, dtype=bool)
        is_free[places] = False
        if not (len(ours) and len(theirs := np.flatnonzero(is_free[:-1]))):
            break
        wanted, other = ids.gather(ours), among.gather(theirs)
        could_differ = r"\p{Lu}" if ignores_case else _VERSIONED
        if not any(one.str.contains(could_differ).any() for one in (wanted, other)):
            continue
        wanted, other = (one.str.replace(_VERSIONED, "${1}") for one in (wanted, other))
        if ignores_case:
            wanted, other = wanted.str.to_lowercase(), other.str.to_lowercase()
        is_distinct = ~is_repeated(other)
        found = places_of(wanted, other.filter(is_distinct))
        fits = (found >= 0) & ~is_repeated(wanted)
        if fits.sum() >= (_MANY_IN_ANOTHER_CASE if ignores_case else 1):
            places[ours[fits]] = theirs[is_distinct][found[fits]]
    return int(before - np.count_nonzero(places < 0))


def digest_of_rows(listed: pl.DataFrame) -> bytes:
    """Return a digest of ids in their agreed order, with any further columns.

    It goes by content alone, so that no release or library changes it.
    """
    digest = hashlib.sha256()
    for name in sorted(listed.columns):
        digest.update(name.encode() + text_digest(listed[name].cast(pl.String)))
    return digest.digest()[:16]
