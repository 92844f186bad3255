"""The floor of a scanned mesh, whose faces tilt with the noise."""

import math
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface

MAX_ROUGHNESS = 0.05
"""Metres above and below a floor within which a scan's faces may be of it."""

_NEARBY = 0.136
"""Metres from a place to the point from which its neighbour is looked at: past a scan's face."""
_SMOOTH = math.radians(0.1)
_SIGMAS_PER_MEDIAN = 1.4826
"""Of absolute deviations, for normal noise."""


class RoughFloor(NamedTuple):
    height: float
    roughness: float
    """Metres from `height` within which nearly all of it lies."""
    noise: float
    """The standard deviation of its heights about their plane, in metres."""
    tilt: float
    """Of that plane, in radians."""
    plane: Array
    """That plane's heights over the floor."""


def is_rough(surface: Surface, points: Array, faces: Array, weights: Array) -> bool:
    """Whether most of nearly level `faces` tilt unlike their neighbours, as a slope's do not.

    That must hold in every direction: the facets of a curved skin are alike along one.
    """
    own = surface.normals[faces]
    for angle in np.radians([36, 81, 126, 171]):
        step = _NEARBY * math.cos(angle), _NEARBY * math.sin(angle), MAX_ROUGHNESS
        beside = surface.cast(points + step, np.array([0, 0, -1.0]))
        turn = np.linalg.norm(np.cross(own, surface.normals[beside.face]), axis=1)
        uneven = turn > np.maximum(np.linalg.norm(own[:, :2], axis=1) / 2, _SMOOTH)
        found = beside.distance < 2 * MAX_ROUGHNESS
        if weights[found & uneven].sum() <= weights[found].sum() / 2:
            return False
    return True


def fit_floor(points: Array, room: Array) -> RoughFloor:
    """The layer of `points` (N, 3) with the most `room` (N,) above it."""
    order = np.argsort(points[:, 2])
    points, room = points[order], room[order]
    heights, total = points[:, 2], np.append(0, np.cumsum(room))
    half = MAX_ROUGHNESS / 2
    first, last = (np.searchsorted(heights, heights + offset) for offset in (-half, half))
    residuals = heights - heights[np.argmax(total[last] - total[first])]
    terms = np.column_stack([points[:, :2] - points[:, :2].mean(axis=0), np.ones(len(points))])
    reach, noise = MAX_ROUGHNESS, 0.0
    for _ in range(5):
        # By room, which passes over the underside of a plate.
        on_floor = (np.abs(residuals) <= reach) & (room > MAX_ROUGHNESS)
        on_floor |= np.abs(residuals) == np.abs(residuals).min()
        slope = np.linalg.lstsq(terms[on_floor], heights[on_floor], rcond=None)[0]
        residuals = heights - terms @ slope
        noise = _SIGMAS_PER_MEDIAN * float(np.median(np.abs(residuals[on_floor])))
        reach = min(4 * noise + 0.001, MAX_ROUGHNESS)
    height = float(np.median(heights[on_floor]))
    roughness = float(np.percentile(np.abs(heights[on_floor] - height), 99.5)) + noise
    tilt = math.atan(math.hypot(*slope[:2]))
    return RoughFloor(height, roughness, noise, tilt, terms[on_floor] @ slope)
