"""The whole model in three dimensions: which volumes are joined, and which may be hollow.

Vertical lines through the grid's cells are cut at every face. Each piece, a gap, stands on one
face. Gaps on neighbouring lines that see each other are of one volume.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hemap_common.arrays import Array
from hemap_common.geometry.scanlines import covered_nodes, ranges
from hemap_common.geometry.surface import Surface
from hemap_site.layout.closed_parts import on_closed_part
from hemap_site.layout.grid import Grid

_MIN_GAP = 0.025
"""Metres. A lower gap is the inside of a plate, or a seam."""
_OPENING = 0.05
"""Metres between the heights at which a wall is tried for an opening."""
_MAX_GAPS = 2_000_000
"""A larger model gets a line through only every few cells."""
_OFF_EDGES = 1.3e-5, 3.1e-5
"""Cells by which the lines are moved, so that none runs along an edge and counts both faces."""
_ROOM_HEIGHT, _ROOM_AREA = 0.2, 0.1
"""Metres and square metres. A smaller sealed volume is a fitting, and no compartment."""
_SKY = 0.1
"""Metres above the model up to which the topmost gaps reach."""


class Filling(NamedTuple):
    """Masks (N,) over the gaps, and one over the plan."""

    joined: Array
    """Open to the robot's own space, be it only through a hatch."""
    outdoors: Array
    """Not that, but open to the sky."""
    sealed: Array
    """Of a room that is sealed off, and that no closed part fills."""
    solid: Array
    """(H, W) the cells under a block: a closed part that is as wide as a room."""


