"""The result of a run."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import InitVar, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from starfdr.showing import exporting, prose
from starfdr.showing.discoveries import listing_of
from starfdr.upgrade.pickles import find_moved_classes
from starfdr_common.base.arrays import NO_PLACES, Floats, Ints
from starfdr_common.base.cells import Cells, as_list, as_series, load_polars_for
from starfdr_common.base.files import write_file
from starfdr_common.base.forking import before_using
from starfdr_common.base.ids import (
    agreed_order,
    ids_digest,
    numbered,
    places_in_any_spelling,
)
from starfdr_common.base.lazy import cached_property, pl
from starfdr_common.options.checks import PathLike, switch
from starfdr_common.protocol.messages import parse
from starfdr_common.reports.listing import Listing
from starfdr_common.reports.report import report_of
from starfdr_common.results.discoveries import Columns, Discoveries, DiscoveryRow
from starfdr_common.results.discoveries_csv import write_columns, write_discoveries
from starfdr_common.results.notices import Notice
from starfdr_common.results.pooled_csv import write_pooled
from starfdr_common.results.pooled_table import PooledTable
from starfdr_common.results.selection import Selection
from starfdr_common.results.summary import NodeSummary, Summary
from starfdr_common.v1 import node_pb2 as pb

find_moved_classes()  # Unpickling a result imports this module first.


@dataclass(frozen=True)
class Found:
    """One node's discoveries, in the order of its rows, and nothing else of its data.

    `names` is None where the ids are the row numbers of `places`. A node that shares its
    discoveries sends no `rows`.
    """

    rows: Ints | None
    places: Ints
    names: Cells | None
    statistics: Floats
    directions: Ints
    q_values: Floats | None
    kept: dict[str, Cells]

    @classmethod
    def of(cls, selection: Selection) -> Found:
        view, (places, signs) = selection.view, selection.found
        rows, q_values = places, selection.q_values
        if view.rows is not None:  # The run went by id, and the node may lack some of them.
            held = np.flatnonzero(view.rows[places] >= 0)
            held = held[view.rows[places[held]].argsort()]
            places, signs = places[held], signs[held]
            q_values = None if q_values is None else q_values[held]
            rows = view.rows[places].astype(np.int64)
        if view.dataset.rows is not None:
            rows = view.dataset.rows[rows]
        names = None if view.ids is None else view.ids_at(places)
        return cls(
            rows, places, names, view.shown_at(places), signs, q_values, view.kept_at(places)
        )

    @cached_property
    def ids(self) -> list[str]:
        return numbered(self.places) if self.names is None else as_list(self.names)

    @cached_property
    def kept_lists(self) -> dict[str, list[str]]:
        return _as_lists(self.kept)

    def discoveries(self, node: str, kept_names: Sequence[str]) -> Discoveries:
        """With empty cells in a column that this node does not keep."""
        ids = self.places + 1 if self.names is None else self.names
        kept = {name: self.kept.get(name, [""] * len(ids)) for name in kept_names}
        return Discoveries(node, ids, self.statistics, self.directions, self.q_values, kept)

    def with_lists(self) -> Found:
        kept: dict[str, Cells] = dict(self.kept_lists)
        return replace(self, names=None if self.names is None else self.ids, kept=kept)

    def __reduce__(self) -> tuple[type[Found], tuple[Any, ...]]:
        """As lists, which a process without a working polars can read too."""
        plain = self.with_lists()
        return Found, tuple(getattr(plain, one.name) for one in fields(plain))


@dataclass(frozen=True)
class Unread:
    """The list that a node has shared. It is parsed once someone asks for its content."""

    data: bytes
    is_graded: bool  # It has q-values. Pickles hold this name.

    @cached_property
    def content(self) -> Found:
        found = parse(pb.Discoveries, self.data)
        kept: dict[str, Cells] = {column.name: column.cells for column in found.kept}
        values, signs = np.array(found.statistics), np.array(found.signs, dtype=np.int8)
        q_values = np.array(found.q_values) if self.is_graded else None
        return Found(None, NO_PLACES, found.ids, values, signs, q_values, kept)


@dataclass(frozen=True, kw_only=True)
class NodeResult(NodeSummary):
    """One node's share of a run, and its cost.

    `selected`, `ids`, `statistics`, `directions`, `q_values` and `kept` describe its discoveries,
    in the order of its rows. They are None for a node in another process, which keeps them in its
    own `--out`. One that shares its own hypotheses' discoveries gives all but `selected`.
    """

    # No field, so that `asdict` and `pandas.DataFrame(result.nodes)` give one flat row.
    found: InitVar[Found | Unread | None] = None

    def __post_init__(self, found: Found | Unread | None) -> None:
        vars(self)["found"] = found  # Under this name, `dataclasses.replace` carries it over.

    @property
    def _found(self) -> Found | None:
        """To mypy, an InitVar is no attribute."""
        found: Found | Unread | None = vars(self)["found"]
        return found.content if isinstance(found, Unread) else found

    @property
    def selected(self) -> Ints | None:
        """Indices, from 0, into the node's own rows."""
        return self._found.rows if self._found else None

    @property
    def ids(self) -> list[str] | None:
        return self._found.ids if self._found else None

    @property
    def statistics(self) -> Floats | None:
        return self._found.statistics if self._found else None

    @property
    def q_values(self) -> Floats | None:
        """In a run that asked for them."""
        return self._found.q_values if self._found else None

    @property
    def kept(self) -> dict[str, list[str]] | None:
        """The text of each column that `keep` named."""
        return self._found.kept_lists if self._found else None

    @property
    def directions(self) -> Ints | None:
        """1 for a discovery of a positive effect, -1 for a negative one, and 0 for a p-value."""
        return self._found.directions if self._found else None


