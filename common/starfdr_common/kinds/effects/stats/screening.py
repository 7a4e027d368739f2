"""Bounds on each hypothesis's pooled Z, given only the grid cells in which the sites' values lie.

Z = sum(a z) / |a| is the projection of the sites' z-scores onto the direction of their weights a.
Let c and y be the midpoints of the cells of a and z. Each a is within a relative error d of its c,
so the two directions differ by an angle whose sine is at most d. Rotating by that angle changes the
projection of y by at most d times its component across c, plus 1 - cos times its component along c.
Last, z is within half a cell of y at each of the k sites, which changes the projection by at most
sqrt(k) half cells.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints, blocks
from starfdr_common.base.parallel import parallel_map

DEEPEST = 16  # The most times that a cell is halved.
_OUTERMOST = 127  # At depth 0, the cells -127 and 127 are unbounded.
_SLACK = 1e-6  # Widens each bound, to cover rounding error.


def cells_of(z: Floats, weights: Floats | None, step: float, depth: int) -> Ints:
    """Return the cell of each z and each weight a, with shape (2, rows), or (1, rows) for z alone.

    At depth 0 the cells are floor(z / step) and floor(2 log2 a). Each further depth halves them.
    """
    scaled = np.stack([z / step] if weights is None else [z / step, 2 * np.log2(weights)])
    scaled.clip(-_OUTERMOST, _OUTERMOST, out=scaled)
    scaled *= 1 << depth
    return np.floor(scaled, out=scaled).astype(np.int32 if depth else np.int8)


class Bounds(NamedTuple):
    """Intervals that contain the pooled Z: each is within `radius` of `middle`.

    `norm` approximates |a|, the norm of the hypothesis's weights.
    """

    middle: Floats
    radius: Floats
    norm: Floats


@dataclass(frozen=True)
class SiteCells:
    """One site's cells for the hypotheses that are not yet ruled out.

    `cells` comes from `cells_of`. `signs` aligns each z, and is 0 where the site has no row. The
    site's z-scores are multiplied by `z_scale`, and its weights by `weight_scale`.
    """

    cells: Ints
    signs: Ints
    z_scale: float
    weight_scale: float

    def only(self, kept: Bools) -> Self:
        """Return the cells of the `kept` hypotheses."""
        cells = self.cells.compress(kept, axis=1)
        return type(self)(cells, self.signs[kept], self.z_scale, self.weight_scale)

    def halved(self, halves: Ints) -> Self:
        """Return the cells at the next depth, given 0 for each lower half and 1 for each upper."""
        cells = 2 * self.cells.astype(np.int32) + halves
        return type(self)(cells, self.signs, self.z_scale, self.weight_scale)


def bounds_of(sites: list[SiteCells], step: float, depth: int) -> Bounds:
    """Bound each hypothesis's pooled Z, from every site's cells at the given depth."""
    count = len(sites[0].signs)
    bounds = Bounds(np.empty(count), np.empty(count), np.empty(count))
    parts = list(blocks(count, 1 << 15))
    by_block = parallel_map(partial(_block_bounds, sites, step, depth), parts)
    for block, block_bounds in zip(parts, by_block, strict=True):
        for whole, part in zip(bounds, block_bounds, strict=True):
            whole[block] = part
    return bounds


def _block_bounds(sites: list[SiteCells], step: float, depth: int, block: slice) -> Bounds:
    """Return the bounds for one block of hypotheses."""
    width, size = 0.5**depth, block.stop - block.start
    ratio = 2 ** (width / 2)  # The upper edge of a weight's cell over its lower edge.
    products, z_squares, weight_squares, holders = np.zeros((4, size))
    is_unbounded = np.zeros(size, dtype=bool)
    for site in sites:
        cells, signs = site.cells[:, block], site.signs[block].astype(np.float64)
        z = (cells[0] + 0.5) * (width * step * site.z_scale) * signs
        holders += (is_present := np.abs(signs))
        weights = is_present * site.weight_scale
        if len(cells) > 1:
            weights *= np.exp2(cells[1] * (width / 2)) * ((1 + ratio) / 2)
        products += weights * z
        z_squares += z * z
        weight_squares += weights * weights
        is_unbounded |= (np.abs(cells >> depth) >= _OUTERMOST).any(axis=0)
    norm = np.sqrt(weight_squares)
    middle = products / norm
    sine = (ratio - 1) / (ratio + 1) if any(len(site.cells) > 1 for site in sites) else 0.0
    across = np.sqrt(np.maximum(z_squares - middle * middle, 0) + _SLACK)
    radius = sine * across + (1 - np.sqrt(1 - sine * sine)) * np.abs(middle)
    radius += np.sqrt(holders) * (width * step / 2) + _SLACK
    radius[is_unbounded] = np.inf
    return Bounds(middle, radius, norm)
