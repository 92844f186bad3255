"""Where a depth image jumps from one surface to another."""

import cv2
import numpy as np

from hemap_common.arrays import Array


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


def farthest_around(depth: Array, radius: int) -> Array:
    """The greatest value within `radius` pixels of each pixel; a mask (H, W) grows by that."""
    image = depth.view(np.uint8) if depth.dtype == bool else depth
    return cv2.dilate(image, np.ones((2 * radius + 1,) * 2, np.uint8)).view(depth.dtype)
