"""The camera's noise and its share of lost readings, learned from the run's own frames."""

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.sensors.camera import depth_sigma
from hemap_site.resolution import MIN_DEPTH

_DEPTHS = np.linspace(0.01, 3.99, 200, dtype=np.float32)[:, None]
_COSINES = np.linspace(0, 1, 21, dtype=np.float32)
"""The rows and columns of a table: metres of depth, and the cosine of the angle of incidence."""
_BANDS = 9, 5
"""The bands of log depth and of incidence that each get their own estimate."""
_ENOUGH = 300
"""The number of readings from which a band, or a frame, has an estimate of its own."""
_MEMORY = 0.98
"""The weight that earlier frames keep at each new one, since light and paint change."""

_NOMINAL = (depth_sigma(_DEPTHS, _COSINES) * np.sqrt(_COSINES.clip(_COSINES[2]))).astype(np.float32)
_MEAN_LOG = -(np.euler_gamma + np.log(2)) / 2
"""The mean of log |x| for a standard normal x."""


class RunningMean:
    """The mean of some property of readings, as a smooth function of depth and incidence."""

    def __init__(self) -> None:
        self.moments = np.zeros((2, *_BANDS))
        """The number of readings in each band, and the sum of their values."""

    def add(self, values: Array, depth: Array, cosine: Array) -> None:
        """Take one frame's `values` (N,) at depths in metres and cosines of incidence (N,)."""
        bands = tuple(np.rint(_bands(depth, cosine)).astype(int))
        flat = np.ravel_multi_index(bands, _BANDS, mode="clip")
        sums = [np.bincount(flat, weights, np.prod(_BANDS)) for weights in (None, values)]
        self.moments = _MEMORY * self.moments + np.reshape(sums, self.moments.shape)

    def table(self) -> Array:
        """The means, for `look_up`. They are zero far from any band that has readings."""
        counts, sums = self.moments
        weights, means = np.minimum(counts / _ENOUGH, 1) ** 2, sums / np.maximum(counts, 1)
        # A band with few readings borrows from its neighbours.
        near = ndimage.gaussian_filter([means * weights, weights], (0, 1, 1), mode="nearest")
        means = weights * means + (1 - weights) * near[0] / (near[1] + 1 / _ENOUGH)
        places = np.broadcast_arrays(*_bands(_DEPTHS, _COSINES))
        return ndimage.map_coordinates(means, places, np.float32, order=1, mode="nearest")


class NoiseModel(RunningMean):
    """The scatter of readings along a face's normal, at the image's centre.

    It counts only readings that lie behind the model. An object cannot cause those, so none
    passes for noise, however much of the image it fills.
    """

    def sigmas(self) -> Array:
        """The run's noise in metres (1 sigma), for `look_up`."""
        return _NOMINAL * np.exp(self.table())

    def learn(self, height: Array, depth: Array, cosine: Array) -> Array:
        """Take a frame's readings (N,), `height` metres before the model. Returns its `sigmas`."""
        residual, depth, cosine = (column[height < 0] for column in (-height, depth, cosine))
        # A mean of logs is hardly moved by the mirror images that gloss puts under the floor.
        logs = np.log(residual) - _MEAN_LOG
        self.add(logs - np.log(look_up(_NOMINAL, depth, cosine)), depth, cosine)
        sigmas = self.sigmas()
        # A blurred frame is noisier than the run.
        excess = np.sum(logs - np.log(look_up(sigmas, depth, cosine))) / (len(logs) + _ENOUGH)
        return sigmas * np.float32(np.exp(max(excess, 0)))


def look_up(table: Array, depth: Array, cosine: Array) -> Array:
    """A table's values for depths in metres and cosines of incidence, which broadcast."""
    rows = np.minimum(depth / (_DEPTHS[1] - _DEPTHS[0]), len(table) - 1).astype(np.int32)
    columns = np.rint(cosine / _COSINES[1]).astype(np.int32)
    return np.take(table, rows * table.shape[1] + columns, mode="clip")


def _bands(depth: Array, cosine: Array) -> tuple[Array, Array]:
    octaves = np.log2(depth / MIN_DEPTH)
    return 2 * octaves - 1 / 2, cosine * _BANDS[1] - 1 / 2
