"""The readings that a cube on a patch would have caused in a frame."""

from typing import NamedTuple

import numba
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert
from hemap_estimation.detector.comparison import Comparison
from hemap_estimation.detector.stand_off import Readings
from hemap_estimation.detector.structure import Nearest, Structure
from hemap_site.layout.cloud import ReferenceCloud

_LIFT = 0.015
"""Metres over a patch from which its neighbouring faces are sought."""
_CORNER_REACH = 0.06
"""Metres out from the first wall from which the second wall of a corner is sought."""
_SAMPLES = 12
"""Four on each of the three faces that can show."""
_LEAST_FACE = 0.12
"""The cosine of incidence below which a cube's face gives no reading."""
_FLANK = 0.9
"""Of its side: how far beside a cube the view must be open, as a real one may be off centre."""
_BESIDE = 0.06
"""Metres by which a neighbouring wall may be nearer than the cube without hiding it."""


class Planted(NamedTuple):
    """Virtual readings of cubes that are wholly in view."""

    readings: Readings
    cube: Array
    """(N,) the cube that each is of."""
    pixels: Array
    """(N,) how many pixels each stands for."""


class Cubes:
    """Sets each cube where it is hardest to tell from the structure: against any wall near it."""

    def __init__(self, structure: Structure, cloud: ReferenceCloud) -> None:
        self._structure, self._cloud = structure, cloud
        count = len(cloud)
        self._known = np.zeros(count, bool)
        self._planes = Nearest(
            np.zeros((count, 3), np.float32),
            np.zeros((count, 3, 3), np.float32),
            np.zeros((count, 3), np.uint8),
            np.zeros((count, 3), np.float32),
        )
        """From each patch's centre: a level face, an upright one, and a corner's second."""

    def wall_distances(self, patches: Array) -> Array:
        """Metres (N, 2) to the nearest upright face, and to a corner's other; else infinite."""
        self._find_planes(patches)
        distance, away = self._planes.distance[patches, 1:], self._planes.away[patches]
        distance[np.einsum("ni,ni->n", away[:, 1], away[:, 2]) > 0.5, 1] = np.inf
        return distance

    def plant(self, frame: Comparison, patches: Array, sizes: Array) -> Planted:
        """One cube for each of `patches` (M,), with the side in `sizes` (M,)."""
        self._find_planes(patches)
        camera, room, points = frame.camera, _SAMPLES * len(patches), self._cloud.points[patches]
        planted = (
            np.empty((room, 3)),
            *np.empty((2, room), np.int32),
            np.empty(room, np.float32),
            np.empty((room, 2), np.float32),
            np.empty((room, 2, 3), np.float32),
            np.empty((room, 2), np.uint8),
            np.empty((room, 2), np.float32),
            np.empty(room, np.int32),
            np.empty(room, np.float32),
        )
        count = _plant(
            points,
            frame.fit.bend.at(points),
            self._cloud.normals[patches].astype(float),
            sizes,
            *(column[patches] for column in self._planes),
            invert(frame.map_from_camera),
            frame.eye.copy(),
            (float(camera.fx), float(camera.fy), float(camera.cx), float(camera.cy)),
            np.minimum(frame.measured, frame.predicted.distance),
            *planted,
        )
        points, rows, columns, depth, *nearest, cube, pixels = (own[:count] for own in planted)
        return Planted(Readings(points, rows, columns, depth, Nearest(*nearest)), cube, pixels)

    def _find_planes(self, patches: Array) -> None:
        """On first use, since a short run sees little of a large site."""
        new = np.unique(patches[~self._known[patches]])
        if len(new) == 0:
            return
        centres = self._cloud.points[new]
        lifted = centres + _LIFT * self._cloud.normals[new]
        first = self._structure.nearest(lifted)
        for column, own in zip(self._planes, first, strict=True):
            column[new] = own[:, [0, 1, 1]]
        beside = first.distance[:, 1] < _CORNER_REACH
        out = lifted + _CORNER_REACH * first.away[:, 1] * beside[:, None]
        second = self._structure.nearest_upright(out[beside])
        for column, own in zip(self._planes, second, strict=True):
            column[new[beside], 2] = own[:, 0]
        asked = np.stack([lifted, lifted, out], axis=1) - centres[:, None]
        self._planes.distance[new] -= np.einsum("nki,nki->nk", asked, self._planes.away[new])
        self._known[new] = True


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _plant(
    patches: Array,
    shifts: Array,
    normals: Array,
    sizes: Array,
    plane_distance: Array,
    plane_away: Array,
    plane_flags: Array,
    plane_doubt: Array,
    camera_from_map: Array,
    eye: Array,
    intrinsics: tuple[float, float, float, float],
    open_to: Array,
    points: Array,
    rows: Array,
    columns: Array,
    depths: Array,
    distance: Array,
    away: Array,
    flags: Array,
    doubt: Array,
    cube: Array,
    pixels: Array,
) -> int:
    count = 0
    for i in range(len(patches)):
        side, patch, shift = sizes[i], _vector(patches[i]), _vector(shifts[i])
        up = _vector(normals[i])
        aways = _vector(plane_away[i, 0]), _vector(plane_away[i, 1]), _vector(plane_away[i, 2])
        offset = _add((0.0, 0.0, 0.0), up, side / 2)
        for k in range(3):
            overlap = side / 2 - plane_distance[i, k] - _dot(offset, aways[k])
            offset = _add(offset, aways[k], min(max(overlap, 0.0), side / 2))
        toward = aways[1] if abs(_dot(aways[1], up)) < 0.7 else (0.0, 0.0, 1.0)
        toward = toward if abs(_dot(toward, up)) < 0.9 else (1.0, 0.0, 0.0)
        across = _unit(_cross(up, toward))
        axes = up, across, _cross(across, up)

        built = _add(_add(patch, shift, 1.0), offset, 1.0)
        u, v, depth = _project(built, camera_from_map, intrinsics)
        width = side * intrinsics[0] / depth
        if not _flanks_open(open_to, u, v, _FLANK * width, depth - side - _BESIDE):
            continue
        back, first, hidden = _unit(_add(_vector(eye), built, -1.0)), count, False
        for axis in range(3):
            cosine = _dot(axes[axis], back)
            face = _add((0.0, 0.0, 0.0), axes[axis], side / 2 if cosine > 0 else -side / 2)
            for corner in range(4 if abs(cosine) > _LEAST_FACE else 0):
                step = _add(face, axes[(axis + 1) % 3], side * (corner % 2 - 0.5) / 2)
                step = _add(step, axes[(axis + 2) % 3], side * (corner // 2 - 0.5) / 2)
                u, v, depth = _project(_add(built, step, 1.0), camera_from_map, intrinsics)
                hidden |= not _open(open_to, u, v, depth - side / 2)
                step = _add(offset, step, 1.0)
                gaps = (
                    plane_distance[i, 0] + _dot(step, aways[0]),
                    plane_distance[i, 1] + _dot(step, aways[1]),
                    plane_distance[i, 2] + _dot(step, aways[2]),
                )
                for k in range(2):
                    plane = 0 if k == 0 else 1 if gaps[1] <= gaps[2] else 2
                    distance[count, k], flags[count, k] = gaps[plane], plane_flags[i, plane]
                    away[count, k, 0], away[count, k, 1], away[count, k, 2] = aways[plane]
                    doubt[count, k] = plane_doubt[i, plane]
                points[count, 0], points[count, 1], points[count, 2] = _add(patch, step, 1.0)
                rows[count], columns[count], depths[count] = int(v + 0.5), int(u + 0.5), depth
                # The outermost pixels are mixed with the background.
                cube[count], pixels[count] = i, abs(cosine) * (width - 1) ** 2 / 4
                count += 1
        if hidden:
            count = first
    return count


_Vector = tuple[float, float, float]


@numba.njit(inline="always")
def _flanks_open(open_to: Array, u: float, v: float, reach: float, depth: float) -> bool:
    return _open(open_to, u - reach, v, depth) and _open(open_to, u + reach, v, depth)


@numba.njit(inline="always")
def _open(open_to: Array, u: float, v: float, depth: float) -> bool:
    """Whether the pixel is in the image, and its ray gets as far as `depth`."""
    inside = 0 <= u < open_to.shape[1] - 1 and 0 <= v < open_to.shape[0] - 1
    return inside and open_to[int(v + 0.5), int(u + 0.5)] > depth


@numba.njit(inline="always")
def _project(point: _Vector, pose: Array, intrinsics: tuple[float, float, float, float]) -> _Vector:
    """A column, a row and a depth."""
    fx, fy, cx, cy = intrinsics
    x = _dot(point, (pose[0, 0], pose[0, 1], pose[0, 2])) + pose[0, 3]
    y = _dot(point, (pose[1, 0], pose[1, 1], pose[1, 2])) + pose[1, 3]
    z = max(_dot(point, (pose[2, 0], pose[2, 1], pose[2, 2])) + pose[2, 3], 1e-3)
    return fx * x / z + cx, fy * y / z + cy, z


# Vectors are tuples here, because small arrays would each be allocated.


@numba.njit(inline="always")
def _vector(a: Array) -> _Vector:
    return np.float64(a[0]), np.float64(a[1]), np.float64(a[2])


@numba.njit(inline="always")
def _add(a: _Vector, b: _Vector, scale: float) -> _Vector:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@numba.njit(inline="always")
def _dot(a: _Vector, b: _Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@numba.njit(inline="always")
def _cross(a: _Vector, b: _Vector) -> _Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@numba.njit(inline="always")
def _unit(a: _Vector) -> _Vector:
    return _add((0.0, 0.0, 0.0), a, 1 / np.sqrt(_dot(a, a)))
