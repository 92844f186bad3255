"""Range readings as points, with the errors that matter to a pose."""

from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.sensors.camera import depth_sigma
from hemap_estimation.observations import Frame
from hemap_site.resolution import MIN_DEPTH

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
    timed: int = 0
    """The number of leading modes that are derivatives by a time which the SLAM estimates."""


def frame_points(frame: Frame) -> Points:
    """A thinned set of a depth frame's readings in its optical frame, with their error model."""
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
    """Rays (H, W, 3) and depths (H, W) spread evenly over a frame; 0 for an unusable reading."""
    step = max(1, round(frame.camera.width / _COLUMNS))
    chosen = np.s_[step // 2 :: step, step // 2 :: step]
    depth = frame.depth[chosen].astype(float)
    usable = (depth > MIN_DEPTH) & (depth < _MAX_DEPTH)
    return frame.camera.rays()[chosen].astype(float), np.where(usable, depth, 0)
