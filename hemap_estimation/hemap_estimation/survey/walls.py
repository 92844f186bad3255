"""The walls that a lidar has seen so far, as a model for the SLAM to localise on."""

from itertools import pairwise

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import transform
from hemap_common.geometry.surface import Surface

_HALF_HEIGHT = 0.1
"""Metres above and below the lidar."""
_FARTHEST, _KNOWN = 2.5, 0.05
"""Metres: of a reading that is mapped, and from a wall at which it is taken to be of that wall."""
_GAP, _STRAIGHT, _LEAST_READINGS = 0.12, 0.035, 6
"""Metres between neighbouring readings of one wall, and off its line."""


class Walls:
    """A wall is mapped once, so that a robot that comes back is corrected by its first visit."""

    def __init__(self) -> None:
        self._ends: list[Array] = []
        self.surface: Surface | None = None

    def add(self, ends: Array, map_from_lidar: Array) -> bool:
        """Take the ends (N, 3) of the beams that came back. Returns whether a wall is new."""
        points = transform(map_from_lidar, ends[np.linalg.norm(ends, axis=1) < _FARTHEST])
        if self.surface and len(points):
            gaps = np.linalg.norm(points - self.surface.closest(points)[0], axis=1)
            points = points[gaps > _KNOWN]
        breaks = np.flatnonzero(np.linalg.norm(np.diff(points, axis=0), axis=1) > _GAP) + 1
        lines = [line for run in np.split(points[:, :2], breaks) for line in _lines(run)]
        self._ends += lines
        if lines:
            heights = map_from_lidar[2, 3] + np.array([-1, -1, 1, 1]) * _HALF_HEIGHT
            plan = np.array(self._ends)[:, [0, 1, 1, 0]]
            corners = np.dstack([plan, np.tile(heights, (len(plan), 1))])
            faces = 4 * np.arange(len(plan))[:, None, None] + [[0, 1, 2], [0, 2, 3]]
            self.surface = Surface(corners.reshape(-1, 3), faces.reshape(-1, 3))
        return bool(lines)


def _lines(run: Array) -> list[Array]:
    """The ends (2, 2) of each straight part of an unbroken run of readings (N, 2)."""
    if len(run) < _LEAST_READINGS:
        return []
    local = (run - run[0]).astype(np.float32)
    bends = cv2.approxPolyDP(local, _STRAIGHT, False)
    lines = []
    for first, last in pairwise(np.linalg.norm(local - bends, axis=2).argmin(axis=1)):
        if len(part := run[first : last + 1]) >= _LEAST_READINGS:
            middle = part.mean(axis=0)
            along = np.linalg.svd(part - middle, full_matrices=False)[2][0]
            lines.append(middle + np.outer((part[[0, -1]] - middle) @ along, along))
    return lines
