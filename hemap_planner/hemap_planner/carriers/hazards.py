"""What a held camera keeps off besides the structure: findings, and what may lie unseen."""

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.geometry.clustering import voxels
from hemap_common.geometry.surface import Surface
from hemap_planner.mission import Status
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import faces_up

_TALLEST = 0.15
"""Metres: the height of the tallest tool that is expected to lie on surface not yet seen."""
_CELL, _SEEN = 0.1, 0.3
"""Metres across a cell of upward surface, and the cleared share from which it holds no tool."""
_REACH = 0.5
"""Metres beyond which a hazard is not measured."""
_UP = np.array([0, 0, 1.0])


class Hazards:
    """Distances to the findings' boxes, and to the tops of tools on surface that is not cleared."""

    def __init__(self, patches: ReferenceCloud, surface: Surface) -> None:
        self._count, self._upward = len(patches), np.flatnonzero(faces_up(patches.normals))
        points = patches.points[self._upward]
        self._cell = voxels(points, _CELL)[1]
        headroom = surface.cast(points + 1e-3 * _UP, _UP).distance
        tops = points + headroom.clip(max=_TALLEST)[:, None] * _UP
        self._sizes = np.bincount(self._cell)
        sums = np.column_stack([np.bincount(self._cell, axis) for axis in tops.T])
        self._tops = sums / self._sizes[:, None]
        self._unseen, self._tree = np.zeros(len(self._tops), bool), KDTree(np.empty((0, 3)))
        self._boxes = np.empty((0, 6))

    def update(self, status: Status) -> bool:
        """Returns whether anything has changed."""
        cleared = np.zeros(self._count) if status.cleared is None else status.cleared
        unseen = np.bincount(self._cell, cleared[self._upward]) < _SEEN * self._sizes
        if np.array_equal(unseen, self._unseen) and np.array_equal(status.findings, self._boxes):
            return False
        self._unseen, self._tree, self._boxes = unseen, KDTree(self._tops[unseen]), status.findings
        return True

    def to_unknown(self, points: Array) -> Array:
        """Metres (N,) from points (N, 3) to where an unseen tool may reach; infinite if far."""
        return self._tree.query(points, distance_upper_bound=_REACH)[0]

    def to_findings(self, points: Array) -> Array:
        """Metres (N,) from points (N, 3) to the nearest finding's box; infinite if far."""
        distance = np.full(len(points), np.inf)
        for centre, size in self._boxes.reshape(-1, 2, 3):
            gaps = np.abs(points - centre) - size / 2
            near = np.flatnonzero(gaps.max(axis=1) < _REACH)
            distance[near] = np.minimum(distance[near], np.linalg.norm(gaps[near].clip(0), axis=1))
        return distance

    def crossed(self, starts: Array, ends: Array, reach: float) -> Array:
        """Which segments (N, 3) come within `reach` metres of a finding, by the slab test."""
        crossed, along = np.zeros(len(ends), bool), ends - starts
        along[along == 0] = 1e-12
        for centre, size in self._boxes.reshape(-1, 2, 3):
            shares = [(centre + side * (size / 2 + reach) - starts) / along for side in (-1, 1)]
            entry, leave = np.minimum(*shares).max(axis=1), np.maximum(*shares).min(axis=1)
            crossed |= entry.clip(0) <= leave.clip(max=1)
        return crossed
