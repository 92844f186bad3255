"""Where things get left, before any look."""

import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.depth.structure import PatchFaces
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import AT_WALL, SMALLEST, faces_up
from hemap_site.site import Site

RESTING_PRIOR, HANGING_PRIOR = -5.0, -6.5
"""The log-odds that an object lies at one given place, and that one hangs there."""
DOUBTFUL = 0.02
"""The probability from which an object keeps the patches under it from being cleared."""
_NEAR = 0.3
"""Metres from structure within which floor is not open."""
_DENSITIES = {"hanging": 0.01, "open": 0.05, "near structure": 0.3, "at a wall": 3, "corner": 15}
"""Objects on a square metre. What is put down, dropped or kicked ends at the structure."""


def expected_objects(site: Site, cloud: ReferenceCloud, patch_faces: PatchFaces) -> Array:
    """How many objects (N,) lie on each patch. It steers the planner, and raises no finding."""
    upward, up = faces_up(cloud.normals), np.array([0, 0, 1.0])
    to_wall = np.zeros(len(cloud))
    if site.floor:
        to_wall = site.grid.wall_distance[site.grid.cells(cloud.points)]
    density = np.where(to_wall < _NEAR, _DENSITIES["near structure"], _DENSITIES["open"])
    on_ledge = cloud.points[:, 2] > site.floor_z + site.step_height + SMALLEST / 2
    density[on_ledge] = _DENSITIES["at a wall"]
    beside = np.flatnonzero(upward & (to_wall < 2 * AT_WALL))
    faces = patch_faces.of(beside)
    first, second = faces.distance[:, 1], faces.distance[:, -1]
    crossed = np.einsum("ni,ni->n", faces.away[:, 1], faces.away[:, -1]) < 1 / 2
    density[beside[first < AT_WALL]] = _DENSITIES["at a wall"]
    density[beside[crossed & (np.maximum(first, second) < 3 / 2 * AT_WALL)]] = _DENSITIES["corner"]
    # The floor under a plate that is drawn just clear of it has no room for anything.
    headroom = site.surface.cast(cloud.points[beside] + SMALLEST / 4 * up, up).distance
    density[beside[headroom < SMALLEST]] = density[~upward] = _DENSITIES["hanging"]
    return (density * cloud.areas).astype(np.float32)
