"""The camera's noise, learned from the run's own readings."""

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array, State

NOISE_PATCH = 1.5e-3
"""Steradians over which noise is one draw. Stereo matching windows make it about 2 degrees wide."""
DEPTH_STEP, COSINE_STEP = 0.02, 0.05
"""The spacing of `NoiseModel.table`: metres of depth, and the cosine of the incidence."""

_DEPTHS = np.arange(200)[:, None] * DEPTH_STEP + DEPTH_STEP / 2
_COSINES = np.arange(21) * COSINE_STEP
_BANDS = 9, 5
"""Bands of depth and of incidence that each get their own estimate."""
_NEAREST, _BAND_RATIO = 0.25, 1.4
"""Metres at the middle of the first band of depth, and the ratio from one band to the next."""
_LOG_RATIOS = np.linspace(-4, 3, 57)
"""The histograms' edges, for the log of a residual over `_stereo_law`."""
_QUANTILE, _QUANTILE_SIGMAS = 0.6, 0.842
"""Of a half-normal. The tail is no guide: on gloss, it holds mirror images under the floor."""
_ENOUGH = 300
"""Readings from which a band, or a frame, speaks for itself."""
_MEMORY = 0.98
"""The weight that earlier frames keep at each new one, since light and paint change."""


class NoiseModel:
    """The scatter of readings along a face's normal, by depth and incidence.

    It is given for the image's centre. Elsewhere it grows with the ray's length over its depth.

    It counts only readings that lie behind the model. An object cannot cause those, so none
    passes for noise, however much of the image it fills.
    """

    def __init__(self) -> None:
        self._counts = np.zeros((*_BANDS, len(_LOG_RATIOS) - 1))
        self.table = self._tabulate()
        """Metres (1 sigma), by steps of depth and of the incidence's cosine."""

    def _tabulate(self) -> Array:
        totals = self._counts.sum(axis=2)
        below = self._counts.cumsum(axis=2) / np.maximum(totals, 1e-9)[..., None]
        quantiles = [
            np.interp(_QUANTILE, own, _LOG_RATIOS[1:]) for own in below.reshape(totals.size, -1)
        ]
        logs = np.reshape(quantiles, _BANDS) - np.log(_QUANTILE_SIGMAS)
        weights = np.minimum(totals / _ENOUGH, 1) ** 2
        # A band with few readings borrows from its neighbours, and with none follows the law.
        borrowed = ndimage.gaussian_filter(logs * weights, 1.5, mode="nearest") / (
            ndimage.gaussian_filter(weights, 1.5, mode="nearest") + 1e-3
        )
        logs = weights * logs + (1 - weights) * borrowed
        bands = np.broadcast_arrays(*_bands(_DEPTHS, _COSINES))
        ratios = np.exp(ndimage.map_coordinates(logs, bands, order=1, mode="nearest"))
        return (ratios * _stereo_law(_DEPTHS, _COSINES)).astype(np.float32)

    def learn(self, height: Array, depth: Array, cosine: Array) -> Array:
        """Take a frame's readings (N,), `height` metres before the model. Returns its `table`."""
        behind = height < 0
        residual, depth, cosine = -height[behind], depth[behind], cosine[behind]
        log_ratio = np.log(residual / _stereo_law(depth, cosine))
        bins = *np.rint(_bands(depth, cosine)).astype(int), np.digitize(log_ratio, _LOG_RATIOS) - 1
        flat = np.ravel_multi_index(bins, self._counts.shape, mode="clip")
        self._counts *= _MEMORY
        self._counts += np.bincount(flat, minlength=self._counts.size).reshape(self._counts.shape)
        self.table = table = self._tabulate()
        if len(residual) < _ENOUGH:
            return table
        # A blurred frame is noisier than the run.
        own = np.quantile(residual / look_up(table, depth, cosine), _QUANTILE) / _QUANTILE_SIGMAS
        return table * np.float32(max(own, 1))

    def state(self) -> State:
        return {"noise_counts": self._counts.copy()}

    def restore(self, state: State) -> None:
        self._counts = state["noise_counts"].copy()
        self.table = self._tabulate()


def look_up(table: Array, depth: Array, cosine: Array) -> Array:
    """Sigmas from a `NoiseModel.table`, for depths and cosines of one shape."""
    rows = np.minimum(depth * np.float32(1 / DEPTH_STEP), len(table) - 1).astype(np.int32)
    columns = (cosine * np.float32(1 / COSINE_STEP) + np.float32(0.5)).astype(np.int32)
    return np.take(table, rows * table.shape[1] + columns, mode="clip")


def _stereo_law(depth: Array, cosine: Array) -> Array:
    """A first guess in metres: triangulation errs with the square of the depth, along the ray."""
    return np.hypot(0.0015, 0.007 * depth**2 * (0.3 + 0.7 * cosine))


def _bands(depth: Array, cosine: Array) -> tuple[Array, Array]:
    return np.log(depth / _NEAREST) / np.log(_BAND_RATIO), cosine * _BANDS[1] - 0.5
