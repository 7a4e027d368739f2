"""What the report's plots need of a meta-analysis."""

from __future__ import annotations

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.effects.details import PointState
from starfdr_common.kinds.effects.methods.plan import PooledRows
from starfdr_common.kinds.effects.stats.genome import genome_axis
from starfdr_common.results.table import Block

_ACROSS, _UP = 800, 200  # A plot keeps one point in each cell of such a grid.


def overview_points(decision: PooledRows, listed: pl.DataFrame) -> Block:
    """Return the points of a Manhattan plot, or of a volcano plot if most rows have no position."""
    log_p, effects, exact, _ = decision.backdrop
    states = np.full(len(log_p), PointState.COARSE, dtype=np.int8)
    states[exact] = PointState.EXACT
    states[decision.places[: decision.discoveries]] = PointState.DISCOVERY
    rows: Ints
    if "chromosome" in listed.columns and 2 * (listed["chromosome"] > 0).sum() > len(listed):
        chromosomes, positions = listed["chromosome"].to_numpy(), listed["position"].to_numpy()
        rows = np.flatnonzero(chromosomes)
        across = genome_axis(chromosomes[rows], positions[rows].astype(np.float64)).places
        rows = rows[_thinned(across, log_p[rows], states[rows])]
        where = {"chromosome": chromosomes[rows], "position": positions[rows]}
    elif not np.isnan(effects).all():
        return volcano_points(effects, log_p, states)
    else:
        rows = _thinned(np.arange(len(log_p), dtype=np.float64), log_p, states)
        where = {"row": rows + 1}
    return _points(where, log_p[rows], states[rows])


def volcano_points(effects: Floats, log_p: Floats, states: Ints) -> Block:
    """Return the points of the hypotheses that have an effect. Each has a `PointState`."""
    rows = np.flatnonzero(~np.isnan(effects))
    across = np.arcsinh(effects[rows] / (np.median(np.abs(effects[rows])) or 1))
    rows = rows[_thinned(across, log_p[rows], states[rows])]
    return _points({"effect": effects[rows]}, log_p[rows], states[rows])


def _points(where: Block, log_p: Floats, states: Ints) -> Block:
    points = {**where, "log10_p": log_p / np.log(10), "state": states}
    return {name: values.astype(np.float64) for name, values in points.items()}


def _thinned(across: Floats, log_p: Floats, states: Ints) -> Ints:
    """Return the index of one point for each state in each cell. Cells are finest near p = 1."""

    def cells(values: Floats, count: int) -> Ints:
        return np.asarray((values - values.min()) * (count / (np.ptp(values) or 1)), np.int32)

    keys = cells(across, _ACROSS - 1) * _UP + cells(np.log1p(-log_p), _UP - 1)
    chosen = np.full((len(PointState), _ACROSS * _UP), -1, dtype=np.int32)
    chosen[states, keys] = np.arange(len(keys), dtype=np.int32)
    return np.asarray(chosen[chosen >= 0])
