"""Points of the model, projected into a frame so that its images can be read there."""

from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.depth.comparison import Comparison
from hemap_estimation.depth.residuals import visible


class Probes(NamedTuple):
    """N points that a frame has in its field of view."""

    points: Array
    """(N, 3) in the model."""
    rows: Array
    columns: Array
    depth: Array
    """(N,) metres along the optical axis."""

    def take(self, index: Array) -> "Probes":
        """Those at `index` (M,)."""
        return Probes(*(np.take(column, index, axis=0) for column in self))

    def read(self, image: Array) -> Array:
        """The value (N,) of an image (H, W) at each."""
        return np.take(image, self.rows * image.shape[1] + self.columns)


def footprint(frame: Comparison, probes: Probes, normals: Array) -> Array:
    """Metres (N,) that a pixel spans down the slope of the face at each probe, given `normals`."""
    heights = np.abs(np.einsum("ni,ni->n", frame.eye - probes.points, normals))
    return probes.depth**2 / (frame.camera.fx * np.maximum(heights, 1e-6))


def in_view(frame: Comparison, points: Array, max_range: float) -> tuple[Array, Probes]:
    """The indices (M,) of the `points` (N, 3) in the image within `max_range` metres, and these."""
    index, *place = visible(points, frame.camera, frame.map_from_camera, frame.fit.bend, max_range)
    return index, Probes(points[index], *place)
