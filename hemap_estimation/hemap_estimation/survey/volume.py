"""A truncated signed distance field that also remembers the empty space that it saw.

Open3D's keep only a band around the surface and weigh all readings alike. A survey must know
what it has not seen, and a D435's noise grows with the square of the range.
"""

import math

import numba
import numpy as np
from scipy import ndimage
from skimage.measure import marching_cubes

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import invert, transform
from hemap_common.geometry.surface import Surface
from hemap_estimation.observations import View
from hemap_estimation.settings.survey import SurveySettings
from hemap_estimation.survey.scans import slants, weights
from hemap_site.layout.surveyed import SurveyedSpace

_MAX_VOXELS = 100_000_000
_BAND = 1.75
"""Voxels on each side of a surface. A wider band would thicken plates seen from both sides."""
SWELL = 0.5
"""Voxels by which the mesh is drawn clear of the zero crossing. The two sides of a thin plate
cancel each other in the field, and a pose error of its thickness would leave no crossing at all."""


class Volume:
    """Voxels (X, Y, Z) over `bounds` (2, 2) in plan, from just below the floor."""

    def __init__(self, bounds: Array, floor_z: float, settings: SurveySettings) -> None:
        self.floor_z, self._settings, self._voxel = floor_z, settings, settings.voxel
        self._origin = np.append(bounds[0] - 3 * self._voxel, floor_z - 3 * self._voxel)
        top = np.append(bounds[1] + 3 * self._voxel, floor_z + settings.height)
        shape = [math.ceil(side) for side in (top - self._origin) / self._voxel]
        if math.prod(shape) > _MAX_VOXELS:
            width, length, _ = top - self._origin
            raise InputError(
                f"The survey spans {width:.0f} x {length:.0f} m, which is past the limit of "
                f"{_MAX_VOXELS:,} voxels. Raise survey.voxel, or survey the space in parts."
            )
        self._sum, self._weight = np.zeros(shape, np.float32), np.zeros(shape, np.float32)

    def integrate(self, view: View) -> None:
        """Add a depth image to the weighted mean of each voxel's signed distance."""
        depth, camera, reach = view.frame.depth, view.frame.camera, self._settings.max_range
        corners = camera.rays()[[0, 0, -1, -1], [0, -1, 0, -1]] * reach
        frustum = transform(view.map_from_camera, np.vstack([corners, np.zeros(3)]))
        cells = ((frustum - self._origin) / self._voxel).clip(0, self._sum.shape).astype(np.int64)
        map_from_index = np.diag([self._voxel] * 3 + [1.0])
        map_from_index[:3, 3] = self._origin + self._voxel / 2
        _integrate(
            self._sum,
            self._weight,
            np.array([cells.min(axis=0), cells.max(axis=0)]),
            projection(view) @ map_from_index,
            np.dstack([depth, slants(view, self.floor_z), weights(np.minimum(depth, reach))]),
            _BAND * self._voxel,
            reach,
        )

    def surface(self) -> Surface:
        """The structure swollen by `SWELL`, with holes wherever the survey saw too little.

        Raises:
            InputError: No surface was seen closely enough.
        """
        known = self._known()
        distance = np.where(known, self._sum / np.maximum(self._weight, 1e-9), np.float32(1))
        distance -= SWELL * self._voxel
        if distance.min() < 0:
            vertices, faces, _, _ = marching_cubes(distance, 0.0, allow_degenerate=False)
            ends = (tuple(end(vertices).astype(int).T) for end in (np.floor, np.ceil))
            faces = faces[np.logical_and(*(known[end] for end in ends))[faces].all(axis=1)]
            used, faces = np.unique(faces, return_inverse=True)
            if len(used):
                points = self._origin + (vertices[used] + 0.5) * self._voxel
                return Surface(points, faces.reshape(-1, 3))
        raise InputError("its frames show no surface closely enough. Drive nearer to the walls.")

    def empty_space(self, driven: Array, radius: float, height: float) -> SurveyedSpace:
        """What was seen empty, and the places (N, 2) where a robot of this size has been."""
        known = self._known()
        free = known & (self._sum > 0)
        # Unseen surface may begin right at the frontier, and noise carries its readings across.
        frontier = ~known & ndimage.binary_dilation(free)
        free &= ~ndimage.binary_dilation(frontier, iterations=2)
        space = SurveyedSpace(self._origin, self._voxel, free, driven)
        # The camera never sees where it starts. One layer is enough for the floor plan.
        columns = np.moveaxis(np.indices(free.shape[:2]), 0, -1) + 0.5
        passed = space.was_driven(self._origin[:2] + columns * self._voxel, radius)
        layer = round((self.floor_z + height / 2 - self._origin[2]) / self._voxel)
        space.free[..., min(layer, free.shape[2] - 1)] |= passed
        return space

    def _known(self) -> Array:
        return self._weight >= self._settings.max_error**-2


def projection(view: View) -> Array:
    """The (3, 4) matrix from a point of the map to (u z, v z, z)."""
    return view.frame.camera.matrix @ invert(view.map_from_camera)[:3]


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _integrate(
    total: Array, weight: Array, box: Array, p: Array, image: Array, band: float, reach: float
) -> None:
    """Add an `image` (H, W, 3) of depth, slant and weight to the voxels in the index `box`."""
    height, width = image.shape[:2]
    for i in range(box[0, 0], box[1, 0]):
        for j in range(box[0, 1], box[1, 1]):
            u0 = p[0, 0] * i + p[0, 1] * j + p[0, 3]
            v0 = p[1, 0] * i + p[1, 1] * j + p[1, 3]
            z0 = p[2, 0] * i + p[2, 1] * j + p[2, 3]
            for k in range(box[0, 2], box[1, 2]):
                z = z0 + p[2, 2] * k
                if z < 0.02 or z > reach:
                    continue
                u, v = (u0 + p[0, 2] * k) / z + 0.5, (v0 + p[1, 2] * k) / z + 0.5
                if u < 0 or v < 0 or u >= width or v >= height:
                    continue
                depth, slant, reading_weight = image[int(v), int(u)]
                distance = (depth - z) * slant
                if depth > 0 and distance > -band:
                    # What lies behind a surface is a guess, and the deeper the worse.
                    reading_weight *= min(1.0, 2 + 2 * distance / band)
                    total[i, j, k] += reading_weight * min(distance, band)
                    weight[i, j, k] += reading_weight
