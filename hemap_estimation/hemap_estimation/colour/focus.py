"""How sharp a colour image is, by the width of its strongest edges."""

import cv2
import numpy as np

from hemap_common.arrays import Array

_SPAN = 12
"""Pixels to each side of an edge over which its step is measured."""
_LEAST_STEP, _LEAST_EDGES = 25, 30
"""Levels of a byte, and how many such edges tell the blur."""
_SHARPEST = 0.1
"""The share of the edges that is taken to be sharp in the scene."""
_LINES = 6
"""One line in so many is measured."""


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
    if edges.sum() < _LEAST_EDGES:
        return np.nan
    return float(np.quantile(step[edges] / slope[edges], _SHARPEST))
