"""The result of a run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import InitVar, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from starfdr.display import export, prose
from starfdr.display.discoveries import listing_of, strongest, table_of
from starfdr.display.export import Layout
from starfdr.upgrade.pickles import find_moved_classes, upgraded_state
from starfdr_common.base.arrays import NO_PLACES, Floats, Ints
from starfdr_common.base.cells import Cells, as_list
from starfdr_common.base.files import write_file
from starfdr_common.base.ids import numbered
from starfdr_common.base.lazy import cached_property, pl
from starfdr_common.options.checks import PathLike, switch
from starfdr_common.protocol.messages import parse
from starfdr_common.reports.listing import Listing
from starfdr_common.reports.report import report_of
from starfdr_common.results.details import default_details
from starfdr_common.results.discoveries import (
    Columns,
    Discoveries,
    DiscoveryRow,
    statistic_column,
)
from starfdr_common.results.notices import Notice
from starfdr_common.results.selection import Selection
from starfdr_common.results.shared_ids import SiteList, kept_columns, named_by_place
from starfdr_common.results.summary import NodeSummary, Summary, arguments_of
from starfdr_common.results.table import Part, Table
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
        names = None if isinstance(ids := view.ids_at(places), np.ndarray) else ids
        return cls(
            rows, places, names, view.shown_at(places), signs, q_values, view.kept_at(places)
        )

    @cached_property
    def ids(self) -> list[str]:
        return numbered(self.places) if self.names is None else as_list(self.names)

    @cached_property
    def kept_lists(self) -> dict[str, list[str]]:
        return {name: as_list(cells) for name, cells in self.kept.items()}

    def discoveries(self, node: str) -> Discoveries:
        ids = self.places + 1 if self.names is None else self.names
        return Discoveries(node, ids, self.statistics, self.directions, self.q_values, self.kept)

    def __reduce__(self) -> tuple[type[Found], tuple[Any, ...]]:
        """Pickle text as lists, which a process without a working polars can read too."""
        names = None if self.names is None else self.ids
        numbers = self.statistics, self.directions, self.q_values
        return Found, (self.rows, self.places, names, *numbers, self.kept_lists)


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
        """The `found` that it was made with, which mypy does not take for an attribute."""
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
        """Each discovery's q-value, in a run that asked for them."""
        return self._found.q_values if self._found else None

    @property
    def kept(self) -> dict[str, list[str]] | None:
        """The text of each column that `keep` named."""
        return self._found.kept_lists if self._found else None

    @property
    def directions(self) -> Ints | None:
        """1 for a discovery of a positive effect, -1 for a negative one, and 0 for a p-value."""
        return self._found.directions if self._found else None


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Summary):
    """A decided run. `to_dict` gives what `--json` prints; docs/reference.md lists the fields.

    `table` has the rows that `--output` writes. The fields that only one kind of data has are its
    `details`, and attributes too, such as `features` for raw tables.

    Where all sites hold the same hypotheses, `ids` holds the selected ones if this process knows
    their ids, `kept` the columns that `keep` named, and `q_values` any q-values.
    """

    nodes: list[NodeResult]
    ids: list[str] | None = None
    kept: dict[str, list[str]] = field(default_factory=dict)
    # `Report.local_figure`. It is for the report alone, and so no field.
    local_figure: InitVar[Any] = None

    def __post_init__(self, local_figure: Any) -> None:
        super().__post_init__()
        vars(self)["local_figure"] = local_figure

    @classmethod
    def of(
        cls,
        summary: Summary,
        hypotheses: pl.Series | None = None,
        selections: Mapping[str, Selection | None] | None = None,
    ) -> Result:
        """Join a summary with what only the caller has: agreed ids, and its own nodes' data."""
        local = {name: selection for name, selection in (selections or {}).items() if selection}
        has_q_values = summary.by_level is not None
        sent = {name: Unread(data, has_q_values) for name, data in summary.found.items()}
        found: dict[str, Found | Unread] = {name: Found.of(one) for name, one in local.items()}
        found |= {} if summary.shared else sent
        nodes = [
            NodeResult(**arguments_of(node, NodeSummary), found=found.get(node.name))
            for node in summary.nodes
        ]
        figure = report_of(summary).local_figure(local) if len(local) == len(nodes) else None
        named = _named(summary, hypotheses, local, sent) if summary.shared else {}
        return cls(**arguments_of(summary, Summary, nodes=nodes, local_figure=figure, **named))

    def __getattr__(self, name: str) -> Any:
        """Return a field of any kind's details. Another kind's has its default."""
        if name not in default_details():
            raise AttributeError(f"'Result' object has no attribute {name!r}")
        return getattr(self.details, name, default_details()[name])

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *default_details()]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "table"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded_state(state))

    @property
    def q_values(self) -> Floats | None:
        return self.shared.q_values if self.shared else None

    @cached_property
    def table(self) -> Table:
        """The rows that `--output` writes, by column. `dict(result.table)` fits a data frame."""
        if self.shared and self.shared.columns:
            report = report_of(self)
            return Table([Part(self.shared.height, report.columns())], report.always_text)
        return table_of(*_lists_of(self))

    def to_lists(self) -> dict[str, list[Any]]:
        """Return `table` as plain lists, from which R's `as.data.frame` makes a data frame."""
        return {
            name: np.asarray(cells, dtype=object).tolist() for name, cells in self.table.items()
        }

    def rows(self) -> Iterator[DiscoveryRow]:
        """Yield each known discovery: node, id, statistic, direction, any q-value, kept columns."""
        lists, columns = _lists_of(self)
        for found in lists:
            yield from found.rows(columns.kept)

    def write_csv(self, path: PathLike, *, layout: Layout | None = None) -> None:
        """Write what `--output` writes: CSV, or TSV, xlsx or Parquet if the name says so.

        With the `layout` "gwas-ssf", it writes a GWAS's TSV file for the GWAS Catalog.
        """
        if layout is None:
            export.write_table(Path(path), self.table)
            return
        export.check_layout(Path(path), layout)
        export.write_table(Path(path), report_of(self).for_the_gwas_catalog()[0])

    def write_report(self, path: PathLike, *, ids: bool | None = None) -> None:
        """Write what `--report` writes: one HTML page.

        With `ids`, it names the top discoveries. By default it does so where all sites hold the
        same hypotheses, and this process knows their ids.
        """
        write_file(Path(path), page_of(self, None if ids is None else switch(ids, "ids")))

    def __repr__(self) -> str:
        warnings = "".join(f"\nWarning: {warning}" for warning in self.warnings)
        return f"<starfdr.Result: {prose.findings(self)}{warnings}>"

    def _repr_html_(self) -> str:
        from starfdr.display.report import notebook_html

        return notebook_html(self)


