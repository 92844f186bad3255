"""The model cut at the lidar's height, and every pose on the floor at which a scan fits it."""

import math

import cv2
import numba
import numpy as np
from scipy import ndimage
from trimesh import Trimesh
from trimesh.intersections import mesh_plane

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, invert
from hemap_common.geometry.surface import Surface

_CELL, _MARGIN = 0.02, 0.5
_TILT = 0.02
"""Metres above and below the lidar at which the model is cut too."""
_STRIDE, _HEADINGS = 5, 90
"""Cells between the positions that are tried, and the number of headings."""
_BLOCK = 3, 3, 4
"""Of those steps. Only the best pose in each such block is refined."""
_ROOM = 0.06
"""Metres from the structure within which no robot's centre can be."""
_SEARCH_POINTS, _REFINE_POINTS = 48, 90
_COARSE, _FINE = 0.12, 0.04
"""Metres from the section at which a point counts as a whole miss, before and after refining."""
_BEHIND_BEST, _MOST_MISSES = 0.2, 0.6
"""Shares of the points: how many more a pose may miss than the best does, and how many at all."""
_APART = 0.2
"""Metres, or radians, from which two poses are two places."""


class Section:
    def __init__(self, surface: Surface, height: float) -> None:
        self._origin = surface.bounds[0, :2] - _MARGIN
        columns, rows = np.ceil((surface.bounds[1, :2] + _MARGIN - self._origin) / _CELL)
        air = np.ones((int(rows), int(columns)), np.uint8)
        mesh = Trimesh(surface.vertices, surface.faces, process=False)
        for z in (height - _TILT, height, height + _TILT):
            lines = (mesh_plane(mesh, (0, 0, 1), (0, 0, z))[..., :2] - self._origin) / _CELL
            cv2.polylines(air, list(np.rint(lines).astype(np.int32)), False, 0)
        self._field = (_CELL * ndimage.distance_transform_edt(air)).astype(np.float32)
        """Metres to the section, at each corner of the cells."""
        self._places = _STRIDE * np.argwhere(self._field[::_STRIDE, ::_STRIDE] > _ROOM)[:, ::-1]
        self.outline = np.argwhere(air == 0)[:, ::-1] * _CELL + self._origin
        """Points (N, 2) all along the section."""

    def search(self, points: Array) -> Array:
        """Poses (K, 3), best first, that put a scan's points (N, 2) about as well as any does."""
        if len(points) < _SEARCH_POINTS / 2 or len(self.outline) == 0:
            return np.empty((0, 3))
        # Shuffled, so that a wrong pose is given up after a few points.
        few = np.random.default_rng(0).permutation(_thin(points, _SEARCH_POINTS))
        tried, misses = _try_all(self._field, self._places, few)
        tried = tried[np.argsort(misses, kind="stable")]
        blocks = tried // (_STRIDE, _STRIDE, 1) // _BLOCK
        tried = tried[np.unique(blocks, axis=0, return_index=True)[1]]
        guesses = tried * (_CELL, _CELL, math.tau / _HEADINGS) + np.append(self._origin, 0)
        poses, misses = self.refine(guesses, points)
        order = np.argsort(misses, kind="stable")
        close = misses[order] <= min(misses.min(initial=1) + _BEHIND_BEST, _MOST_MISSES)
        return poses[order[close]][distinct(poses[order[close]])]

    def refine(
        self, poses: Array, points: Array, most: int = _REFINE_POINTS
    ) -> tuple[Array, Array]:
        """Each of poses (K, 3) moved to its best fit nearby, and the share (K,) that it misses."""
        shift = np.append(self._origin, 0)
        moved, misses = _descend(self._field, poses - shift, _thin(points, most))
        return moved + shift, misses


def alike(poses: Array, others: Array) -> Array:
    """Whether each of poses (K, 3) is the same place as each of others (M, 3), as (K, M)."""
    gaps = poses[:, None] - others
    return (np.hypot(gaps[..., 0], gaps[..., 1]) < _APART) & (
        np.cos(gaps[..., 2]) > math.cos(_APART)
    )


def distinct(poses: Array) -> Array:
    """Which of poses (K, 3) are not the same place as an earlier one that is kept."""
    kept = np.ones(len(poses), bool)
    for index in range(len(poses)):
        if kept[index]:
            kept[index + 1 :] &= ~alike(poses[index : index + 1], poses[index + 1 :])[0]
    return kept


