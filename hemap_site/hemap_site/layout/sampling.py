"""A model's faces, cut into patches along a lattice, whatever their triangulation."""

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.scanlines import covered_nodes
from hemap_common.geometry.surface import Surface
from hemap_site.layout.sight import LIFT

UPWARD_SPACING, OTHER_SPACING = 0.025, 0.05
"""Metres between patches. Most objects lie on upward faces."""


def sample_both_sides(
    surface: Surface, corner: Array, band: tuple[float, float] = (-np.inf, np.inf)
) -> tuple[Array, Array, Array]:
    """The points (N, 3), normals (N, 3) and areas (N,) of patches on each side of every face.

    Args:
        surface: The model.
        corner: A corner (3,) of a cell of the lattice.
        band: The least and greatest height to sample, in metres above `corner`.
    """
    heights = surface.corners[..., 2] - corner[2]
    in_band = (heights.min(axis=1) < band[1]) & (heights.max(axis=1) > band[0])
    # Weighted, so that the two triangles of a face at 45 degrees do not round to different axes.
    main_axis = np.argmax(np.abs(surface.normals) * [1, 1.001, 1.002], axis=1)
    parts = []
    for axis, spacing, sides in (
        (0, OTHER_SPACING, (1, -1)),
        (1, OTHER_SPACING, (1, -1)),
        (2, UPWARD_SPACING, (1,)),
        (2, OTHER_SPACING, (-1,)),
    ):
        faces = np.flatnonzero(in_band & (main_axis == axis) & surface.normals.any(axis=1))
        origin = corner + spacing / 2
        corners = (surface.corners[faces] - origin) / spacing
        top = np.inf if axis == 2 else band[1] / spacing
        nodes, face = covered_nodes(np.delete(corners, axis, axis=2), top)
        normals = surface.normals[faces[face]]
        normals *= np.sign(normals[:, [axis]])
        points = np.insert(nodes.astype(float), axis, 0, axis=1)
        points[:, axis] = np.einsum("ij,ij->i", corners[face, 0] - points, normals)
        points[:, axis] /= normals[:, axis]
        keep = _distinct(nodes, points[:, axis] * spacing)
        points = points * spacing + origin
        above = points[keep, 2] - corner[2]
        keep = keep[(above <= band[1]) & (above >= band[0])]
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
