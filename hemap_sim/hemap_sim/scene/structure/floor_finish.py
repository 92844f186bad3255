"""Puddles and glossy paint on the floor."""

import cv2
import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Hits
from hemap_common.sensors.camera import Camera
from hemap_sim.settings import WorldSettings
from hemap_site.layout.grid import Grid

_PUDDLE_SMOOTHING, _GLOSS_SMOOTHING = 0.1, 0.25
"""Metres, of the Gaussian that shapes them: puddles are about 0.2 m across, and gloss 0.8 m."""


class FloorFinish:
    """Each covers its share of the open floor, where a smooth random field is positive."""

    def __init__(
        self, grid: Grid, floor_faces: Array, sizes: WorldSettings, rng: np.random.Generator
    ) -> None:
        """`floor_faces` (F,) marks the floor among the faces of the scene."""
        self._grid = grid
        self._is_floor = np.append(floor_faces, False)  # The last is for rays that miss.
        self._puddles = _field(grid, sizes.puddles, _PUDDLE_SMOOTHING, rng)
        self._gloss = _field(grid, sizes.gloss, _GLOSS_SMOOTHING, rng)

    def masks(self, image: Hits, camera: Camera, map_from_camera: Array) -> tuple[Array, Array]:
        """Which pixels (H, W) of a rendered image show a puddle, and which show gloss."""
        grid = self._grid
        cell_from_camera = map_from_camera[:2].copy()
        cell_from_camera[:, 3] -= np.add(grid.origin, grid.resolution / 2)
        floor = np.take(self._is_floor, image.face)
        # The rows above the floor are half of the image, and need no look-up.
        rows = np.s_[int(floor.any(axis=1).argmax()) :]
        points = camera.rays()[rows] * cv2.merge([np.minimum(image.distance[rows], 100)] * 3)
        cells = cv2.transform(points, cell_from_camera / grid.resolution)
        puddle, gloss = floor, floor.copy()
        puddle[rows] &= cv2.remap(self._puddles, cells, None, cv2.INTER_LINEAR) > 0
        gloss[rows] &= cv2.remap(self._gloss, cells, None, cv2.INTER_LINEAR) > 0
        return puddle, gloss


def _field(grid: Grid, share: float, smoothing: float, rng: np.random.Generator) -> Array:
    white = rng.standard_normal(grid.free.shape, np.float32)
    field = ndimage.gaussian_filter(white, smoothing / grid.resolution, mode="wrap")
    level = np.quantile(field[grid.free], 1 - min(share, 1)) if share else field.max() + 1
    return (field - level).astype(np.float32)
