"""Where the plate may be under water: it returns no depth, in view after view."""

import cv2
import numpy as np

from hemap_common.arrays import Array, State
from hemap_estimation.colour.raster import CELL, TILE, TileKey, Window

_SURE = 3
_SMALL, _LARGE = np.ones((3, 3), np.uint8), np.ones((7, 7), np.uint8)
"""Cells: the error of a small puddle's outline in depth, and of a large one's."""


class Puddles:
    """A stereo camera has holes of its own, but those are elsewhere in the next frame."""

    def __init__(self) -> None:
        self._tiles: dict[TileKey, Array] = {}
        """For each cell, the views that read its depth less those that did not."""

    def wet(self, window: Window, shown: Array, read: Array) -> Array:
        """Take in the cells (h, w) that a frame has `shown`. Returns those at or near water."""
        lead = np.where(read, 1, -1).astype(np.int8) * shown
        for key, part in window.tiles(CELL):
            if shown[part].any():
                lead[part] = (lead[part] + self._tiles.get(key, 0)).clip(-_SURE, _SURE)
                self._tiles[key] = lead[part].copy()
        holes = (shown & ~read & (lead < 0)).view(np.uint8)
        large = cv2.morphologyEx(holes, cv2.MORPH_OPEN, _SMALL)
        return (cv2.dilate(holes, _SMALL) | cv2.dilate(large, _LARGE)).view(bool)

    def state(self) -> State:
        leads = np.array(list(self._tiles.values()), np.int8).reshape(-1, *(TILE // CELL,) * 2)
        return {"dry_keys": np.array(list(self._tiles), int).reshape(-1, 3), "dry": leads}

    def restore(self, state: State) -> None:
        self._tiles = dict(zip(map(tuple, state["dry_keys"].tolist()), state["dry"], strict=True))
