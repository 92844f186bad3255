"""Depth peeling: the layers of upward surface over each place of the plan."""

import numpy as np

from hemap_common.arrays import Array
from hemap_site.layout.grid import Grid

_SAME_SURFACE = 0.025
"""Metres of height within which two points over one cell may be of one sloping face."""


def levels_of(grid: Grid, points: Array) -> Array:
    """How many surfaces (N,) are under each of `points` (N, 3), which are on upward faces.

    A bottom is level 0 whatever its slope, and a flange or a stringer over it is level 1.
    """
    cell = np.ravel_multi_index(grid.cells(points), grid.free.shape)
    order = np.lexsort((points[:, 2], cell))
    steps = np.cumsum(np.diff(points[order, 2], prepend=0) > _SAME_SURFACE)
    levels = np.empty(len(points), int)
    levels[order] = steps - steps[np.searchsorted(cell[order], cell[order])]
    return levels
