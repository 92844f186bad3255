"""The reference cloud: the patches of surface about which the detector holds a belief."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array

UPWARD = 0.7
"""The least upward part of the normal of a face that a loose object can rest on."""
_COLUMNS = ("points", "normals", "areas", "region", "inspectable")
_NEIGHBOURS = 16
_TILE = 0.25
"""Metres: the side of the squares by which patches are looked up."""


@dataclass(frozen=True, eq=False)
class ReferenceCloud:
    """N patches. Entropy and clearance are arrays in the same order."""

    points: Array
    """(N, 3) centres."""
    normals: Array
    """(N, 3), into free space."""
    areas: Array
    """(N,) square metres."""
    region: Array
    """(N,) the region from which the robot inspects each; in a whole cloud, its compartment."""
    inspectable: Array
    """(N,) false where no pose that the robot can reach has a view of the patch."""
    whole: bool = False
    """Whether it is of all the inside, and not only of what the robot inspects."""

    def __len__(self) -> int:
        return len(self.points)

    def arrays(self, prefix: str) -> dict[str, Array]:
        """Its columns, by their names after `prefix`."""
        return {prefix + name: getattr(self, name) for name in _COLUMNS}

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, Array], prefix: str, whole: bool = False
    ) -> "ReferenceCloud":
        """The cloud whose `arrays` these are."""
        return cls(**{name: arrays[prefix + name] for name in _COLUMNS}, whole=whole)

    @cached_property
    def upward(self) -> Array:
        """Which patches (N,) can hold a loose object."""
        return self.normals[:, 2] > UPWARD

    @cached_property
    def coverage_areas(self) -> Array:
        """The square metres (N,) by which each patch counts toward a run's coverage."""
        return self.areas * (self.upward if self.whole else self.inspectable)

    def region_at(self, points: Array) -> Array:
        """The region of the nearest patch that faces each of `points` (..., 3)."""
        nearest = self._tree.query(points, min(_NEIGHBOURS, len(self)))[1]
        offsets = np.asarray(points)[..., None, :] - self.points[nearest]
        # The far side of a thin plate can have a nearer patch than the near side.
        facing = np.einsum("...i,...i->...", offsets, self.normals[nearest]) >= 0
        chosen = np.take_along_axis(nearest, facing.argmax(axis=-1)[..., None], axis=-1)
        return self.region[chosen[..., 0]]

    def near(self, position: Array, radius: float) -> Array:
        """Indices of at least the patches within `radius` of `position` in plan."""
        order, keys, corner, columns = self._tiles
        low, high = ((position[:2] - corner + offset) // _TILE for offset in (-radius, radius))
        rows = np.arange(max(low[1], 0), high[1] + 1) * columns
        starts = np.searchsorted(keys, rows + max(low[0], 0))
        stops = np.searchsorted(keys, rows + min(high[0] + 1, columns))
        return np.concatenate([order[:0], *map(order.__getitem__, map(slice, starts, stops))])

    def per_region(self, values: Array, regions: int) -> Array:
        """The sum of `values` (N,) over each region."""
        return np.bincount(self.region, values, minlength=regions)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False)

    @cached_property
    def _tiles(self) -> tuple[Array, Array, Array, float]:
        """The patches sorted by square tiles, so that a query does not grow with the site."""
        corner = self.points[:, :2].min(axis=0)
        tiles = (self.points[:, :2] - corner) // _TILE
        columns = float(tiles[:, 0].max() + 1)
        keys = tiles[:, 1] * columns + tiles[:, 0]
        order = np.argsort(keys, kind="stable")
        return order, keys[order], corner, columns
