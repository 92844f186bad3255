"""The space that a survey saw to be empty."""

from dataclasses import dataclass

import numpy as np

from hemap_common.arrays import Array


@dataclass(frozen=True, eq=False)
class SurveyedSpace:
    """Voxels over a site that has no CAD. About all other space, nothing is known."""

    origin: Array
    """(3,) the outer corner of voxel (0, 0, 0)."""
    resolution: float
    free: Array
    """(X, Y, Z) true where the survey saw through."""

    def is_free(self, points: Array) -> Array:
        """Which of points (..., 3) are in space that was seen empty."""
        index = np.floor((points - self.origin) / self.resolution)
        inside = ((index >= 0) & (index < self.free.shape)).all(axis=-1)
        index = np.where(inside[..., None], index, 0).astype(int)
        return inside & self.free[index[..., 0], index[..., 1], index[..., 2]]

    def is_free_between(self, places: Array, low: float, high: float) -> Array:
        """Which of places (..., 2) were seen empty at some height from `low` to `high`."""
        heights = np.arange(low, high, self.resolution)
        columns = (np.insert(places, 2, height, axis=-1) for height in heights)
        return np.logical_or.reduce([self.is_free(points) for points in columns])
