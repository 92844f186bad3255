"""Where a depth image jumps from one surface to another."""

import cv2
import numpy as np

from hemap_common.arrays import Array

_LEAST_JUMP = 0.02
"""Metres."""
_FLOOR_SLOPE = 0.02
"""Metres from row to row of a floor seen from 0.2 m up, at a depth of 1 m. Noise adds a row."""


def depth_edges(depth: Array, jump: Array | float) -> Array:
    """The pixels (H, W) on either side of a jump of more than `jump` metres.

    Inverse depth is linear across a plane, so a floor seen at a grazing angle has no edges.
    """
    inverse = 1 / depth
    bend = np.zeros_like(inverse)
    bend[1:-1] = np.abs(inverse[:-2] + inverse[2:] - 2 * inverse[1:-1])
    across = np.abs(inverse[:, :-2] + inverse[:, 2:] - 2 * inverse[:, 1:-1])
    np.maximum(bend[:, 1:-1], across, out=bend[:, 1:-1])
    return bend > jump * inverse**2


def nearest_around(depth: Array, radius: int) -> Array:
    """The least value within `radius` pixels of each pixel."""
    return cv2.erode(depth, np.ones((2 * radius + 1,) * 2, np.uint8))


def dilate(mask: Array, radius: int) -> Array:
    """A mask (H, W) grown by `radius` pixels."""
    image = mask.view(np.uint8) if mask.dtype == bool else mask
    return cv2.dilate(image, np.ones((2 * radius + 1,) * 2, np.uint8)).view(mask.dtype)


def behind_edges(depth: Array, radius: int = 2) -> Array:
    """Which readings (H, W) are just behind an edge, and so may lie anywhere between two surfaces.

    Pixels with no reading must hold a large depth.
    """
    nearest = nearest_around(depth, radius)
    return depth - nearest > _LEAST_JUMP + (radius + 1) * _FLOOR_SLOPE * nearest**2
