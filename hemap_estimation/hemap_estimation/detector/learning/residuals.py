"""A frame's readings in the model's own frame, and how far each is off the face that it meets."""

from typing import NamedTuple

import numba
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Hits, Surface
from hemap_common.sensors.camera import Camera

SPACING = 0.2
"""Metres between the nodes of a `Bend`."""
_SAME_SHIFT = 0.025
"""Metres within which neighbouring readings share one look-up of the bend."""


class Bend(NamedTuple):
    """A smooth shift of the structure from where the model has it, on a lattice."""

    origin: Array
    """(3,) the place of the first node."""
    shifts: Array
    """(X, Y, Z, 3) metres."""

    def at(self, points: Array) -> Array:
        """The shifts (N, 3) at points (N, 3)."""
        return _interpolate(self.shifts, (points - self.origin) / SPACING)

    def nodes(self, points: Array) -> tuple[Array, ...]:
        """The index of the node nearest to each of points (N, 3)."""
        index = np.rint((points - self.origin) / SPACING).astype(int)
        return tuple(index.clip(0, np.array(self.shifts.shape[:3]) - 1).T)


class Residuals(NamedTuple):
    """Images (H, W), in metres."""

    depth: Array
    """0 unless there is both a reading and a face of the model on its ray."""
    height: Array
    """How far the reading is before the plane of that face, as it was built."""
    cosine: Array
    """Of the angle of incidence."""


def residuals(
    surface: Surface, image: Hits, depth: Array, camera: Camera, map_from_camera: Array, bend: Bend
) -> Residuals:
    """Compare `depth` (H, W) with an `image` of the model, rendered from about the same pose."""
    result = Residuals(*np.zeros((3, *depth.shape), np.float32))
    planes = image.face, surface.normals, surface.plane_offsets
    _compare(depth, camera.rays(), map_from_camera, *planes, *bend, *result)
    return result


@numba.njit(cache=True, nogil=True, fastmath=True)
def _compare(
    measured: Array,
    rays: Array,
    pose: Array,
    faces: Array,
    normals: Array,
    offsets: Array,
    origin: Array,
    shifts: Array,
    depth: Array,
    height: Array,
    cosine: Array,
) -> None:
    px = py = pw = 1e9
    sx = sy = sz = 0.0
    for v in range(measured.shape[0]):
        for u in range(measured.shape[1]):
            face, z, a, b = faces[v, u], measured[v, u], rays[v, u, 0], rays[v, u, 1]
            if face < 0 or z <= 0:
                continue
            dx = pose[0, 0] * a + pose[0, 1] * b + pose[0, 2]
            dy = pose[1, 0] * a + pose[1, 1] * b + pose[1, 2]
            dz = pose[2, 0] * a + pose[2, 1] * b + pose[2, 2]
            x, y, w = pose[0, 3] + z * dx, pose[1, 3] + z * dy, pose[2, 3] + z * dz
            if abs(x - px) + abs(y - py) + abs(w - pw) > _SAME_SHIFT:
                px, py, pw = x, y, w
                i, j, k = (x - origin[0]), (y - origin[1]), (w - origin[2])
                sx, sy, sz = _trilinear(shifts, i / SPACING, j / SPACING, k / SPACING)
            nx, ny, nz = normals[face, 0], normals[face, 1], normals[face, 2]
            slant = nx * dx + ny * dy + nz * dz
            off = nx * (x - sx) + ny * (y - sy) + nz * (w - sz) - offsets[face]
            depth[v, u], height[v, u] = z, off if slant < 0 else -off
            cosine[v, u] = abs(slant) / np.sqrt(a * a + b * b + 1)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _interpolate(shifts: Array, places: Array) -> Array:
    result = np.empty((len(places), 3))
    for i in range(len(places)):
        result[i, 0], result[i, 1], result[i, 2] = _trilinear(
            shifts, places[i, 0], places[i, 1], places[i, 2]
        )
    return result


@numba.njit(inline="always", fastmath=True)
def _trilinear(shifts: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Beyond the lattice, its outer nodes hold. SciPy's interpolation is ten times as slow."""
    x = min(max(x, 0.0), shifts.shape[0] - 1.001)
    y = min(max(y, 0.0), shifts.shape[1] - 1.001)
    z = min(max(z, 0.0), shifts.shape[2] - 1.001)
    i, j, k = int(x), int(y), int(z)
    sx = sy = sz = 0.0
    for a in range(2):
        for b in range(2):
            for c in range(2):
                weight = abs((1 - a - (x - i)) * (1 - b - (y - j)) * (1 - c - (z - k)))
                sx += weight * shifts[i + a, j + b, k + c, 0]
                sy += weight * shifts[i + a, j + b, k + c, 1]
                sz += weight * shifts[i + a, j + b, k + c, 2]
    return sx, sy, sz
