"""One picture of all the level faces that were seen."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import cv2
import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.geometry.clustering import groups
from hemap_estimation.colour import tones
from hemap_estimation.colour.flow import shift_onto, warp
from hemap_estimation.colour.raster import (
    CELL,
    PIXEL,
    TILE,
    TileKey,
    Window,
    band_of,
    to_cells,
    whole,
    windows,
)

_BLUR_STEP, _LEVELS = 0.00025, 128
"""A tile's fourth channel, modulo the second, is the blur in these metres; 0 where unseen."""
WHOLLY = 0.99
"""The share of a resampled mask from which it holds."""
OVERLAP = 50
"""Cells that two pictures must share to be compared."""
UNFIT = 0.03
"""The blur that stands for a cell that is dark or burnt out."""


class Picture(NamedTuple):
    """A window of a mosaic."""

    tones: Array
    """(H, W, 3)."""
    blur: Array
    """(h, w) metres; infinite where unseen."""


class Mosaic:
    def __init__(self, tiles: Mapping[TileKey, Array] | None = None) -> None:
        self.tiles = dict(tiles or {})
        """(TILE, TILE, 4) bytes."""

    def read(self, window: Window) -> Picture:
        stored = np.zeros((*window.shape(), 4), np.uint8)
        for key, part in window.tiles():
            stored[part] = self.tiles.get(key, 0)
        quality = stored[::CELL, ::CELL, 3] % _LEVELS
        blur = np.where(quality, quality * _BLUR_STEP, np.inf).astype(np.float32)
        return Picture(tones.unpack(stored[..., :3]), blur)

    def matched(
        self, now: Array, points: Array, level: Array, floor_z: float
    ) -> tuple[Array, Array]:
        """The mosaic as another image shows it, moved by what that image's pose is off.

        Args:
            now: (H, W, 3) the tones of that image.
            points: (H, W, 3) where its pixels are in the model, of which `level` (H, W) count.
            floor_z: The site's.

        Returns:
            Tones (H, W, 3), and where (H, W) it has any that are fit to compare with.
        """
        before = np.zeros((*level.shape, 4), np.float32)
        for window, own in windows(points[level], floor_z):
            picture, chosen = self.read(window), level.copy()
            layers = np.dstack([picture.tones, whole(picture.blur < UNFIT - _BLUR_STEP)])
            # A row of the image covers many of the mosaic's pixels, which must not alias.
            lookup = cv2.resize(window.lookup(points), None, fx=1, fy=3)
            fine = cv2.remap(layers, lookup, None, cv2.INTER_LINEAR)
            chosen[level] = own
            before[chosen] = cv2.resize(fine, level.shape[::-1], None, 0, 0, cv2.INTER_AREA)[chosen]
        if (shared := to_cells(before[..., 3]) > WHOLLY).sum() >= OVERLAP:
            before = warp(before, shift_onto(before, now, shared))
        return before[..., :3], before[..., 3] > WHOLLY

    def write(self, window: Window, picture: Picture, cells: Array) -> None:
        """Replace the marked `cells` (h, w)."""
        quality = np.rint(picture.blur.clip(0, UNFIT) / _BLUR_STEP)
        for (key, part), (_, own) in zip(window.tiles(), window.tiles(CELL), strict=True):
            if cells[own].any():
                new = np.dstack([tones.pack(picture.tones[part]), whole(quality[own])])
                old = self.tiles.get(key, 0)
                self.tiles[key] = np.where(whole(cells[own])[..., None], new, old).astype(np.uint8)

    def without(self, unwanted: Callable[[Array], Array]) -> "Mosaic":
        """A copy that has not seen the places (h, w, 2) that `unwanted` marks."""
        tiles = {}
        for key, tile in self.tiles.items():
            tiles[key] = tile * whole(~unwanted(Window(*key, 1, 1).cell_places()))[..., None]
        return Mosaic(tiles)

    def shows(self, points: Array, floor_z: float) -> Array:
        """Which of points (N, 3) on level faces it has a picture of that is fit to compare with."""
        tile, pixel = np.divmod((points[:, 1::-1] // PIXEL).astype(int), TILE)
        keys = np.column_stack([band_of(points[:, 2] - floor_z), tile])
        keys, owner = np.unique(keys, axis=0, return_inverse=True)
        shown = np.zeros(len(points), bool)
        for key, own in zip(keys.tolist(), groups(owner.ravel()), strict=True):
            if (stored := self.tiles.get(tuple(key))) is not None:
                quality = stored[pixel[own, 0], pixel[own, 1], 3] % _LEVELS
                shown[own] = (quality > 0) & (quality < round(UNFIT / _BLUR_STEP))
        return shown

    def around(self, places: Array, reach: float) -> "Mosaic":
        """Its tiles within about `reach` metres of places (K, 3) in plan."""
        keys = np.reshape(list(self.tiles), (-1, 3))
        gaps = np.abs((keys[:, None, :0:-1] + 0.5) * TILE * PIXEL - places[:, :2]).max(axis=2)
        near = keys[(gaps < reach).any(axis=1)].tolist()
        return Mosaic({key: self.tiles[key] for key in map(tuple, near)})

    def state(self, name: str = "mosaic") -> State:
        tiles = np.array(list(self.tiles.values()), np.uint8).reshape(-1, TILE, TILE, 4)
        return {name: tiles, f"{name}_keys": np.array(list(self.tiles), int).reshape(-1, 3)}

    @classmethod
    def restored(cls, state: State, name: str = "mosaic") -> "Mosaic":
        """Empty, if `state` has no such picture."""
        if name not in state:
            return cls()
        return cls(dict(zip(map(tuple, state[f"{name}_keys"].tolist()), state[name], strict=True)))
