"""Mathew and Mezic's ergodic metric, which SMC and GESCE share."""

import numpy as np

from hemap_common.arrays import Array
from hemap_sim.baselines.task import CoverageTask


class Spectrum:
    """Cosine modes on the bounding box of a task's open cells, `order` of them along each axis."""

    def __init__(self, task: CoverageTask, order: int = 20) -> None:
        self.corner = task.points.min(axis=0) - task.grid.resolution / 2
        self.size = np.ptp(task.points, axis=0) + task.grid.resolution
        self.wavenumbers = np.pi * np.arange(order) / self.size[:, None]
        """(2, order), in radians a metre."""
        along_x, along_y = self._cosines(task.points)
        self.target = (along_x.T * task.shares) @ along_y
        """(order, order): the mean of each mode under the target."""
        # The Sobolev weights, times the square of the factor that gives each mode unit norm.
        squared_norms = np.r_[1, np.full(order - 1, 0.5)]
        self.weights = (1 + np.add.outer(*self.wavenumbers**2)) ** -1.5
        self.weights /= np.outer(squared_norms, squared_norms) * self.size.prod()

    def modes(self, points: Array) -> Array:
        """The value (N, order, order) of each mode at points (N, 2)."""
        along_x, along_y = self._cosines(points)
        return along_x[:, :, None] * along_y[:, None, :]

    def _cosines(self, points: Array) -> Array:
        return np.cos((points - self.corner).T[:, :, None] * self.wavenumbers[:, None, :])