def _found_with_lists(node: NodeResult) -> Found | None:
    return node._found.with_lists() if node._found else None


# Programs may read `node.found`, and expect lists there. Within the class, this property would be
# taken for the argument's default.
NodeResult.found = property(_found_with_lists)  # type: ignore[attr-defined]


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Summary):
    """A decided run. `to_dict` gives what `--json` prints; docs/reference.md lists the fields.

    Where all sites hold the same hypotheses, `ids` holds the selected ones if this process knows
    their ids, `kept` the columns that `keep` named, and `q_values` any q-values. For a
    meta-analysis, `table` holds the columns that `--output` writes. For raw tables, `features`
    has each one's coefficient and stability.
    """

    nodes: list[NodeResult]
    ids: list[str] | None = None
    kept: dict[str, list[str]] = field(default_factory=dict)
    # `Report.local_figure`. It is for the report alone, and so no field.
    mirror: InitVar[Any] = None

    def __post_init__(self, mirror: Any) -> None:
        super().__post_init__()
        vars(self)["mirror"] = mirror

    @classmethod
    def of(
        cls,
        summary: Summary,
        hypotheses: pl.Series | None = None,
        selections: Mapping[str, Selection | None] | None = None,
    ) -> Result:
        """`selections` are those of the nodes in this process."""
        own = {name: selection for name, selection in (selections or {}).items() if selection}
        has_q_values = summary.by_level is not None
        sent = {name: Unread(data, has_q_values) for name, data in summary.found.items()}
        found: dict[str, Found | Unread] = {name: Found.of(one) for name, one in own.items()}
        found |= {} if summary.shared else sent
        nodes = [NodeResult(**_given(node), found=found.get(node.name)) for node in summary.nodes]
        ids, report = None, report_of(summary)
        kept: dict[str, list[str]] = {}
        if summary.table is not None:
            kept_by_site: dict[str, tuple[Cells, Mapping[str, Cells]]] = {
                name: (one.content.names or [], one.content.kept) for name, one in sent.items()
            }
            kept_by_site |= {name: _kept_by(one) for name, one in own.items()}
            summary, ids, kept = _with_table(summary, summary.table, kept_by_site)
            if hypotheses is not None and "--center" in summary.command:
                summary = summary.noting(Notice.no_effect("--hypotheses", summary.method))
        elif columns := report.discovery_columns():
            ids = columns["id"]
        elif summary.shared and own:
            ids = as_list(next(iter(own.values())).view.ids_at(summary.shared.places))
            tables = {name: one.view.kept_at(summary.shared.places) for name, one in own.items()}
            kept = _of_each_site(tables, len(nodes))
        elif summary.shared and sent:
            ids = next(iter(sent.values())).content.ids
            kept = _of_each_site({name: one.content.kept for name, one in sent.items()}, len(nodes))
        elif summary.shared and not summary.ids_digest:
            ids = numbered(summary.shared.places)
        elif summary.shared and hypotheses is not None:
            ordered = hypotheses.gather(agreed_order(hypotheses))
            if ids_digest(ordered).hex() == summary.ids_digest:
                ids = ordered.gather(summary.shared.places).to_list()
            else:
                summary = summary.noting(Notice("other-hypotheses"))
        mirror = report.local_figure(own) if len(own) == len(nodes) else None
        return cls(**_given(summary, nodes=nodes, ids=ids, kept=kept, mirror=mirror))

    def rows(self) -> Iterator[DiscoveryRow]:
        """Each known discovery: node, id, statistic, direction, any q-value and kept columns."""
        for table in tables_of(self):
            yield from table.rows()

    def write_csv(self, path: PathLike) -> None:
        """Write what `--output` writes: CSV, or TSV, xlsx or Parquet if the name says so."""
        if exporting.format_of(Path(path)) != "csv":
            exporting.write_frame(Path(path), _frame_of(self, Path(path)))
            return
        if self.table is not None:
            write_pooled(Path(path), self.table)
            return
        if columns := report_of(self).discovery_columns():
            write_columns(Path(path), columns)
            return
        tables = tables_of(self)
        load_polars_for(sum(map(len, tables)))
        write_discoveries(Path(path), tables, columns_of(self))

    def write_report(self, path: PathLike, *, ids: bool = False) -> None:
        """Write what `--report` writes: one HTML page. With `ids` it names the top discoveries."""
        from starfdr.showing.report import report_html

        listing = top_of(self) if switch(ids, "ids") else None
        write_file(Path(path), report_html(self, vars(self)["mirror"], listing))

    def __repr__(self) -> str:
        warnings = "".join(f"\nWarning: {warning}" for warning in self.warnings)
        return f"<starfdr.Result: {prose.findings(self)}{warnings}>"

    def _repr_html_(self) -> str:
        from starfdr.showing.report import notebook_html

        return notebook_html(self)


