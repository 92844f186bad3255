"""For each patch, whether the pictures so far would have made a finding of a flat disc on it."""

import cv2
import numpy as np

from hemap_common.arrays import Array, State
from hemap_estimation.colour.contrast import PRIOR, Judged, evidence, mass
from hemap_estimation.colour.marks import BURNT
from hemap_estimation.colour.ortho import Ortho
from hemap_estimation.colour.raster import CELL, PIXEL, to_cells
from hemap_site.layout.cloud import ReferenceCloud

_MARGIN = 1.5
"""Nats by which a virtual disc must pass the evidence that a finding needs."""


class FlatClearance:
    """Pools the evidence that the two discs of `Judged.virtual`, `size` metres wide, would get."""

    def __init__(self, cloud: ReferenceCloud, size: float, report_threshold: float) -> None:
        self._cloud, self._size = cloud, size
        odds = np.log(report_threshold / (1 - report_threshold))
        self._needed = max(odds, 0) - PRIOR + _MARGIN
        self._earlier, self._current = np.zeros((2, 2, len(cloud)), np.float32)
        """Nats (2, N) from earlier viewpoints, and the best from the present one."""
        self.kinds = np.full(len(cloud), -1, np.int16)
        """The kind of plate on whose palette each patch's clearance rests; -1 for none."""

    def progress(self) -> Array:
        """The share (N,) of the evidence that each patch needs; 1 once it is searched."""
        return np.minimum((self._earlier[0] + self._current[0]) / self._needed, 1)

    def cleared(self) -> Array:
        return self._earlier[1] + self._current[1] >= self._needed

    def next_viewpoint(self) -> None:
        self._earlier += self._current
        self._current[:] = 0

    def update(self, ortho: Ortho, patches: Array, judged: Judged) -> None:
        rows, columns, inside = ortho.window.pixels(self._cloud.points[patches], CELL)
        inside &= abs(ortho.heights[rows, columns] - self._cloud.points[patches, 2]) < 2 * PIXEL
        patches, at = patches[inside], (rows[inside], columns[inside])
        shows = to_cells((judged.raised & ortho.plain).astype(np.float32)) > 1 / CELL
        # The disc may lie anywhere on the patch, so the worst cell in its reach decides.
        reach = np.ones((2 * round(self._size / (2 * CELL * PIXEL)) + 1,) * 2, np.uint8)
        virtual = np.where(shows, 0, judged.virtual).astype(np.float32)
        least = np.array([cv2.erode(each, reach, borderValue=0)[at] for each in virtual])
        # Its rim is blurred with the plate.
        core = np.pi / 4 * (self._size - ortho.blur[at]).clip(0) * max(self._size - 2 * PIXEL, 0)
        nats = evidence(mass(least, core, ortho.blur[at]))
        self._current[:, patches] = np.maximum(self._current[:, patches], nats)
        by_palette = (nats[1] > 0) & ~judged.compared[at]
        self.kinds[patches[by_palette]] = judged.hue[::CELL, ::CELL][at][by_palette] % BURNT

    def state(self) -> State:
        return {"disc_nats": np.stack([self._earlier, self._current]), "disc_kinds": self.kinds}

    def restore(self, state: State) -> None:
        self._earlier[:], self._current[:] = state["disc_nats"]
        self.kinds = state["disc_kinds"].copy()
