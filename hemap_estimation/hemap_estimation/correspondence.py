"""Which place on the model a range reading is of. The SLAM and the detector both ask."""

from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import transform
from hemap_common.geometry.surface import Surface


class Correspondences(NamedTuple):
    height: Array
    """(N,) metres between each reading and the model, along its normal."""
    normals: Array
    """(N, 3) in the sensor's frame."""
    gap: Array
    """(N,) the measured depth less the predicted."""


def correspond(
    surface: Surface, map_from_sensor: Array, rays: Array, depth: Array, other_face: Array
) -> Correspondences:
    """Match the readings at `depth` (N,) times `rays` (N, 3) with the model.

    A reading is matched to the face that its ray meets. Where the two are `other_face` (N,) apart,
    as beside an outline that is out of place, it is matched to the nearest point, which pulls the
    outline into place. A ray that meets nothing gets a zero normal, and so no say.
    """
    rotation = map_from_sensor[:3, :3]
    hits = surface.cast(map_from_sensor[:3, 3], rays @ rotation.T)
    met = hits.face >= 0
    normals = surface.normals[hits.face] @ rotation * met[:, None]
    gap = depth - np.where(met, hits.distance, depth)
    height = gap * np.einsum("ij,ij->i", normals, rays)

    astray = np.abs(gap) > other_face
    points = transform(map_from_sensor, rays[astray] * depth[astray, None])
    offsets = points - surface.closest(points)[0]
    height[astray] = np.linalg.norm(offsets, axis=1) + 1e-9
    normals[astray] = offsets @ rotation / height[astray, None]
    return Correspondences(height, normals, gap)


def geman_mcclure(residual: Array, sigma: Array) -> Array:
    """The inverse variance, times the robust kernel of that name with a width of two sigmas."""
    return 1 / (sigma * (1 + (residual / (2 * sigma)) ** 2)) ** 2
