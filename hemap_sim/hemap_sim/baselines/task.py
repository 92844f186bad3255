"""What each planner of the grid world is given, and what it gives back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hemap_common.arrays import Array
from hemap_site.layout.grid import Grid


@dataclass(frozen=True, eq=False)
class CoverageTask:
    """A point robot is to share its visits between a grid's regions as `target` (n,) says."""

    grid: Grid
    target: Array
    start: Array
    """(2,), in metres."""
    duration: float = 1200.0
    speed: float = 0.2

    @cached_property
    def open_cells(self) -> tuple[Array, Array]:
        """Rows and columns of the cells in which the robot's centre can be."""
        rows, columns = np.nonzero(self.grid.region >= 0)
        return rows, columns

    @cached_property
    def points(self) -> Array:
        """(N, 2): the centres of the open cells."""
        return self.grid.centres(*self.open_cells)

    @cached_property
    def shares(self) -> Array:
        """(N,): the target of each open cell, which is even within a region."""
        regions = self.grid.region[self.open_cells]
        return self.target[regions] / np.bincount(regions)[regions]

    def regions(self, points: Array) -> Array:
        """The region of each of points (..., 2); -1 in an obstacle or off the grid."""
        cells = self.grid.cells(points)
        on_grid = (np.abs(points - self.grid.centres(*cells)) < self.grid.resolution).all(axis=-1)
        return np.where(on_grid, self.grid.region[cells], -1)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Straight moves between `points` (N, 2), which are reached at `times` (N,) in seconds."""

    times: Array
    points: Array
    stops: Array | None = None
    """Indices of the points that count as visits. None if the whole path counts."""

    @classmethod
    def at_speed(cls, points: Array, speed: float, stops: Array) -> "Trajectory":
        lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
        return cls(np.r_[0, lengths.cumsum()] / speed, points, stops)

    def at(self, times: Array) -> Array:
        """Positions (T, 2)."""
        return np.column_stack([np.interp(times, self.times, axis) for axis in self.points.T])
