"""Bounds on each hypothesis's pooled Z, from the cells in which the sites' values lie.

Z = sum(a z) / |a| is the length of z along the direction of a. Let c and y be the middles of the
cells. Each a is within a share d of its c, so the two directions differ by an angle whose sine is
at most d. Turning by that angle moves the length of y by at most d times the part of y across c,
and by 1 - cos of the part along it. Last, z is within half a cell of y at each of the k sites,
which moves the length by at most sqrt(k) halves.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints, blocks
from starfdr_common.base.pairs import two_at_a_time

DEEPEST = 16
_OUTERMOST = 127  # At depth 0. These two cells have no outer edge.
_SLACK = 1e-6  # For rounding.


def cells_of(z: Floats, weights: Floats | None, step: float, depth: int) -> Ints:
    """A row for z, and one for any weights. Each depth halves the cells of the one before."""
    scaled = np.stack([z / step] if weights is None else [z / step, 2 * np.log2(weights)])
    scaled.clip(-_OUTERMOST, _OUTERMOST, out=scaled)
    scaled *= 1 << depth
    return np.floor(scaled, out=scaled).astype(np.int32 if depth else np.int8)


class Bounds(NamedTuple):
    """Each Z is within `radius` of `middle`. `norm` is about the length of its weights."""

    middle: Floats
    radius: Floats
    norm: Floats


@dataclass(frozen=True)
class SiteCells:
    """One site's cells, and its sign or 0, for each hypothesis that is still in question.

    Its z and its weights count with the factors `z_scale` and `weight_scale`.
    """

    cells: Ints
    signs: Ints
    z_scale: float
    weight_scale: float

    def only(self, kept: Bools) -> Self:
        cells = self.cells.compress(kept, axis=1)
        return type(self)(cells, self.signs[kept], self.z_scale, self.weight_scale)

    def halved(self, halves: Ints) -> Self:
        cells = 2 * self.cells.astype(np.int32) + halves
        return type(self)(cells, self.signs, self.z_scale, self.weight_scale)


def bounds_of(sites: list[SiteCells], step: float, depth: int) -> Bounds:
    count = len(sites[0].signs)
    found = Bounds(np.empty(count), np.empty(count), np.empty(count))
    parts = list(blocks(count, 1 << 15))
    for block, own in zip(
        parts, two_at_a_time(partial(_bounds, sites, step, depth), parts), strict=True
    ):
        for whole, part in zip(found, own, strict=True):
            whole[block] = part
    return found


def _bounds(sites: list[SiteCells], step: float, depth: int, block: slice) -> Bounds:
    width, size = 0.5**depth, block.stop - block.start
    ratio = 2 ** (width / 2)  # Of the edges of a weight's cell.
    products, z_squares, weight_squares, holders = np.zeros((4, size))
    is_open = np.zeros(size, dtype=bool)
    for site in sites:
        cells, signs = site.cells[:, block], site.signs[block].astype(np.float64)
        z = (cells[0] + 0.5) * (width * step * site.z_scale) * signs
        holders += (held := np.abs(signs))
        weights = held * site.weight_scale
        if len(cells) > 1:
            weights *= np.exp2(cells[1] * (width / 2)) * ((1 + ratio) / 2)
        products += weights * z
        z_squares += z * z
        weight_squares += weights * weights
        is_open |= (np.abs(cells >> depth) >= _OUTERMOST).any(axis=0)
    norm = np.sqrt(weight_squares)
    middle = products / norm
    sine = (ratio - 1) / (ratio + 1) if any(len(site.cells) > 1 for site in sites) else 0.0
    across = np.sqrt(np.maximum(z_squares - middle * middle, 0) + _SLACK)
    radius = sine * across + (1 - np.sqrt(1 - sine * sine)) * np.abs(middle)
    radius += np.sqrt(holders) * (width * step / 2) + _SLACK
    radius[is_open] = np.inf
    return Bounds(middle, radius, norm)
