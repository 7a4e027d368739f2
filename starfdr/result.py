"""The result of a run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import FrozenInstanceError
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from starfdr import prose
from starfdr_center.summary import NodeSummary, Summary
from starfdr_common.arrays import Floats, Ints
from starfdr_common.discoveries import Row, write_discoveries
from starfdr_common.messages import DIRECTIONS
from starfdr_node.selection import Selection


class _Frozen:
    @classmethod
    def _copy(cls, source: object, **more: Any) -> Self:
        frozen = object.__new__(cls)
        frozen.__dict__.update(vars(source), **more)
        return frozen

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"cannot assign to {name!r}")


class NodeResult(_Frozen, NodeSummary):
    """One node's share of a run, and its cost.

    `selected`, `ids`, `statistics`, `directions` and `kept` describe its discoveries, in the order
    of its rows. They are None for a node in another process, which keeps them in its own `--out`.
    """

    _selection: Selection | None

    @cached_property
    def _found(self) -> tuple[Ints, Ints, Ints]:
        """The discoveries' rows, their places in the run's order, and their directions."""
        assert self._selection is not None
        (places, signs), rows = self._selection.found, self._selection.view.rows
        if rows is None:
            return places, places, signs
        held = np.flatnonzero(rows[places] >= 0)
        held = held[rows[places[held]].argsort()]
        return rows[places[held]].astype(np.int64), places[held], signs[held]

    @property
    def selected(self) -> Ints | None:
        """Indices, from 0, into the node's own rows."""
        if self._selection is None:
            return None
        winners = self._selection.view.dataset.rows
        return self._found[0] if winners is None else winners[self._found[0]]

    @property
    def ids(self) -> list[str] | None:
        return self._selection.view.ids_at(self._found[1]) if self._selection else None

    @property
    def statistics(self) -> Floats | None:
        return self._selection.view.shown_at(self._found[1]) if self._selection else None

    @property
    def kept(self) -> dict[str, list[str]] | None:
        """The text of each column that `keep` named."""
        return self._selection.view.kept_at(self._found[1]) if self._selection else None

    @property
    def directions(self) -> Ints | None:
        """1 for each discovery of a positive effect, and -1 for each of a negative one."""
        return self._found[2] if self._selection else None


class Result(_Frozen, Summary):
    """A decided run. `to_dict` gives what `--json` prints; docs/results.md lists the fields.

    In Setting III, `ids` holds the selected hypotheses, if this process knows their ids.
    """

    nodes: list[NodeResult]  # type: ignore[assignment]
    ids: list[str] | None

    @classmethod
    def of(
        cls,
        summary: Summary,
        selections: Mapping[str, Selection | None] | None = None,
        ids: list[str] | None = None,
    ) -> Result:
        known = selections or {}
        nodes = [NodeResult._copy(node, _selection=known.get(node.name)) for node in summary.nodes]
        return cls._copy(summary, nodes=nodes, ids=ids)

    def rows(self) -> Iterator[Row]:
        """(node, id, statistic, direction), then any kept columns, for each known discovery."""
        if self.shared is None:
            for node in self.nodes:
                if node._selection:
                    yield from node._selection.rows(node.name)
        elif self.ids is not None:
            columns = self.ids, self.shared.mean_levels.tolist(), self.shared.signs.tolist()
            kept = self._shared_kept(self.shared.places)
            for name, mean, sign, *cells in zip(*columns, *kept, strict=True):
                yield "all", name, mean, DIRECTIONS[sign], *cells

    def _shared_kept(self, places: Ints) -> list[list[str]]:
        """Each cell comes from the first node that has a value for it."""
        held = (
            node._selection.view.kept_at(places).values() for node in self.nodes if node._selection
        )
        return [
            [next(filter(None, cells), "") for cells in zip(*versions, strict=True)]
            for versions in zip(*held, strict=True)
        ]

    def write_csv(self, path: str | Path) -> None:
        """Write what `--output` writes."""
        kept = next((node._selection.kept_names for node in self.nodes if node._selection), [])
        write_discoveries(Path(path), self.rows(), kept, directions=self.alternative == "two-sided")

    def write_report(self, path: str | Path) -> None:
        """Write what `--report` writes: one self-contained HTML page."""
        from starfdr.report import write_report

        write_report(self, Path(path))

    def __repr__(self) -> str:
        warnings = "".join(f"\nWarning: {warning}" for warning in self.warnings)
        return f"<starfdr.Result: {prose.headline(self)}{warnings}>"

    def _repr_html_(self) -> str:
        from starfdr.report import notebook_html

        return notebook_html(self)
