"""Spectral multiscale coverage (Mathew and Mezic, 2011), with first-order dynamics."""

import math

import numba
import numpy as np

from hemap_common.arrays import Array
from hemap_sim.baselines.spectrum import Spectrum
from hemap_sim.baselines.task import CoverageTask, Trajectory


def smc(
    task: CoverageTask, order: int = 20, time_step: float = 0.01, fold: bool = True
) -> Trajectory:
    """Always move the way that lowers the ergodic metric fastest. Obstacles only have no target."""
    spectrum = Spectrum(task, order)
    points = np.empty((math.ceil(task.duration / time_step) + 1, 2))
    points[0] = task.start - spectrum.corner
    _descend(
        points, spectrum.wavenumbers, spectrum.target, spectrum.weights, task.speed * time_step
    )
    # The modes are mirrored in the box's sides, so a path that left it has a twin that does not.
    if fold:
        points = spectrum.size - np.abs(points % (2 * spectrum.size) - spectrum.size)
    return Trajectory(time_step * np.arange(len(points)), points + spectrum.corner)


@numba.njit(cache=True, nogil=True)
def _descend(
    points: Array, wavenumbers: Array, target: Array, weights: Array, stride: float
) -> None:
    """Fill `points` (T, 2) on from the first."""
    order = len(target)
    excess = np.zeros((order, order))
    for step in range(len(points) - 1):
        x, y = points[step, 0], points[step, 1]
        cos_y, sin_y = np.cos(wavenumbers[1] * y), np.sin(wavenumbers[1] * y)
        downhill_x = downhill_y = 0.0
        for i in range(order):
            cos_x, sin_x = math.cos(wavenumbers[0, i] * x), math.sin(wavenumbers[0, i] * x)
            for j in range(order):
                excess[i, j] += cos_x * cos_y[j] - target[i, j]
                pull = weights[i, j] * excess[i, j]
                downhill_x += pull * wavenumbers[0, i] * sin_x * cos_y[j]
                downhill_y += pull * wavenumbers[1, j] * cos_x * sin_y[j]
        heading = math.atan2(downhill_y, downhill_x)
        points[step + 1, 0] = x + stride * math.cos(heading)
        points[step + 1, 1] = y + stride * math.sin(heading)