def planar(poses: Array) -> Array:
    """x, y and yaw (K, 3) of poses (K, 4, 4)."""
    return np.column_stack([poses[:, :2, 3], np.arctan2(poses[:, 1, 0], poses[:, 0, 0])])


def shift_between(ours: Array, theirs: Array) -> Array:
    """The motion (4, 4) of the whole map that takes one pose (3,) to another."""
    return Pose2D(*theirs).matrix() @ invert(Pose2D(*ours).matrix())


def _thin(points: Array, most: int) -> Array:
    return np.ascontiguousarray(points[:: max(1, math.ceil(len(points) / most))], float)


@numba.njit(cache=True, nogil=True)
def _try_all(field: Array, places: Array, points: Array) -> tuple[Array, Array]:
    """The column, row and heading's number (K, 3) of each pose that is kept, and its misses."""
    count, turn = len(points), 2 * math.pi / _HEADINGS
    scales = 1 / (_COARSE + turn * np.hypot(points[:, 0], points[:, 1]) / 2)
    limit, kept = _MOST_MISSES * count, [(0, 0, 0, math.inf)]
    for heading in range(_HEADINGS):
        cos, sin = math.cos(heading * turn) / _CELL, math.sin(heading * turn) / _CELL
        across = np.rint(cos * points[:, 0] - sin * points[:, 1]).astype(np.int64)
        down = np.rint(sin * points[:, 0] + cos * points[:, 1]).astype(np.int64)
        for place in range(len(places)):
            misses = 0.0
            for i in range(count):
                column, row = places[place, 0] + across[i], places[place, 1] + down[i]
                inside = 0 <= row < field.shape[0] and 0 <= column < field.shape[1]
                misses += min(field[row, column] * scales[i], 1.0) ** 2 if inside else 1.0
                if misses > limit:
                    break
            else:
                kept.append((places[place, 0], places[place, 1], heading, misses))
                limit = min(limit, misses + _BEHIND_BEST * count)
    kept = [pose for pose in kept if pose[3] <= limit]
    poses, totals = np.empty((len(kept), 3), np.int64), np.empty(len(kept))
    for index, (column, row, heading, total) in enumerate(kept):
        poses[index], totals[index] = (column, row, heading), total
    return poses, totals


@numba.njit(cache=True, nogil=True)
def _descend(field: Array, poses: Array, points: Array) -> tuple[Array, Array]:
    """Damped Gauss-Newton on the field, under a robust kernel that narrows."""
    poses, misses, gradient = poses.copy(), np.zeros(len(poses)), np.zeros(3)
    for k in range(len(poses)):
        for width in np.linspace(_COARSE, _FINE, 12):
            cos, sin = math.cos(poses[k, 2]), math.sin(poses[k, 2])
            hessian, pull, misses[k] = np.eye(3), np.zeros(3), 0.0
            for i in range(len(points)):
                x = cos * points[i, 0] - sin * points[i, 1]
                y = sin * points[i, 0] + cos * points[i, 1]
                distance, dx, dy = _sample(field, poses[k, 0] + x, poses[k, 1] + y)
                misses[k] += min(distance / width, 1.0) ** 2 / len(points)
                weight = 1 / (1 + (distance / width) ** 2) ** 2
                gradient[0], gradient[1], gradient[2] = dx, dy, dy * x - dx * y
                for a in range(3):
                    pull[a] -= weight * gradient[a] * distance
                    for b in range(3):
                        hessian[a, b] += weight * gradient[a] * gradient[b]
            poses[k] += np.linalg.solve(hessian, pull)
    return poses, misses


@numba.njit(cache=True, nogil=True, inline="always")
def _sample(field: Array, x: float, y: float) -> tuple[float, float, float]:
    """The field and its gradient, interpolated, at metres from its origin."""
    column, row = math.floor(x / _CELL), math.floor(y / _CELL)
    if not (0 <= row < field.shape[0] - 1 and 0 <= column < field.shape[1] - 1):
        return _MARGIN, 0.0, 0.0
    u, v = x / _CELL - column, y / _CELL - row
    a, b = field[row, column], field[row, column + 1]
    c, d = field[row + 1, column], field[row + 1, column + 1]
    near, far = a + u * (b - a), c + u * (d - c)
    return near + v * (far - near), (b - a + v * (d - c - b + a)) / _CELL, (far - near) / _CELL
