"""From the field's level surface to a light mesh that lies on the readings."""

from collections.abc import Iterable

import numba
import numpy as np
from scipy.sparse import coo_array

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface
from hemap_estimation.observations import View
from hemap_estimation.settings.survey import SurveySettings
from hemap_estimation.survey.scans import weights
from hemap_estimation.survey.volume import SWELL, projection
from hemap_site.resolution import faces_up

_FLOOR_RELIEF = 0.007
"""Metres. The detector allows for a floor that is this uneven."""


def fit_to_readings(
    surface: Surface, views: Iterable[View], floor_z: float, settings: SurveySettings
) -> Surface:
    """Move each vertex along its normal onto the readings of the frames that face it.

    That undoes the volume's swelling, which is greatest on thin plates.
    """
    faces = surface.faces
    pairs = faces.ravel(), np.arange(faces.size) // 3
    touching = coo_array((np.ones(faces.size), pairs)).tocsr()
    normals = touching @ surface.normals
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-9)
    swell = SWELL * settings.voxel
    vertices = surface.vertices - swell * normals
    sums = np.zeros((len(normals), 2))
    for view in views:
        depth = np.where(view.frame.depth < settings.max_range, view.frame.depth, 0)
        eye, image = view.map_from_camera[:3, 3].copy(), np.dstack([depth, weights(depth)])
        _measure(vertices, normals, eye, projection(view), image, 1.5 * settings.voxel, sums)
    sums = touching @ (touching.T @ sums) / 18  # About the mean over each vertex's neighbours.
    # A face that was only seen edge-on stays swollen: fusion wears such outlines away.
    # It does not wear the floor, where swelling would be a ridge that is not there.
    on_floor = faces_up(normals) & (vertices[:, 2] < floor_z + swell)
    prior_weight = settings.max_error**-2 / 4
    shift = (sums[:, 0] + swell * prior_weight * ~on_floor) / (sums[:, 1] + prior_weight)
    return Surface(vertices + normals * shift[:, None], faces)


def level_floor(surface: Surface, floor_z: float, step_height: float = np.inf) -> Surface:
    """Put the floor's vertices in one plane, where a few large triangles can replace them.

    What is more than `step_height` below the floor is a pit, and stays one.
    """
    vertices = surface.vertices.copy()
    heights = vertices[:, 2] - floor_z
    vertices[(heights > -step_height) & (heights < _FLOOR_RELIEF), 2] = floor_z
    return Surface(vertices, surface.faces)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _measure(
    vertices: Array, normals: Array, eye: Array, p: Array, image: Array, reach: float, sums: Array
) -> None:
    """Add each reading's weighted height over the vertex on its ray, and its weight, to `sums`."""
    height, width = image.shape[:2]
    for index in range(len(vertices)):
        x, y, z = vertices[index, 0], vertices[index, 1], vertices[index, 2]
        depth = p[2, 0] * x + p[2, 1] * y + p[2, 2] * z + p[2, 3]
        if depth < 0.02:
            continue
        u = (p[0, 0] * x + p[0, 1] * y + p[0, 2] * z + p[0, 3]) / depth + 0.5
        v = (p[1, 0] * x + p[1, 1] * y + p[1, 2] * z + p[1, 3]) / depth + 0.5
        if u < 0 or v < 0 or u >= width or v >= height:
            continue
        reading, reading_weight = image[int(v), int(u)]
        normal = normals[index]
        slant = (
            normal[0] * (eye[0] - x) + normal[1] * (eye[1] - y) + normal[2] * (eye[2] - z)
        ) / depth
        gap = depth - reading
        if reading > 0 and slant > 0.1 and abs(gap) * max(slant, 0.3) < reach:
            sums[index, 0] += reading_weight * gap * slant
            sums[index, 1] += reading_weight
