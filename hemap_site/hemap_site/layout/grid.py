"""The floor plan as a raster."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface

RESOLUTION = 0.025
"""Metres: the side of a cell."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Layers (H, W) over the floor. Rows run along +y and columns along +x."""

    origin: tuple[float, float]
    """The outer corner of cell (0, 0), in metres."""
    resolution: float
    occupied: Array
    """Structure that the robot would hit."""
    free: Array
    """Floor that is open to the robot. Keep-out zones and the outside are neither."""
    region: Array
    """The region's index where the robot's centre can be; -1 elsewhere."""
    keep_out: Array | None = None
    """Floor that the user has closed to the robot, if any."""

    @cached_property
    def wall_distance(self) -> Array:
        """Metres from each cell's centre to the nearest cell that is not free."""
        return wall_distance_of(self.free) * self.resolution

    def cells(self, points: Array) -> tuple[Array, Array]:
        """Rows and columns of points (..., 2 or 3), clamped to the grid."""
        index = np.floor((np.asarray(points)[..., :2] - self.origin) / self.resolution).astype(int)
        rows, columns = self.occupied.shape
        return index[..., 1].clip(0, rows - 1), index[..., 0].clip(0, columns - 1)

    def centres(self, rows: Array, columns: Array) -> Array:
        """The centres (..., 2) of cells."""
        return (np.stack([columns, rows], axis=-1) + 0.5) * self.resolution + self.origin

    def region_at(self, points: Array) -> Array:
        """The index of the region nearest to each of points (..., 2 or 3)."""
        return self._nearest_region[self.cells(points)]

    @cached_property
    def _nearest_region(self) -> Array:
        nearest = ndimage.distance_transform_edt(
            self.region < 0, return_distances=False, return_indices=True
        )
        return self.region[tuple(nearest)]


def blank_grid(surface: Surface) -> Grid:
    """An empty grid over `surface`. It moves with the model, so a shifted copy gets its cells."""
    low, high = surface.bounds[:, :2]
    # The odd margin keeps walls at round distances off the cell borders, where rounding decides.
    origin = np.round(low - 2.37 * RESOLUTION, 6)
    columns, rows = np.ceil((high - origin) / RESOLUTION).astype(int) + 2
    empty = np.zeros((rows, columns), bool)
    region = np.full(empty.shape, -1, np.int16)
    return Grid((float(origin[0]), float(origin[1])), RESOLUTION, empty, empty, region)


def wall_distance_of(free: Array) -> Array:
    """Cell widths from each cell's centre to the nearest point that is not in a free cell."""
    # That point is a corner or the middle of a side, so a lattice of half cells makes it exact.
    lattice = np.zeros((2 * free.shape[0] + 3, 2 * free.shape[1] + 3), bool)
    lattice[::2, ::2] = np.pad(~free, 1, constant_values=True)
    blocked = ndimage.maximum_filter(lattice, 3)
    return ndimage.distance_transform_edt(~blocked)[2:-2:2, 2:-2:2] / 2
