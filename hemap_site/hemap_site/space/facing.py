"""Which compartment each side of a face borders."""

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface
from hemap_site.layout.sight import LIFT
from hemap_site.layout.voxels import Voxels
from hemap_site.space.labels import OUTSIDE, STRUCTURE

_LEAST_GAP, _PARALLEL = 0.012, 0.9
"""Metres, and a cosine. Faces so close and so parallel are the inside of a plate, or a seam."""
_RAYS = 32
"""Directions in which a way out of a nook is sought."""
_REACH = 6
"""Voxels along each of them."""


def faced_labels(
    surface: Surface, voxels: Voxels, labels: Array, points: Array, normals: Array
) -> Array:
    """The label (N,) of the free space in sight of each patch; `STRUCTURE` for a buried one.

    Args:
        surface: The model.
        voxels, labels: The grid, and its labels (X, Y, Z).
        points, normals: The patches (N, 3).
    """
    found = np.full(len(points), STRUCTURE, np.int16)
    fronts = points + LIFT * normals

    def look(patches: Array, places: Array) -> Array:
        """Label patches by the voxels at `places`, which they see. Returns those that are left."""
        index = voxels.indices(places)
        free = np.flatnonzero(labels[index] != STRUCTURE)
        centres = voxels.centres(*(axis[free] for axis in index))
        free = free[surface.visible(places[free], centres, slack=0)]
        found[patches[free]] = labels[index][free]
        return patches[found[patches] == STRUCTURE]

    room, opposite = surface.cast(fronts, normals)
    parallel = np.abs(np.einsum("ij,ij->i", surface.normals[opposite], normals)) > _PARALLEL
    left = np.flatnonzero((room >= _LEAST_GAP) | ~parallel)
    for steps in (1, 2):
        ahead = np.minimum(steps * voxels.resolution, 0.9 * room[left])
        left = look(left, fronts[left] + ahead[:, None] * normals[left])
    # Under a flange, the nearest free voxel is off to one side.
    for direction in _directions():
        rays = direction * np.where(normals[left] @ direction < 0, -1, 1)[:, None]
        ahead = np.minimum(
            surface.cast(fronts[left], rays).distance / 2, _REACH * voxels.resolution
        )
        left = look(left, fronts[left] + ahead[:, None] * rays)
    outside = np.flatnonzero(found == OUTSIDE)
    found[outside] = _over_open_top(voxels, labels, points[outside])
    return found


def _directions() -> Array:
    """Unit vectors (K, 3) that are spread evenly over half a sphere: a Fibonacci lattice."""
    height = (np.arange(_RAYS) + 0.5) / _RAYS
    turn = np.arange(_RAYS) * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(turn), radius * np.sin(turn), height])


def _over_open_top(voxels: Voxels, labels: Array, points: Array) -> Array:
    """The compartment (N,) out of whose open top each of `points` (N, 3) stands, or `OUTSIDE`."""
    i, j, k = np.nonzero((labels[..., :-1] >= 0) & (labels[..., 1:] == OUTSIDE))
    if len(k) == 0:
        return np.full(len(points), OUTSIDE)
    top = np.zeros(labels.shape[:2], int)
    top[i, j] = k
    nearest = ndimage.distance_transform_edt(top == 0, return_distances=False, return_indices=True)
    column, row, layer = voxels.indices(points)
    i, j = nearest[:, column, row]
    # A crack is no open top, and the outermost columns are partly under the walls' rim.
    open_top = ndimage.binary_fill_holes(ndimage.binary_opening(top > 0, np.ones((3, 3))))
    within = ndimage.binary_erosion(open_top)[column, row]
    within &= layer >= top[i, j]
    return np.where(within, labels[i, j, top[i, j]], OUTSIDE)
