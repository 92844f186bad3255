"""Whole depth images of a mesh by scan conversion: several times cheaper than casting rays."""

import math

import numba
import numpy as np

from hemap_common.arrays import Array

_SEAM = 1e-6
"""Pixels by which triangles overlap, so that rounding opens no crack between them."""


@numba.njit(cache=True, nogil=True, error_model="numpy")
def rasterise(
    corners: Array, chosen: Array, projection: Array, nearness: Array, face: Array
) -> None:
    """Draw triangles `corners[chosen]` (F, 3, 3) into images of inverse depth and of face index.

    `projection` (3, 4) takes a point to (u z, v z, z). Edges are tested in those homogeneous
    coordinates, so a triangle that reaches behind the camera needs no clipping.
    """
    height, width = nearness.shape
    p, edges = np.empty((3, 3)), np.empty((3, 3))
    for index in chosen:
        for i in range(3):
            x, y, z = corners[index, i, 0], corners[index, i, 1], corners[index, i, 2]
            for j in range(3):
                p[i, j] = projection[j, 0] * x + projection[j, 1] * y + projection[j, 2] * z
                p[i, j] += projection[j, 3]
        if _beside(p, 0, width - 1) or _beside(p, 1, height - 1):
            continue
        top, bottom = 0, height - 1
        if min(p[0, 2], p[1, 2], p[2, 2]) > 1e-6:
            v0, v1, v2 = p[0, 1] / p[0, 2], p[1, 1] / p[1, 2], p[2, 1] / p[2, 2]
            top = math.ceil(max(0.0, min(v0, v1, v2) - _SEAM))
            bottom = math.floor(min(height - 1.0, max(v0, v1, v2) + _SEAM))
        if top > bottom:
            continue
        for i in range(3):
            a, b = (i + 1) % 3, (i + 2) % 3
            edges[i, 0] = p[a, 1] * p[b, 2] - p[a, 2] * p[b, 1]
            edges[i, 1] = p[a, 2] * p[b, 0] - p[a, 0] * p[b, 2]
            edges[i, 2] = p[a, 0] * p[b, 1] - p[a, 1] * p[b, 0]
        volume = edges[0, 0] * p[0, 0] + edges[0, 1] * p[0, 1] + edges[0, 2] * p[0, 2]
        if abs(volume) > 1e-12:
            _fill(edges, 1 / volume, top, bottom, index, nearness, face)


@numba.njit(inline="always")
def _beside(p: Array, axis: int, last: int) -> bool:
    """Whether all corners are past one side of the view, along an image axis."""
    before = max(p[0, axis], p[1, axis], p[2, axis]) < 0
    a, b, c = p[0, axis] - last * p[0, 2], p[1, axis] - last * p[1, 2], p[2, axis] - last * p[2, 2]
    return before or min(a, b, c) > 0


@numba.njit(error_model="numpy", inline="always")
def _fill(
    edges: Array, scale: float, top: int, bottom: int, index: int, nearness: Array, face: Array
) -> None:
    """Fill each row's span in which all three scaled edge functions are positive."""
    slope = (edges[0, 0] + edges[1, 0] + edges[2, 0]) * scale
    runs = -1 / (edges[0, 0] * scale), -1 / (edges[1, 0] * scale), -1 / (edges[2, 0] * scale)
    for v in range(top, bottom + 1):
        left, right, offset = 0.0, nearness.shape[1] - 1.0, 0.0
        for i in range(3):
            rest = (edges[i, 1] * v + edges[i, 2]) * scale
            offset += rest
            if edges[i, 0] == 0:
                right = -1.0 if rest < 0 else right
            elif runs[i] < 0:
                left = max(left, rest * runs[i] - _SEAM)
            else:
                right = min(right, rest * runs[i] + _SEAM)
        if left > right:
            continue
        first = math.ceil(left)
        start, rise = np.float32(offset + slope * first), np.float32(slope)
        # Unsigned indices and no branch, so that the loop is vectorised.
        for step in range(math.floor(right) + 1 - first):
            u, value = np.uint64(first + step), start + rise * np.float32(step)
            nearer = value > nearness[v, u]
            face[v, u] = index if nearer else face[v, u]
            nearness[v, u] = value if nearer else nearness[v, u]
