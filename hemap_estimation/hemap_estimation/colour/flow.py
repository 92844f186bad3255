"""The smooth shift between two pictures of one place, which pose and bends have left."""

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.colour.raster import CELL

_LEVELS = (CELL, 3), (CELL // 2, 2)
"""Pixels to a sample, and rounds, from coarse to fine."""
_WINDOW = 64
"""Pixels across the area that shares a shift: wider than most objects, which would draw it."""
_FLAT = 0.01
"""The slope of brightness, from one sample to the next, below which there is nothing to match."""
_OUTLIER = 0.15
_FARTHEST = 16
"""Pixels."""
_PER_CELL = 0.06
"""The correlation that a common shift must gain: along streaks, any would do."""


def shift_onto(moving: Array, fixed: Array, shared: Array) -> Array:
    """Pixels (h, w, 2) at which to read tones `moving` (H, W, 3) to get `fixed`, by Lucas-Kanade.

    Only the cells `shared` (h, w) count.
    """
    shift = np.zeros((*shared.shape, 2), np.float32)
    inner = cv2.erode(shared.view(np.uint8), np.ones((3, 3), np.uint8)).astype(np.float32)
    for step, rounds in _LEVELS:
        size, side = (fixed.shape[1] // step, fixed.shape[0] // step), _WINDOW // step | 1
        used = cv2.resize(inner, size, interpolation=cv2.INTER_NEAREST)
        source, target = (_detail(image, size, used, side) for image in (moving, fixed))
        if step == CELL:
            shift += CELL * _common_shift(source, target)
        gy, gx = np.gradient(target)
        for _ in range(rounds):
            error = target - warp(source, shift / step)
            weight = used / (1 + (error / _OUTLIER) ** 2)
            xx, xy, yy, ex, ey = (
                _pooled(weight * a * b, shared.shape)
                for a, b in ((gx, gx), (gx, gy), (gy, gy), (gx, error), (gy, error))
            )
            xx, yy = xx + _FLAT**2, yy + _FLAT**2
            change = (
                np.dstack([yy * ex - xy * ey, xx * ey - xy * ex]) / (xx * yy - xy**2)[..., None]
            )
            shift = (shift + step * change.clip(-1, 1)).clip(-_FARTHEST, _FARTHEST)
    return shift


def warp(image: Array, shift: Array) -> Array:
    """`image`, read at a `shift` (h, w, 2) of its own pixels from each."""
    lookup = cv2.resize(shift, image.shape[1::-1])
    lookup[..., 0] += np.arange(image.shape[1], dtype=np.float32)
    lookup[..., 1] += np.arange(image.shape[0], dtype=np.float32)[:, None]
    return cv2.remap(image, lookup, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _common_shift(source: Array, target: Array) -> Array:
    """The whole cells (2,) that suit all best. Following the slope finds only shifts under one."""
    reach = _FARTHEST // CELL - 1
    fits = cv2.matchTemplate(np.pad(source, reach), target, cv2.TM_CCORR)
    fits /= np.linalg.norm(source) * np.linalg.norm(target) + 1e-6
    shifts = np.indices(fits.shape)[::-1].reshape(2, -1).T - reach
    return shifts[np.argmax(fits.ravel() - _PER_CELL * np.hypot(*shifts.T))]


def _detail(tones: Array, size: tuple[int, int], used: Array, side: int) -> Array:
    """Brightness less its local mean."""
    image = cv2.resize(tones[..., 0], size, interpolation=cv2.INTER_AREA)
    mean = cv2.blur(image * used, (side, side)) / (cv2.blur(used, (side, side)) + 1e-6)
    return cv2.blur((image - mean) * used, (3, 3))


def _pooled(values: Array, shape: tuple[int, ...]) -> Array:
    cells, side = cv2.resize(values, shape[::-1], interpolation=cv2.INTER_AREA), _WINDOW // CELL | 1
    return cv2.blur(cv2.blur(cells, (side, side)), (side, side))
