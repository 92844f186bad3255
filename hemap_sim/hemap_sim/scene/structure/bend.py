"""Bent plate: a smooth random shift of space, and a mesh fine enough to follow it."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from hemap_common.arrays import Array
from hemap_common.geometry.scanlines import ranges
from hemap_common.geometry.surface import Surface

_SIGN_CHANGE = 1.0
"""Mean metres along any line between two changes of a shift's sign."""
_WAVES = 24
_LATTICE_OFFSET = 0.3183
"""In cells. Drawings have round dimensions, so no face lies in a plane of the lattice."""


class Bend:
    """In each axis, a sum of plane waves with random directions and phases."""

    def __init__(self, sigma: float, rng: np.random.Generator) -> None:
        directions = rng.standard_normal((3 * _WAVES, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        # Rice's formula: waves of number k cross zero k / (pi sqrt 3) times a metre along a line.
        self._waves = directions * math.pi * math.sqrt(3) / _SIGN_CHANGE
        self._phases = rng.uniform(0, math.tau, 3 * _WAVES)
        self._amplitudes = np.eye(3, dtype=np.float32).repeat(_WAVES, axis=0)
        self._amplitudes *= sigma * math.sqrt(2 / _WAVES)

    def shift(self, points: Array) -> Array:
        """Metres (..., 3) by which points (..., 3) of the drawing have moved."""
        angles = points @ self._waves.T + self._phases
        return np.sin(angles.astype(np.float32)) @ self._amplitudes

    def built(self, points: Array) -> Array:
        """Where points (..., 3) of the drawing are in the space as built."""
        return points + self.shift(points)

    def drawn(self, points: Array) -> Array:
        """The inverse of `built`. The shift's slope is a few percent, so iteration is quick."""
        guess = points
        for _ in range(6):
            guess = points - self.shift(guess)
        return guess

    def carry(self, points: Array) -> Array:
        """The rigid motion (4, 4) that best follows the bend at points (N, 3)."""
        built, motion = self.built(points), np.eye(4)
        before, after = points.mean(axis=0), built.mean(axis=0)
        motion[:3, :3] = Rotation.align_vectors(built - after, points - before)[0].as_matrix()
        motion[:3, 3] = after - motion[:3, :3] @ before
        return motion


def dice(surface: Surface, cell: float) -> Surface:
    """The same surface, cut along a lattice of cubes with sides of `cell` metres.

    Faces that meet are cut at the same places whether or not they share vertices, so bending
    opens no crack along an edge, and at a T-junction none wider than the sag over one cell.
    """
    polygons = surface.corners / cell - _LATTICE_OFFSET
    counts = np.full(len(polygons), 3)
    for axis in range(3):
        along = polygons[..., axis]
        owner, slab = ranges(np.floor(along.min(axis=1)), np.floor(along.max(axis=1)))
        polygons, counts = polygons[owner], counts[owner]
        polygons, counts = _clip(polygons, counts, polygons[..., axis] - slab[:, None])
        polygons, counts = _clip(polygons, counts, slab[:, None] + 1 - polygons[..., axis])
        polygons, counts = polygons[counts > 2], counts[counts > 2]
    owner, second = ranges(np.ones_like(counts), counts - 2)
    corners = polygons[owner[:, None], np.column_stack([0 * second, second, second + 1])]
    points = (corners.reshape(-1, 3) + _LATTICE_OFFSET) * cell
    keys = np.rint(points * 1e7).astype(np.int64)
    order = np.lexsort(keys.T)
    new = np.append(True, np.diff(keys[order], axis=0).any(axis=1))
    index = np.empty_like(order)
    index[order] = np.cumsum(new) - 1
    return Surface(points[order[new]], index.reshape(-1, 3))


def _clip(polygons: Array, counts: Array, height: Array) -> tuple[Array, Array]:
    """The parts of convex polygons (N, K, 3) where `height` (N, K) is not negative.

    Each has `counts` (N,) corners, and is padded with copies of its first.
    """
    real = np.arange(polygons.shape[1]) < counts[:, None]
    following = np.roll(height, -1, axis=1)
    kept, crossed = real & (height >= 0), real & (height * following < 0)
    ends = np.cumsum(kept.astype(int) + crossed, axis=1)
    clipped = np.zeros((len(polygons), max(ends[:, -1].max(), 1), 3))
    clipped[np.nonzero(kept)[0], (ends - crossed)[kept] - 1] = polygons[kept]
    row, corner = np.nonzero(crossed)
    start, end = polygons[row, corner], polygons[row, (corner + 1) % polygons.shape[1]]
    share = height[crossed] / (height[crossed] - following[crossed])
    clipped[row, ends[crossed] - 1] = start + share[:, None] * (end - start)
    padding = np.arange(clipped.shape[1]) >= ends[:, -1:]
    return np.where(padding[..., None], clipped[:, :1], clipped), ends[:, -1]
