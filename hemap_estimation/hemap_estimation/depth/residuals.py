"""A frame's readings in the model's own frame, and how far each is off the face that it meets."""

from typing import NamedTuple

import numba
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Hits, Surface
from hemap_common.sensors.camera import Camera

SPACING = 0.2
"""Metres between the nodes of a `Bend`."""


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


def visible(
    points: Array, camera: Camera, map_from_camera: Array, bend: Bend, far: float
) -> tuple[Array, Array, Array, Array]:
    """Which of the model's `points` (N, 3) are in the image as built, and within `far` metres.

    Returns their indices, rows, columns and depths, each (M,).
    """
    found = *np.empty((3, len(points)), np.int32), np.empty(len(points), np.float32)
    lens = np.array([camera.fx, camera.fy, camera.cx, camera.cy, camera.width, camera.height, far])
    count = _project(points, np.ascontiguousarray(map_from_camera), lens, *bend, *found)
    index, rows, columns, depth = (column[:count] for column in found)
    return index, rows, columns, depth


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _project(
    points: Array,
    pose: Array,
    lens: Array,
    origin: Array,
    shifts: Array,
    index: Array,
    rows: Array,
    columns: Array,
    depths: Array,
) -> int:
    fx, fy, cx, cy, width, height, far = lens
    count = 0
    for i in range(len(points)):
        x, y, z = points[i, 0] - pose[0, 3], points[i, 1] - pose[1, 3], points[i, 2] - pose[2, 3]
        # Most points are far out of view, and need no look-up of the bend.
        depth = pose[0, 2] * x + pose[1, 2] * y + pose[2, 2] * z
        across = pose[0, 0] * x + pose[1, 0] * y + pose[2, 0] * z
        if depth <= 0 or depth > far or abs(across) - SPACING > depth * width / 2 / fx:
            continue
        a, b, c = points[i, 0] - origin[0], points[i, 1] - origin[1], points[i, 2] - origin[2]
        sx, sy, sz = _trilinear(shifts, a / SPACING, b / SPACING, c / SPACING)
        x, y, z = x + sx, y + sy, z + sz
        depth = pose[0, 2] * x + pose[1, 2] * y + pose[2, 2] * z
        u = (pose[0, 0] * x + pose[1, 0] * y + pose[2, 0] * z) / depth * fx + cx + 1 / 2
        v = (pose[0, 1] * x + pose[1, 1] * y + pose[2, 1] * z) / depth * fy + cy + 1 / 2
        if depth > 0 and 0 <= u < width and 0 <= v < height:
            index[count], rows[count], columns[count], depths[count] = i, int(v), int(u), depth
            count += 1
    return count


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
            # Neighbouring readings share one look-up of the bend.
            if abs(x - px) + abs(y - py) + abs(w - pw) > SPACING / 8:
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