class Volumes:
    """N gaps, in order of their line and then of their height."""

    def __init__(self, surface: Surface, grid: Grid) -> None:
        self._surface, self._grid = surface, grid
        sides = surface.corners[:, 1:, :2] - surface.corners[:, :1, :2]
        plan_areas = np.abs(np.linalg.det(sides)) / 2
        self._stride = math.ceil(math.sqrt(plan_areas.sum() / _MAX_GAPS) / grid.resolution) or 1
        self._columns = grid.free.shape[1] + 1
        line, height, face = self._crossings(np.flatnonzero(plan_areas > 0))
        top = np.append(height[1:], 0)[: len(height)]
        top[np.diff(line, append=-1) != 0] = surface.bounds[1, 2] + _SKY
        gaps = top - height >= _MIN_GAP
        self._line, self._top = line[gaps], top[gaps]
        self._in_closed_part = _parity(line, on_closed_part(surface)[face])[gaps]
        self.topmost = self._top > surface.bounds[1, 2]
        """(N,) whether nothing is above it."""
        self.cell_area = (self._stride * grid.resolution) ** 2
        """The square metres of plan that each gap stands for."""
        self.points = np.column_stack([self._places(self._line), height[gaps]])
        """(N, 3) where each stands."""
        self.levelness = np.abs(surface.normals[face[gaps], 2])
        """(N,) the upward part of the normal there."""

    def at_height(self, z: float) -> Array:
        """Which gaps (N,) span that height."""
        return (self.points[:, 2] <= z) & (z < self._top)

    def in_plan(self, gaps: Array) -> Array:
        """The cells (H, W) of the grid over which there is one of `gaps` (N,)."""
        rows, columns = np.indices(self._grid.free.shape) // self._stride
        return np.isin(rows * self._columns + columns, self._line[gaps])

    def filling(self, cells: Array, z: float) -> Filling:
        """What each gap is, given `cells` (H, W) over which there is air at height `z`."""
        volume, roomy = self._volumes
        air = self.at_height(z) & cells[self._grid.cells(self.points)]
        joined = np.isin(volume, volume[air])
        # A tank that is drawn as one closed sheet has its air inside a closed part.
        air_is_inside = 2 * self._in_closed_part[air].sum() > air.sum()
        filled = np.bincount(volume, self._in_closed_part != air_is_inside)
        solid = (2 * filled > np.bincount(volume))[volume]
        outdoors = ~joined & np.isin(volume, volume[self.topmost])
        closed_room = roomy & ~joined & ~outdoors
        blocks = self.in_plan(closed_room & solid & self.at_height(z))
        side = round(math.sqrt(_ROOM_AREA) / self._grid.resolution) | 1
        blocks = ndimage.maximum_filter(ndimage.minimum_filter(blocks, side), side)
        return Filling(joined, outdoors, closed_room & ~solid, blocks)

    def _crossings(self, faces: Array) -> tuple[Array, Array, Array]:
        """The line, height and face of each crossing, in order."""
        surface, pitch = self._surface, self._stride * self._grid.resolution
        corners = (surface.corners[faces, :, :2] - self._places(np.zeros(1, int))) / pitch
        nodes, index = covered_nodes(corners - _OFF_EDGES)
        line, face = nodes[:, 1] * self._columns + nodes[:, 0], faces[index]
        normals, corner = surface.normals[face], surface.corners[face, 0]
        run = self._places(line) + np.multiply(_OFF_EDGES, pitch) - corner[:, :2]
        height = corner[:, 2] - np.einsum("ij,ij->i", run, normals[:, :2]) / normals[:, 2]
        height = height.clip(*surface.bounds[:, 2])
        order = np.lexsort((height, line))
        return line[order], height[order], face[order]

    def _places(self, lines: Array) -> Array:
        rows, columns = np.divmod(lines, self._columns)
        return self._grid.centres(rows * self._stride, columns * self._stride)

    @cached_property
    def _volumes(self) -> tuple[Array, Array]:
        """Each gap's volume (N,), and whether that is as large as a room."""
        count = len(self._line)
        pairs = np.hstack([self._links(step) for step in (1, self._columns)])
        links = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (count, count))
        volume = connected_components(links.tocsr(), directed=False)[1] if count else self._line
        # Without the gaps along its sides, the inside of a long plate has no area.
        inner = np.bincount(pairs.ravel(), minlength=count) >= 4
        tall = self._top - self.points[:, 2] >= _ROOM_HEIGHT
        return volume, (np.bincount(volume, inner & tall) * self.cell_area >= _ROOM_AREA)[volume]

    def _links(self, step: int) -> Array:
        """Pairs (2, L) of gaps, `step` lines apart, with a clear level view of each other."""
        low, high = self._surface.bounds[:, 2]
        span, bottom = high - low + 2 * _SKY, self.points[:, 2]
        bottoms, tops = (self._line * span + (z - low) for z in (bottom, self._top))
        first = np.searchsorted(tops, bottoms + step * span + _MIN_GAP / 2)
        last = np.searchsorted(bottoms, tops + step * span - _MIN_GAP / 2) - 1
        this, other = ranges(first, last)
        sill = np.maximum(bottom[this], bottom[other])
        opening = np.minimum(self._top[this], self._top[other]) - sill
        clear = self._sees(this, other, sill + opening / 2)
        blocked = np.flatnonzero(~clear)
        for batch in np.array_split(blocked, len(blocked) // 20_000 + 1):
            owner, level = ranges(np.zeros(len(batch)), np.floor(opening[batch] / _OPENING) - 1)
            pair = batch[owner]
            heights = sill[pair] + (level + 0.5) * _OPENING
            clear[pair[self._sees(this[pair], other[pair], heights)]] = True
        return np.array([this[clear], other[clear]])

    def _sees(self, this: Array, other: Array, heights: Array) -> Array:
        start, end = (np.column_stack([self.points[gaps, :2], heights]) for gaps in (this, other))
        # A little beyond both lines, or a sheet that one of them lies in would stop neither ray.
        beyond = (end - start) * 1e-3
        return self._surface.visible(start - beyond, end + beyond, slack=0)


def _parity(line: Array, closed: Array) -> Array:
    """Whether an odd number of closed parts' faces is at or below each crossing on its line."""
    below = np.cumsum(closed)
    first = np.searchsorted(line, line)
    return (below - below[first] + closed[first]) % 2 == 1
