"""The reference cloud: the patches of surface about which the detector holds a belief."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hemap_common.arrays import Array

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
    """(N,) the region from which each is inspected."""
    inspectable: Array
    """(N,) false where no pose that the robot can reach has a view of the patch."""

    def __len__(self) -> int:
        return len(self.points)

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
    def _tiles(self) -> tuple[Array, Array, Array, float]:
        """The patches sorted by square tiles, so that a query does not grow with the site."""
        corner = self.points[:, :2].min(axis=0)
        tiles = (self.points[:, :2] - corner) // _TILE
        columns = float(tiles[:, 0].max() + 1)
        keys = tiles[:, 1] * columns + tiles[:, 0]
        order = np.argsort(keys, kind="stable")
        return order, keys[order], corner, columns
