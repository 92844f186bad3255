"""For each patch, whether the pictures so far would have made a finding of a flat disc on it."""

import cv2
import numpy as np

from hemap_common.arrays import Array, State
from hemap_estimation.colour.contrast import PRIOR, evidence, mass
from hemap_estimation.colour.ortho import Ortho
from hemap_estimation.colour.raster import CELL, PIXEL, to_cells
from hemap_site.layout.cloud import ReferenceCloud

_MARGIN = 1.5
"""Nats by which a virtual disc must pass the evidence that a finding needs."""


class FlatClearance:
    """Pools the evidence that a disc `size` metres wide would have been given."""

    def __init__(self, cloud: ReferenceCloud, size: float, report_threshold: float) -> None:
        self._cloud, self._size = cloud, size
        odds = np.log(report_threshold / (1 - report_threshold))
        self._needed = max(odds, 0) - PRIOR + _MARGIN
        self._earlier, self._current = np.zeros((2, len(cloud)), np.float32)
        """Nats from earlier viewpoints, and the best from the present one."""

    def progress(self) -> Array:
        """The share (N,) of the evidence that each patch needs; 1 once it is cleared."""
        return np.minimum((self._earlier + self._current) / self._needed, 1)

    def next_viewpoint(self) -> None:
        self._earlier += self._current
        self._current[:] = 0

    def update(self, ortho: Ortho, patches: Array, virtual: Array, raised: Array) -> None:
        """`virtual` (h, w) is the excess that a disc would have; `raised` (H, W) has one."""
        shows = to_cells(raised.astype(np.float32)) > 1 / CELL
        # The disc may lie anywhere on the patch, so the worst cell in its reach decides.
        reach = np.ones((2 * round(self._size / (2 * CELL * PIXEL)) + 1,) * 2, np.uint8)
        least = cv2.erode(np.where(shows, 0, virtual).astype(np.float32), reach, borderValue=0)
        rows, columns, inside = ortho.window.pixels(self._cloud.points[patches], CELL)
        patches, at = patches[inside], (rows[inside], columns[inside])
        # Its rim is blurred with the plate.
        core = np.pi / 4 * (self._size - ortho.blur[at]).clip(0) * max(self._size - 2 * PIXEL, 0)
        nats = evidence(mass(least[at], core, ortho.blur[at]))
        nats *= abs(ortho.heights[at] - self._cloud.points[patches, 2]) < 2 * PIXEL
        self._current[patches] = np.maximum(self._current[patches], nats)

    def state(self) -> State:
        return {"disc_evidence": np.stack([self._earlier, self._current])}

    def restore(self, state: State) -> None:
        self._earlier[:], self._current[:] = state["disc_evidence"]
