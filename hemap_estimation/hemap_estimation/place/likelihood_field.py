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
from hemap_common.geometry.primitives import box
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
_SEARCH_POINTS, _REFINE_POINTS, _DESCENTS = 48, 90, 12
_COARSE, _FINE = 0.12, 0.04
"""Metres from the section at which a point counts as a whole miss, before and after refining."""
_BEHIND_BEST, _MOST_MISSES = 0.2, 0.6
"""Shares of the points: how many more a pose may miss than the best does, and how many at all."""
_APART = 0.2
"""Metres, or radians, from which two poses are two places."""


class LikelihoodField:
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
        roomy = np.argwhere(self._field[::_STRIDE, ::_STRIDE] > _ROOM)
        self._places = np.ascontiguousarray(_STRIDE * roomy[:, ::-1])
        self.outline = np.argwhere(air == 0)[:, ::-1] * _CELL + self._origin
        """Points (N, 2) all along the section."""

    def search(self, points: Array) -> Array:
        """Poses (K, 3), best first, that put a scan's points (N, 2) about as well as any does."""
        if len(points) < _SEARCH_POINTS / 2 or len(self.outline) == 0:
            return np.empty((0, 3))
        tried = self._try_all(points)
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
        """Each of poses (K, 3) moved to its best fit nearby, and the share (K,) that it misses.

        It is damped Gauss-Newton on the field, under a robust kernel that narrows.
        """
        shift, points = np.append(self._origin, 0), _thin(points, most)
        poses = np.ascontiguousarray(poses - shift)
        for width in np.linspace(_COARSE, _FINE, _DESCENTS):
            sums = np.zeros((len(poses), 4, 4))
            _sum_equations(self._field, poses, points, width, sums)
            poses -= np.linalg.solve(sums[:, :3, :3] + np.eye(3), sums[:, :3, 3:])[..., 0]
        return poses + shift, sums[:, 3, 3] / max(len(points), 1)

    def _try_all(self, points: Array) -> Array:
        """The column, row and heading's number (K, 3) of each pose that may fit, best first."""
        # Shuffled, so that a wrong pose is given up after a few points.
        few = np.random.default_rng(0).permutation(_thin(points, _SEARCH_POINTS)) @ [1, 1j]
        turn = math.tau / _HEADINGS
        turned = np.outer(np.exp(1j * turn * np.arange(_HEADINGS)), few) / _CELL
        offsets = np.rint(np.dstack([turned.real, turned.imag])).astype(np.int64)
        misses = np.empty((_HEADINGS, len(self._places)), np.float32)
        scales = 1 / (_COARSE + turn * np.abs(few) / 2)
        limit = _count_misses(self._field, self._places, offsets, scales, misses)
        headings, places = np.nonzero(misses < limit)
        order = np.argsort(misses[headings, places], kind="stable")
        return np.column_stack([self._places[places], headings])[order]


def compile_search() -> None:
    """The first search compiles for seconds, which a robot on the move has not got."""
    field = LikelihoodField(box((0, 0, 0), (1, 1, 1)), 0.0)
    field.search(field.outline)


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
def _count_misses(field: Array, places: Array, offsets: Array, scales: Array, out: Array) -> float:
    """Fill `out` (headings, places), but count only up to a limit. Returns the last limit."""
    limit = _MOST_MISSES * len(scales)
    for heading in range(len(offsets)):
        for place in range(len(places)):
            misses = 0.0
            for i in range(len(scales)):
                column = places[place, 0] + offsets[heading, i, 0]
                row = places[place, 1] + offsets[heading, i, 1]
                inside = 0 <= row < field.shape[0] and 0 <= column < field.shape[1]
                misses += min(field[row, column] * scales[i], 1.0) ** 2 if inside else 1.0
                if misses > limit:
                    break
            out[heading, place] = misses
            limit = min(limit, misses + _BEHIND_BEST * len(scales))
    return limit


@numba.njit(cache=True, nogil=True)
def _sum_equations(field: Array, poses: Array, points: Array, width: float, out: Array) -> None:
    """Add each pose's normal equations to the top rows of `out` (K, 4, 4), and its misses last."""
    for k in range(len(poses)):
        cos, sin = math.cos(poses[k, 2]), math.sin(poses[k, 2])
        for i in range(len(points)):
            x = cos * points[i, 0] - sin * points[i, 1]
            y = sin * points[i, 0] + cos * points[i, 1]
            distance, dx, dy = _sample(field, poses[k, 0] + x, poses[k, 1] + y)
            row, weight = (dx, dy, dy * x - dx * y, distance), (1 + (distance / width) ** 2) ** -2.0
            for a in range(3):
                for b in range(4):
                    out[k, a, b] += weight * row[a] * row[b]
            out[k, 3, 3] += min(distance / width, 1.0) ** 2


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
