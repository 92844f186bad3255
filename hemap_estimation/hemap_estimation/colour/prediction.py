"""What the model predicts in a colour image, at the resolution of the network's scores."""

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Hits, Surface
from hemap_common.sensors.camera import Camera

STRIDE = 4
"""Pixels across one cell of the scores."""


def cell_camera(camera: Camera) -> Camera:
    """The camera whose pixels are the cells of `camera`'s image."""
    cx, cy = ((centre + 0.5) / STRIDE - 0.5 for centre in (camera.cx, camera.cy))
    fx, fy = camera.fx / STRIDE, camera.fy / STRIDE
    return Camera(camera.width // STRIDE, camera.height // STRIDE, fx, fy, cx, cy)


def predict(
    surface: Surface, cells: Camera, map_from_camera: Array, far: float = np.inf
) -> tuple[Hits, Array]:
    """Render `surface` from a pose (4, 4), through a `cell_camera`, to at least `far` metres.

    Returns:
        The hits, and for each cell (h, w, 3): the millimetres across one pixel of the image, the
        cosine of incidence, and the upward part of the normal. All are 0 where there is no face.
    """
    hits, eye = surface.render(cells, map_from_camera, far), map_from_camera[:3, 3]
    upward = surface.normals[:, 2] * np.sign(surface.normals @ eye - surface.plane_offsets)
    pixel = 1000 * hits.distance / (STRIDE * cells.fx)
    layers = np.dstack([pixel, surface.incidence(hits, cells, eye), upward[hits.face]])
    return hits, np.where(hits.face[..., None] >= 0, layers, 0).astype(np.float32)
