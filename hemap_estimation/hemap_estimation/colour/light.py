"""What the lamp, the exposure and the white balance add to a picture in log colour."""

import cv2
import numpy as np

from hemap_common.arrays import Array, State
from hemap_estimation.colour.raster import CELL, PIXEL
from hemap_estimation.colour.tones import STEP, largest

_MARK = 0.02
"""The step in log brightness between cells from which it is the paint's, and not the light's."""
_TERMS, _STIFFNESS, _MEMORY = 5, 0.02, 0.98
_AROUND = 0.45
"""Metres across the plate that a place is compared with. A rag must be the lesser part of it."""
_LEAST_SHARE = 0.025
_ACROSS, _EDGE, _EDGE_CELLS = np.ones((7, 7), np.uint8), 0.25, 40
"""Cells over which a local median turns, the step that light does not make, and its extent."""


class Lamp:
    """The light that moves with the camera. One picture of rust can mislead, so all count."""

    def __init__(self) -> None:
        self._sums = np.zeros((_TERMS, _TERMS + 1))
        """The normal equations of the pictures so far."""

    def light(self, brightness: Array, used: Array, ranges: Array, across: Array) -> Array:
        """Learn from log `brightness` (h, w), and return its light, with a mean of 0 over `used`.

        It is fitted to the steps between cells, as in Retinex: rust and puddles make a few large
        steps, and light many small ones. `ranges` (h, w) and `across` (h, w, 2), the tangents off
        the optical axis, say where each cell is.
        """
        far, (u, v) = np.log(ranges), np.moveaxis(across.clip(-1, 1), 2, 0)
        terms = np.stack([far, far**2, u, u**2, v], axis=2).astype(np.float32)
        both = np.dstack([terms, brightness])
        steps = np.vstack(
            [
                (both[1:, ::2] - both[:-1, ::2])[used[1:, ::2] & used[:-1, ::2]],
                (both[::2, 1:] - both[::2, :-1])[used[::2, 1:] & used[::2, :-1]],
            ]
        )
        a, b, earlier = steps[:, :-1], steps[:, -1], _MEMORY * self._sums
        for _ in range(4):
            say = a.T / (1 + ((b - a @ self._weights()) / _MARK) ** 2) ** 2
            self._sums = earlier + say @ steps
        light = terms @ self._weights()
        return (light - light[used].mean()).clip(-1.5, 1.5).astype(np.float32)

    def state(self) -> State:
        return {"lamp": self._sums}

    def restore(self, state: State) -> None:
        self._sums = state["lamp"]

    def _weights(self) -> Array:
        stiff = self._sums[:, :-1] + _STIFFNESS**2 * np.eye(_TERMS)
        return np.linalg.solve(stiff, self._sums[:, -1])


def local_median(cells: Array, used: Array, fallback: Array) -> Array:
    """For each of cells (h, w, 3), the median of those `used` around it, or of `fallback` if few.

    Far from both, it tends to the median of all.
    """
    middle = np.median(cells[used if used.any() else fallback], axis=0)
    median, trust = _median(cells - middle, used)
    if (trust[fallback] < 1).any():
        second, second_trust = _median(cells - middle, fallback)
        return middle + trust * median + (1 - trust) * second_trust * second
    return middle + trust * median


def has_edge(median: Array, used: Array) -> bool:
    """Whether a `local_median` follows a sheet too wide for it. Light has no such edge."""
    steps = largest(cv2.morphologyEx(median.astype(np.float32), cv2.MORPH_GRADIENT, _ACROSS))
    return bool((steps[used] > _EDGE).sum() > _EDGE_CELLS)


def _median(cells: Array, used: Array) -> tuple[Array, Array]:
    """With a weight (h, w, 1) that falls to 0 where there are too few."""
    side = round(_AROUND / (2 * CELL * PIXEL)) | 1
    reach, used = side // 2, used[::2, ::2]
    levels = (cells[::2, ::2] / STEP + 128.5).clip(1, 254).astype(np.uint8)
    levels, used = np.pad(levels, ((reach,), (reach,), (0,))), np.pad(used, reach)
    # As many blacks as whites in the gaps leave the median of the rest where it is.
    gaps = (np.indices(used.shape).sum(axis=0) % 2 * 255).astype(np.uint8)
    median = cv2.medianBlur(np.where(used[..., None], levels, gaps[..., None]), side)
    share = cv2.blur(used.astype(np.float32), (side, side))
    inner, size = np.s_[reach:-reach, reach:-reach], cells.shape[1::-1]
    smooth = cv2.blur((median[inner].astype(np.float32) - 128) * STEP, (3, 3))
    trust = (cv2.erode(share[inner], np.ones((3, 3), np.uint8)) / _LEAST_SHARE - 1).clip(0, 1)
    return cv2.resize(smooth, size), cv2.resize(trust, size)[..., None]
