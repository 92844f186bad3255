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
        return _with_shore(shown & ~read & (lead < 0))

    def dry(self, key: TileKey) -> Array:
        """The cells (h, w) of a tile that are clear of water, by all views so far."""
        window = Window(key[0], key[1] - 1, key[2] - 1, 3, 3)
        holes, parts = np.zeros(window.shape(CELL), bool), dict(window.tiles(CELL))
        for near, part in parts.items():
            holes[part] = self._tiles.get(near, 0) < 0
        return ~_with_shore(holes)[parts[key]]

    def state(self) -> State:
        leads = np.array(list(self._tiles.values()), np.int8).reshape(-1, *(TILE // CELL,) * 2)
        return {"dry_keys": np.array(list(self._tiles), int).reshape(-1, 3), "dry": leads}

    def restore(self, state: State) -> None:
        self._tiles = dict(zip(map(tuple, state["dry_keys"].tolist()), state["dry"], strict=True))


def _with_shore(holes: Array) -> Array:
    large = cv2.morphologyEx(holes.view(np.uint8), cv2.MORPH_OPEN, _SMALL)
    return (cv2.dilate(holes.view(np.uint8), _SMALL) | cv2.dilate(large, _LARGE)).view(bool)
