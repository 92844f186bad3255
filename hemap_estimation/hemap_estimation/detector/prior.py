"""Where things get left: it decides where the planner looks, and never what is a finding."""

import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.detector.cubes import Cubes
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import AT_WALL, faces_up
from hemap_site.site import Site

_HANGING, _OPEN_FLOOR, _NEAR_STRUCTURE, _AT_WALL, _CORNER = 0.01, 0.05, 0.3, 3.0, 15.0
"""Objects expected on a square metre. What is put down, dropped or kicked ends at the structure.
A ledge counts as at a wall."""
_NEAR, _LEAST_HEADROOM = 0.3, 0.02
"""Metres."""
_UP = np.array([0, 0, 1.0])


def expected_objects(site: Site, cloud: ReferenceCloud, cubes: Cubes) -> Array:
    """How many (N,) lie on each patch, before any look."""
    upward = faces_up(cloud.normals)
    to_wall = site.grid.wall_distance[site.grid.cells(cloud.points)]
    density = np.select([~upward, to_wall < _NEAR], [_HANGING, _NEAR_STRUCTURE], _OPEN_FLOOR)
    density[upward & (cloud.points[:, 2] > site.floor_z + site.step_height + 0.005)] = _AT_WALL
    beside = np.flatnonzero(upward & (to_wall < 2 * AT_WALL))
    first, second = cubes.wall_distances(beside).T
    density[beside[first < AT_WALL]] = _AT_WALL
    density[beside[np.maximum(first, second) < 1.5 * AT_WALL]] = _CORNER
    # The floor under a plate that is drawn just clear of it has no room for anything.
    headroom = site.surface.cast(cloud.points[beside] + _UP / 1000, _UP).distance
    density[beside[headroom < _LEAST_HEADROOM]] = _HANGING
    return (density * cloud.areas).astype(np.float32)