def page_of(result: Result, ids: bool | None = None) -> bytes:
    """Return the page that `Result.write_report` writes."""
    from starfdr.display.report import report_html

    names_them = result.ids is not None if ids is None else ids
    return report_html(result, vars(result)["local_figure"], top_of(result) if names_them else None)


def top_of(result: Result, most: int = 20) -> Listing:
    """Return the strongest discoveries that are known here, as text."""
    report, (lists, columns) = report_of(result), _lists_of(result)
    known = sum(map(len, lists))
    if result.shared and result.shared.columns:  # The center has put them in order.
        return listing_of(report, result.table.head(min(most, known)), columns.kept, known)
    top = strongest(lists, columns, most, is_lower_better=report.is_lower_better)
    return listing_of(report, top, list(top)[len(top) - len(columns.kept) :], known)


def _lists_of(result: Result) -> tuple[list[Discoveries], Columns]:
    """Return the discoveries that are known here, and their columns. Sites may keep other ones."""
    lists = []
    if (shared := result.shared) is None:
        lists = [node._found.discoveries(node.name) for node in result.nodes if node._found]
    elif result.ids is not None:
        numbers = shared.statistics, shared.signs, shared.q_values
        lists = [Discoveries("all", result.ids, *numbers, result.kept)]
    kept = list(dict.fromkeys(name for found in lists for name in found.kept))
    is_two_sided, has_q_values = result.alternative == "two-sided", result.by_level is not None
    return lists, Columns(is_two_sided, has_q_values, kept, statistic_column(result.kind))


def _named(
    summary: Summary,
    agreed: pl.Series | None,
    local: Mapping[str, Selection],
    sent: Mapping[str, Unread],
) -> dict[str, Any]:
    """Return the fields of a Result that give shared discoveries their ids and kept columns."""
    assert summary.shared
    shared, notices = summary.shared, list(summary.notices)
    views = {name: selection.view for name, selection in local.items()}
    lists = {
        name: SiteList(one.content.names or [], one.content.kept) for name, one in sent.items()
    }
    if not shared.columns:
        named = named_by_place(summary, views, lists, agreed)
        if named.ids is None and agreed is not None:
            notices.append(Notice("other-hypotheses"))
        return named._asdict() | {"notices": notices}
    if agreed is not None and "--center" in summary.command:
        notices.append(Notice.no_effect("--hypotheses", summary.method))
    kept = kept_columns(summary, views, lists, taken=report_of(summary).columns()(slice(0)))
    found = slice(len(shared.places))
    return {
        "shared": replace(shared, columns=shared.columns | kept),
        "ids": as_list(shared.columns["id"][found]),
        "kept": {name: cells[found] for name, cells in kept.items()},
        "notices": notices,
    }
