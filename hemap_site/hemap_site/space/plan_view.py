"""The space from above, for pictures."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.geometry.scanlines import touched_cells
from hemap_common.geometry.surface import Surface
from hemap_site.layout.cloud import UPWARD
from hemap_site.layout.grid import Grid, blank_grid
from hemap_site.space.labels import STRUCTURE
from hemap_site.space.space import Space

_WALL_SHARE = 0.6
"""The height of structure over that of free space, from which a column is in a wall."""


def plan_view(surface: Surface, space: Space) -> Grid:
    """A grid on which only walls are `occupied`: what fills most of the height of the inside.

    A cell is `free` if it has surface that can hold an object, at any height, and its `region` is
    the compartment of the lowest.
    """
    grid, patches = blank_grid(surface), space.patches
    upward = np.flatnonzero(patches.upward)
    lowest_last = upward[np.argsort(-patches.points[upward, 2])]
    region = grid.region.copy()
    region[grid.cells(patches.points[lowest_last])] = patches.region[lowest_last]

    inside = (space.labels >= 0).sum(axis=2)
    walled = (space.labels == STRUCTURE).sum(axis=2) > _WALL_SHARE * inside
    # The ground outside is structure with no inside over it too.
    walled &= ndimage.binary_dilation(inside > 0, np.ones((3, 3)), iterations=3)
    centres = np.insert(grid.centres(*np.indices(region.shape)), 2, 0, axis=-1)
    columns = space.voxels.indices(centres)[:2]
    walled, beside = walled[columns], ndimage.binary_dilation(walled)[columns]
    steep = surface.corners[np.abs(surface.normals[:, 2]) < UPWARD]
    low, high = surface.bounds[:, 2]
    touched = touched_cells(
        (steep - [*grid.origin, 0]) / [grid.resolution, grid.resolution, 1], low, high, region.shape
    )
    walls = walled & (touched | (region < 0) & ndimage.binary_fill_holes(touched))
    # A cell that a wall crosses may have its centre in the next voxel.
    walls |= beside & touched & ~ndimage.binary_dilation(walls, np.ones((3, 3)), iterations=2)
    region[walls] = -1
    return replace(grid, occupied=walls, free=region >= 0, region=region)


def structure_in(view: Grid, grid: Grid) -> Array:
    """The cells (H, W) to draw as structure on `grid`: its obstacles with no ledge, and walls.

    A doorway's lintel is a wall in `view`, but not where `grid` is free under it.
    """
    return view.occupied & ~grid.free | grid.occupied & ~view.free
