"""Colours as tones: the log of green, and of red and blue over green.

Light, exposure and white balance multiply a colour, so they only add to its tone.
"""

import cv2
import numpy as np

from hemap_common.arrays import Array

STEP = 0.02
"""Of a tone, between the levels of a byte that stores it."""
_BLACK = 8
"""Added to each byte, so that the noise of black does not become a colour."""
_LOG = np.log(np.arange(256, dtype=np.float32) + _BLACK)
_FROM_LOG_RGB = np.array([[0, 1, 0], [1, -1, 0], [0, -1, 1]], np.float32)
_MIDDLE = np.array([4.2, 0, 0], np.float32)


def from_rgb(pixels: Array) -> Array:
    """Tones (H, W, 3) of RGB bytes."""
    return cv2.transform(cv2.LUT(pixels, _LOG), _FROM_LOG_RGB)


def to_rgb(tones: Array) -> Array:
    logs = cv2.transform(tones, np.linalg.inv(_FROM_LOG_RGB))
    return np.rint(np.exp(logs) - _BLACK).clip(0, 255).astype(np.uint8)


def pack(tones: Array) -> Array:
    """As bytes from 1 to 254."""
    return ((tones - _MIDDLE) / STEP + 128.5).clip(1, 254).astype(np.uint8)


def unpack(levels: Array) -> Array:
    return (levels.astype(np.float32) - 128) * STEP + _MIDDLE
