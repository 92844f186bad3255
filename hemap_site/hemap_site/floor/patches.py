"""The surface that the robot inspects, cut into patches."""

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import CameraSettings
from hemap_site.floor.floor_plan import FloorPlan
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.grid import Grid
from hemap_site.layout.sampling import sample_both_sides
from hemap_site.layout.sight import LIFT, ViewSearch, nearest_cell, rings, step_out
from hemap_site.spec import INSPECTION_HEIGHT

_DEEPEST = 0.5
"""Metres below the floor."""
_INSET = 0.002
"""Metres by which a point of air keeps off the faces that may bound it."""
_AIR_NEAR, _AIR_FAR = 0.04, 0.3
"""Metres from a patch at which air is sought: straight ahead, and then all round."""


def make_patches(
    surface: Surface,
    plan: FloorPlan,
    grid: Grid,
    floor_z: float,
    band: tuple[float, float],
    camera: CameraSettings,
    height: float = INSPECTION_HEIGHT,
) -> ReferenceCloud:
    """Patches on each side of a face that borders the inside, up to `height` above the floor.

    `band` is the robot's heights.
    """
    corner = np.array([*grid.origin, floor_z])
    points, normals, areas = sample_both_sides(surface, corner, (-_DEEPEST, height))
    keep = ~plan.outside[grid.cells(points + normals * 2 * grid.resolution)]
    points, normals, areas = points[keep], normals[keep], areas[keep]
    keep = _borders_air(surface, points, normals, grid, plan.inside, band, 2 * height)
    points, normals, areas = points[keep], normals[keep], areas[keep]
    inspectable, region = ViewSearch(surface, points, normals, grid, floor_z, camera).run()
    return ReferenceCloud(points, normals, areas, region.astype(np.int16), inspectable)


def _borders_air(
    surface: Surface,
    points: Array,
    normals: Array,
    grid: Grid,
    inside: Array,
    band: tuple[float, float],
    reach: float,
) -> Array:
    """Whether each patch is in sight of the air above some floor cell of the inside."""
    nearest = nearest_cell(inside)
    low, high = band[0] + _INSET, band[1] - _INSET
    bases = np.insert(grid.centres(*np.nonzero(inside)), 2, high, axis=1)
    ceiling = np.zeros(inside.shape)
    headroom = surface.cast(bases, np.array([0, 0, 1.0])).distance
    ceiling[inside] = high + np.clip(headroom - _INSET, 0, reach)
    found = np.zeros(len(points), bool)
    for radius, angle in ((_AIR_NEAR, 0.0), *rings((_AIR_FAR,), 6)):
        left = np.flatnonzero(~found)
        fronts, outward = points[left] + LIFT * normals[left], normals[left]
        rows, columns = nearest[grid.cells(fronts[:, :2] + step_out(outward, radius, angle))].T
        air = np.insert(grid.centres(rows, columns), 2, 0, axis=1)
        for height in (high, low, ceiling[rows, columns]):
            air[:, 2] = height
            ahead = (np.einsum("ij,ij->i", air - fronts, outward) > LIFT) & ~found[left]
            found[left[ahead]] = surface.visible(air[ahead], fronts[ahead], slack=0)
    return found
