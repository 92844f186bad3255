"""A lidar's scan or a depth frame, as points with the errors that matter to a pose."""

import math
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import adjoint, invert
from hemap_common.sensors.camera import depth_sigma
from hemap_estimation.observations import Frame, Scan
from hemap_site.resolution import MIN_DEPTH

_BEAMS, _SECTORS = 180, 24
_RANGE_SIGMA, _RANGE_GROWTH = 0.012, 0.004
"""Metres, and more for each metre of range: between an LDS-01's data sheet and its measurements."""
_SCAN_TIMING = 0.05
"""Seconds by which a scan's age, and the length of its sweep, may be off."""
_RANGE_SCALE = 0.005
_COLUMNS, _TILES = 44, 8
"""Across a depth frame."""
_MAX_DEPTH = 3.5
_DEPTH_SCALE, _DISPARITY = 0.01, 0.01
"""Errors of a whole frame's depth: a share, and a share for each metre of range."""
_WARP = 0.005
"""Metres by which a part of a frame is off at a metre's range. It grows with the square."""


class Points(NamedTuple):
    """Readings in the sensor's frame."""

    places: Array
    """(N, 3)."""
    noise: Array
    """(N,) metres, of each reading alone."""
    cells: Array
    """(N,) numbers of small parts of the view."""
    cell_noise: Array
    """(N,) metres that the readings of one cell share."""
    modes: Array
    """(N, 3, M): how each moves for one sigma of each error that they all share."""
    level: bool = False
    """Whether they lie in a level plane, and so tell nothing of height or tilt."""


def scan_points(scan: Scan, velocity: Array) -> Points:
    """`velocity` is the base's twist (6,) for each second."""
    beams = np.arange(0, len(scan.ranges), math.ceil(len(scan.ranges) / _BEAMS))
    beams = beams[np.isfinite(scan.ranges[beams])]
    places, ranges = beam_ends(scan, velocity)[beams], scan.ranges[beams]
    flow, along = _flow(scan, velocity, places), beams / len(scan.ranges)
    modes = _SCAN_TIMING * flow, _SCAN_TIMING * flow * (along[:, None] - 0.5), _RANGE_SCALE * places
    return Points(
        places,
        _RANGE_SIGMA + _RANGE_GROWTH * ranges,
        (along * _SECTORS).astype(int),
        np.zeros(len(beams)),
        np.stack(modes, axis=2),
        level=True,
    )


def beam_ends(scan: Scan, velocity: Array) -> Array:
    """(N, 3), as from where the lidar is at the scan's stamp. With no return, at its full range."""
    ranges, angles = np.minimum(scan.ranges, scan.max_range), scan.angles
    ends = ranges[:, None] * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return ends - np.reshape(scan.ages, (-1, 1)) * _flow(scan, velocity, ends)


def frame_points(frame: Frame) -> Points:
    rays, depth = lattice(frame)
    rows, columns = np.nonzero(depth)
    rays, depth, tile = rays[rows, columns], depth[rows, columns], depth.shape[1] / _TILES
    places = rays * depth[:, None]
    return Points(
        places,
        depth_sigma(depth, np.ones_like(depth)),
        (rows // tile * _TILES + columns // tile).astype(int),
        _WARP * depth**2,
        np.stack([_DEPTH_SCALE * places, _DISPARITY * depth[:, None] * places], axis=2),
    )


def lattice(frame: Frame) -> tuple[Array, Array]:
    """Rays (H, W, 3) and depths (H, W) spread evenly over a frame; 0 where there is no use."""
    step = max(1, round(frame.camera.width / _COLUMNS))
    chosen = np.s_[step // 2 :: step, step // 2 :: step]
    depth = frame.depth[chosen].astype(float)
    usable = (depth > MIN_DEPTH) & (depth < _MAX_DEPTH)
    return frame.camera.rays()[chosen].astype(float), np.where(usable, depth, 0)


def _flow(scan: Scan, velocity: Array, places: Array) -> Array:
    """Metres a second (N, 3) at which the lidar carries points of its own frame along."""
    twist = adjoint(invert(scan.base_from_lidar)) @ velocity
    return np.cross(twist[:3], places) + twist[3:]