def tables_of(result: Result) -> list[Discoveries]:
    """The discoveries that are known here."""
    if result.shared is None:
        names = columns_of(result).kept
        return [n._found.discoveries(n.name, names) for n in result.nodes if n._found]
    if result.ids is None:
        return []
    numbers = result.shared.mean_levels, result.shared.signs, result.q_values
    return [Discoveries("all", result.ids, *numbers, result.kept)]


def _frame_of(result: Result, path: Path) -> pl.DataFrame:
    before_using("polars")
    if result.table is not None:
        return exporting.frame_of_pooled(result.table, path)
    if columns := report_of(result).discovery_columns():
        return exporting.frame_of_columns(columns)
    return exporting.frame_of_discoveries(tables_of(result), columns_of(result))


def top_of(result: Result, most: int = 20) -> Listing:
    report = report_of(result)
    listing = report.listing(most, list(result.kept))
    return listing or listing_of(report, tables_of(result), columns_of(result), most)


def columns_of(result: Result) -> Columns:
    """Sites that share their discoveries may each keep other columns."""
    tables: list[Mapping[str, Cells]] = [result.kept]
    if result.shared is None:
        tables += [node._found.kept for node in result.nodes if node._found]
    kept = list(dict.fromkeys(name for table in tables for name in table))
    return Columns(result.alternative == "two-sided", result.by_level is not None, kept)


def _given(source: Summary | NodeSummary, **changes: Any) -> dict[str, Any]:
    return {f.name: getattr(source, f.name) for f in fields(source) if f.init} | changes


def _as_lists(table: Mapping[str, Cells]) -> dict[str, list[str]]:
    return {name: as_list(cells) for name, cells in table.items()}


def _kept_by(selection: Selection) -> tuple[Cells, Mapping[str, Cells]]:
    dataset = selection.view.dataset
    return (
        ([], {})
        if dataset.kept is None or dataset.ids is None
        else (dataset.ids, dataset.kept.to_dict())
    )


def _with_table(
    summary: Summary,
    table: PooledTable,
    kept_by_site: Mapping[str, tuple[Cells, Mapping[str, Cells]]],
) -> tuple[Summary, list[str], dict[str, list[str]]]:
    """With the sites' kept columns in its table. Also the discoveries' ids and kept columns."""
    found, kept = slice(summary.discoveries), {}
    if tables := {name: _at_ids(table, *own) for name, own in kept_by_site.items() if own[1]}:
        own_names = {name.lower() for name in table.part(slice(0))}
        kept = {
            f"kept {name}" if name.lower() in own_names else name: cells
            for name, cells in _of_each_site(tables, len(summary.nodes)).items()
        }
    q_values = (
        10 ** np.asarray(table.stored["log10_q"])[found] if "log10_q" in table.stored else None
    )
    table = PooledTable(table.stored | kept, table.points, table.sites)
    ids = as_list(table.texts("id")[found])
    return (
        replace(summary, table=table, q_values=q_values),
        ids,
        {n: c[found] for n, c in kept.items()},
    )


def _at_ids(table: PooledTable, ids: Cells, kept: Mapping[str, Cells]) -> dict[str, Cells]:
    """One site's columns in the order of the table, and empty where it has no row."""
    places = places_in_any_spelling(as_series(table.texts("id")), as_series(ids))
    rows = pl.Series(places).set(pl.Series(places < 0), None)
    return {name: as_series(cells).gather(rows).fill_null("") for name, cells in kept.items()}


def _of_each_site(tables: Mapping[str, Mapping[str, Cells]], sites: int) -> dict[str, list[str]]:
    """The kept columns of shared hypotheses, from the `tables` of some of the run's `sites`.

    A column stands once if every site gives it, and no two differ in a cell. Otherwise it is about
    the site and not the hypothesis, and each site's stands as SITE:COLUMN.
    """
    by_column: dict[str, dict[str, list[str]]] = defaultdict(dict)
    for site in sorted(tables):
        for name, cells in _as_lists(tables[site]).items():
            by_column[name][site] = cells
    kept = {}
    for name, by_site in by_column.items():
        if len(by_site) == sites and (agreed := _agreed_cells(by_site.values())) is not None:
            kept[name] = agreed
        else:
            kept |= {f"{site}:{name}": cells for site, cells in by_site.items()}
    return kept


def _agreed_cells(versions: Iterable[list[str]]) -> list[str] | None:
    """An empty cell, as for a hypothesis that a site lacks, agrees with any."""
    agreed = []
    for cells in zip(*versions, strict=True):
        if len(given := set(cells) - {""}) > 1:
            return None
        agreed.append(given.pop() if given else "")
    return agreed
