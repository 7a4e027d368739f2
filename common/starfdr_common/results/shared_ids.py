"""The ids and kept columns of shared discoveries, from what the caller holds or sites have sent."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.base.cells import Cells, as_list, as_series
from starfdr_common.base.ids import agreed_order, ids_digest, numbered, places_in_any_spelling
from starfdr_common.base.lazy import pl
from starfdr_common.data.version import View
from starfdr_common.results.shared_rows import SharedRows
from starfdr_common.results.summary import Summary
from starfdr_common.results.table import kept_name


class SiteList(NamedTuple):
    """Some of one site's ids, with their columns of `--keep`."""

    ids: Cells
    kept: Mapping[str, Cells]


class Named(NamedTuple):
    """The discoveries' ids, or None if they are not known, and their kept columns."""

    ids: list[str] | None
    kept: dict[str, list[str]]


def named_by_place(
    summary: Summary,
    views: Mapping[str, View],
    sent: Mapping[str, SiteList],
    agreed: pl.Series | None,
) -> Named:
    """Name discoveries that have no table of the center's.

    The ids come from the `views` of local files, or else from the lists that sites have `sent`, or
    else from a sealed study's list, or from the `agreed` list if the nodes hold that one.
    """
    assert summary.shared
    places = summary.shared.places
    local = {name: SiteList(one.ids_at(places), one.kept_at(places)) for name, one in views.items()}
    if lists := local or sent:
        kept = _merged({name: one.kept for name, one in lists.items()}, len(summary.nodes))
        return Named(as_list(next(iter(lists.values())).ids), kept)
    if summary.shared.ids is not None:
        return Named(summary.shared.ids, {})
    if not summary.ids_digest:
        return Named(numbered(places), {})
    if agreed is not None:
        ordered = agreed.gather(agreed_order(agreed))
        if ids_digest(ordered).hex() == summary.ids_digest:
            return Named(ordered.gather(places).to_list(), {})
    return Named(None, {})


def kept_columns(
    summary: Summary,
    views: Mapping[str, View],
    sent: Mapping[str, SiteList],
    taken: Collection[str],
) -> dict[str, list[str]]:
    """Return the kept columns for all rows of a center's table that has ids.

    `taken` holds the names of the table's own columns.
    """
    assert summary.shared
    shared, by_site = summary.shared, {}
    own_rows = shared.own_rows or {}
    for name, view in views.items():
        if (kept := view.dataset.kept) is not None:
            rows = own_rows[name] if name in own_rows else _by_id(shared, view.dataset.ids)
            by_site[name] = _at_rows(kept.to_dict(), rows, shared.height)
    for name, site in sent.items():
        if site.kept and name not in views:
            rows = _ranks(own_rows[name]) if name in own_rows else _by_id(shared, site.ids)
            by_site[name] = _at_rows(site.kept, rows, shared.height)
    lowered = {name.lower() for name in taken}
    merged = _merged(by_site, len(summary.nodes))
    return {kept_name(name, lowered): cells for name, cells in merged.items()}


def _by_id(shared: SharedRows, ids: Cells | None) -> Ints:
    """Return a site's row for each of the table's, or -1, where the center does not say."""
    return places_in_any_spelling(
        as_series(shared.columns["id"]), as_series([] if ids is None else ids)
    )


def _ranks(rows: Ints) -> Ints:
    """Turn a site's rows into places in the list that it shares, which has just those, in order."""
    return np.where(rows < 0, -1, np.sort(rows[rows >= 0]).searchsorted(rows))


def _at_rows(kept: Mapping[str, Cells], rows: Ints, height: int) -> dict[str, Cells]:
    """Return one site's columns in the order of the table, and empty where it has no row."""
    places = (
        pl.Series(rows).set(pl.Series(rows < 0), None).extend_constant(None, height - len(rows))
    )
    return {
        name: as_series(cells).gather(places.set(places >= len(cells), None)).fill_null("")
        for name, cells in kept.items()
    }


def _merged(tables: Mapping[str, Mapping[str, Cells]], sites: int) -> dict[str, list[str]]:
    """Merge the kept columns in the `tables` of some of the run's `sites`.

    A column stands once if every site gives it, and no two differ in a cell. Otherwise it is about
    the site and not the hypothesis, and each site's stands as SITE:COLUMN.
    """
    by_column: dict[str, dict[str, list[str]]] = defaultdict(dict)
    for site in sorted(tables):
        for name, cells in tables[site].items():
            by_column[name][site] = as_list(cells)
    kept = {}
    for name, by_site in by_column.items():
        if len(by_site) == sites and (agreed := _agreed_cells(by_site.values())) is not None:
            kept[name] = agreed
        else:
            kept |= {f"{site}:{name}": cells for site, cells in by_site.items()}
    return kept


def _agreed_cells(versions: Iterable[list[str]]) -> list[str] | None:
    """Return the column on which all agree. An empty cell, for a lacking row, agrees with any."""
    agreed = []
    for cells in zip(*versions, strict=True):
        if len(given := set(cells) - {""}) > 1:
            return None
        agreed.append(given.pop() if given else "")
    return agreed
