"""The space that a survey saw to be empty."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array

TRACK_MARGIN = 0.05
"""Metres beyond the robot's rim that its track vouches for: the passing margin and a cell.
With less, the robot could not start where the survey did."""


@dataclass(frozen=True, eq=False)
class SurveyedSpace:
    """Voxels over a site that has no CAD. About all other space, nothing is known."""

    origin: Array
    """(3,) the outer corner of voxel (0, 0, 0)."""
    resolution: float
    free: Array
    """(X, Y, Z) true where the survey saw through."""
    track: Array = field(default_factory=lambda: np.empty((0, 2)))
    """(N, 2) places where the robot's centre has been. Only building a site needs them."""

    def is_free(self, points: Array) -> Array:
        """Which of points (..., 3) are in space that was seen empty."""
        index = np.floor((points - self.origin) / self.resolution)
        inside = ((index >= 0) & (index < self.free.shape)).all(axis=-1)
        index = np.where(inside[..., None], index, 0).astype(int)
        return inside & self.free[index[..., 0], index[..., 1], index[..., 2]]

    def was_driven(self, places: Array, robot_radius: float) -> Array:
        """Which of places (..., 2) have been under the robot, or at its rim."""
        reach = robot_radius + TRACK_MARGIN
        return KDTree(self.track).query(places, distance_upper_bound=reach)[0] < reach

    def is_free_between(self, places: Array, low: float, high: float) -> Array:
        """Which of places (..., 2) were seen empty at some height from `low` to `high`."""
        heights = np.arange(low, high, self.resolution)
        columns = (np.insert(places, 2, height, axis=-1) for height in heights)
        return np.logical_or.reduce([self.is_free(points) for points in columns])
