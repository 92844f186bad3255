"""The bottom of a space, on which weld beads run and water stands."""

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_site.layout.grid import Grid
from hemap_site.site import Site

_COLUMN = 0.05
"""Metres: the side of the squares in plan, in each of which the lowest patch is the bottom."""


class Bottom:
    """The lowest surface inside, over each point of the plan. It may slope, curve and step."""

    def __init__(self, site: Site) -> None:
        patches = site.space.patches
        upward = np.flatnonzero(patches.normals[:, 2] > 0.7)
        upward = upward[np.argsort(patches.points[upward, 2], kind="stable")]
        origin = patches.points[:, :2].min(axis=0)
        cells = ((patches.points[upward, :2] - origin) / _COLUMN).astype(int)
        free = np.zeros(cells.max(axis=0)[::-1] + 1, bool)
        keys = np.ravel_multi_index(tuple(cells.T[::-1]), free.shape)
        keys, first = np.unique(keys, return_index=True)
        free.flat[keys] = True
        self.grid = Grid(tuple(origin), _COLUMN, ~free, free, np.where(free, 0, -1))
        """Its plan."""
        self._points, self._normals = patches.points[upward[first]], patches.normals[upward[first]]
        self._tree = KDTree(self._points[:, :2])

    def height(self, points: Array) -> Array:
        """Its z (N,) in metres under points (N, 3), continued under and into the walls."""
        # The lowest of several, since the top of a sill can be all that one column has.
        near = self._tree.query(points[:, :2], range(1, min(len(self._points), 6) + 1))[1]
        offsets, normals = points[:, None, :2] - self._points[near, :2], self._normals[near]
        rise = -(offsets * normals[..., :2]).sum(axis=2) / normals[..., 2]
        return (self._points[near, 2] + rise).min(axis=1)
