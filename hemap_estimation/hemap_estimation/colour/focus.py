"""The blur of a colour image: from the width of its edges, and from the camera's motion."""

from typing import NamedTuple

import cv2
import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Photo, View

_SPAN = 12
"""Pixels to each side of an edge over which its step is measured."""
_LEAST_STEP, _LEAST_EDGES = 25, 30
"""Levels of a byte, and how many such edges tell the blur."""
_SHARPEST = 0.1
"""The share of the edges that is taken to be sharp in the scene."""
_LINES = 6
"""One line in so many is measured."""
_FIRST_GUESS = 3.0, 1 / 30, 100.0
"""Pixels of blur and seconds of exposure, until images tell them. The second weighs as much as one
image that moved by so many pixels a second."""


class Blur(NamedTuple):
    """Of one image."""

    edges: float
    """Pixels across its sharpest edges."""
    turn: float
    travel: float
    """The radians and metres that the camera moved while its shutter was open."""

    def at(self, depth: Array, camera: Camera) -> Array:
        """Pixels of blur at each `depth`. Far edges stay sharp while near plate smears."""
        return np.maximum(camera.fx * (self.turn + self.travel / depth), self.edges)


class BlurModel:
    """Learns the exposure time from how edges widen as the camera turns."""

    def __init__(self) -> None:
        edges, exposure, flow = _FIRST_GUESS
        self._widths = np.array([edges, np.inf])
        """The last that was measured, and the least."""
        self._sums = flow**4 * np.array([exposure**2, 1])
        """The normal equation for the square of the exposure."""

    def measure(self, photo: Photo, view: View) -> Blur:
        width, flow = np.fmax(*edge_widths(photo.pixels)), photo.camera.fx * view.turn_rate
        if np.isfinite(width):
            self._widths[:] = width, min(width, self._widths[1])
            sharp = min(self._widths[1], _FIRST_GUESS[0])
            self._sums += flow**2 * np.array([width**2 - sharp**2, flow**2])
        exposure = float(np.sqrt(self._sums[0] / self._sums[1]))
        return Blur(float(self._widths[0]), exposure * view.turn_rate, exposure * view.speed)

    def state(self) -> State:
        return {"blur": np.stack([self._widths, self._sums])}

    def restore(self, state: State) -> None:
        self._widths, self._sums = state["blur"].copy()


def edge_widths(pixels: Array) -> Array:
    """Pixels (2,) across and down an RGB image (H, W, 3); NaN where it has too few edges."""
    green = pixels[_SPAN:-_SPAN, _SPAN:-_SPAN, 1]  # Rectification may leave the sides black.
    return np.array([_width(green[::_LINES]), _width(green.T[::_LINES])])


def _width(lines: Array) -> float:
    """A step over its steepest slope is its width, whatever its contrast."""
    values, window = lines.astype(np.float32), np.ones((1, 2 * _SPAN + 1), np.uint8)
    step = (cv2.dilate(values, window) - cv2.erode(values, window))[:, 1:]
    slope = np.abs(np.diff(values, axis=1))
    # In a noisy image, the steepest of many slopes would pass for a sharp edge.
    noise = 3 * np.median(slope[:, ::4])
    edges = (slope == cv2.dilate(slope, window)) & (step > _LEAST_STEP + 4 * noise)
    # At the end of a long smear, the window holds only half of its step.
    edges &= step > 0.85 * cv2.dilate(step, window[:, _SPAN:])
    if edges.sum() < _LEAST_EDGES:
        return np.nan
    return float(np.quantile(step[edges] / slope[edges], _SHARPEST))
