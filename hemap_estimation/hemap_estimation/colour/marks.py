"""Marks: tones less that of the plate around them. And the kinds of plate, by hue."""

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.colour.ortho import Ortho
from hemap_estimation.colour.raster import to_cells, to_pixels
from hemap_estimation.colour.tones import largest, tamed

BIN, BINS = 0.05, (64, 32, 32)
"""Of a tone: the width of a bin, and how many there are along each axis."""
HUE_STEP, HUES = 0.15, 32
"""The same for the kinds of plate, along red and along blue."""
UNDER_WATER, BURNT, AT_FOOT = HUES**2, 2 * HUES**2, 4 * HUES**2
"""Added to the kind of plate that may be wet, and of a pixel that is burnt out, or at a wall."""

_ACROSS, _ABRUPT = np.ones((5, 5), np.uint8), 0.2
"""Pixels across which a mark gains all but a bin of its tone, or else this much."""


def marks_of(ortho: Ortho) -> Array:
    """Each pixel's (H, W, 3)."""
    return tamed(ortho.tones) - to_pixels(tamed(ortho.background))


def mark_bins(marks: Array) -> Array:
    """The bin (...,) of each of marks (..., 3)."""
    index = marks * np.float32(1 / BIN) + (np.divide(BINS, 2) + 0.5).astype(np.float32)
    g, r, b = (index[..., k].clip(0, BINS[k] - 1).astype(np.uint16) for k in range(3))
    return (g * BINS[1] + r) * BINS[2] + b


def marks_in(bins: Array) -> Array:
    """The middle (..., 3) of each."""
    return (np.stack(np.unravel_index(bins, BINS), axis=-1) - np.divide(BINS, 2)) * BIN


def kinds_of(ortho: Ortho) -> Array:
    """The kind (h, w) of each cell's plate."""
    index = (np.rint(ortho.background[..., 1:] / HUE_STEP) + HUES // 2).clip(0, HUES - 1)
    return (index[..., 0] * HUES + index[..., 1] + UNDER_WATER * ortho.wet).astype(np.uint16)


def unshaded(ortho: Ortho, marks: Array) -> Array:
    """The cells (h, w) whose `marks` (H, W, 3) are the plate's own. Those of light fade."""
    steps = largest(cv2.morphologyEx(marks, cv2.MORPH_GRADIENT, _ACROSS))
    steps *= cv2.erode(ortho.plain.view(np.uint8), _ACROSS)
    nearby = cv2.dilate(to_cells(steps), np.ones((3, 3), np.uint8))
    return nearby > np.minimum(to_cells(largest(np.abs(marks))) - BIN, _ABRUPT)
