"""The surface to inspect, cut into patches."""

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.scanlines import covered_nodes
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import CameraSettings
from hemap_site.floor.floor_plan import FloorPlan
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.grid import Grid
from hemap_site.layout.sight import LIFT, ViewSearch, nearest_cell, rings, step_out
from hemap_site.spec import INSPECTION_HEIGHT

_UPWARD_SPACING, _OTHER_SPACING = 0.025, 0.05
"""Metres between patches. Most objects lie on upward faces."""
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
    points, normals, areas = _both_sides(surface, grid, floor_z, height)
    keep = ~plan.outside[grid.cells(points + normals * 2 * grid.resolution)]
    points, normals, areas = points[keep], normals[keep], areas[keep]
    keep = _borders_air(surface, points, normals, grid, plan.inside, band, 2 * height)
    points, normals, areas = points[keep], normals[keep], areas[keep]
    inspectable, region = ViewSearch(surface, points, normals, grid, floor_z, camera).run()
    return ReferenceCloud(points, normals, areas, region.astype(np.int16), inspectable)


def _both_sides(
    surface: Surface, grid: Grid, floor_z: float, height: float
) -> tuple[Array, Array, Array]:
    """Points, normals and areas on a lattice, so that they do not depend on the triangulation."""
    heights = surface.corners[..., 2] - floor_z
    low = (heights.min(axis=1) < height) & (heights.max(axis=1) > -_DEEPEST)
    # Weighted, so that the two triangles of a face at 45 degrees do not round to different axes.
    main_axis = np.argmax(np.abs(surface.normals) * [1, 1.001, 1.002], axis=1)
    parts = []
    for axis, spacing, sides in (
        (0, _OTHER_SPACING, (1, -1)),
        (1, _OTHER_SPACING, (1, -1)),
        (2, _UPWARD_SPACING, (1,)),
        (2, _OTHER_SPACING, (-1,)),
    ):
        faces = np.flatnonzero(low & (main_axis == axis) & surface.normals.any(axis=1))
        origin = np.array([*grid.origin, floor_z]) + spacing / 2
        corners = (surface.corners[faces] - origin) / spacing
        top = np.inf if axis == 2 else height / spacing
        nodes, face = covered_nodes(np.delete(corners, axis, axis=2), top)
        normals = surface.normals[faces[face]]
        normals *= np.sign(normals[:, [axis]])
        points = np.insert(nodes.astype(float), axis, 0, axis=1)
        points[:, axis] = np.einsum("ij,ij->i", corners[face, 0] - points, normals)
        points[:, axis] /= normals[:, axis]
        keep = _distinct(nodes, points[:, axis] * spacing)
        points = points * spacing + origin
        above = points[keep, 2] - floor_z
        keep = keep[(above <= height) & (above >= -_DEEPEST)]
        areas = spacing**2 / normals[keep, axis]
        parts += [(points[keep], side * normals[keep], areas) for side in sides]
    points, normals, areas = (np.concatenate(column) for column in zip(*parts, strict=True))
    return points, normals, areas


def _distinct(nodes: Array, depth: Array) -> Array:
    """One index for each place, where faces that overlap or share an edge give several."""
    order = np.lexsort((depth, nodes[:, 0], nodes[:, 1]))
    new = np.ones(len(order), bool)
    new[1:] = np.diff(nodes[order], axis=0).any(axis=1) | (np.diff(depth[order]) > LIFT / 2)
    return order[new]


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
