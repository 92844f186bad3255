"""One picture of all the level faces that were seen."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.geometry.clustering import groups
from hemap_estimation.colour import tones
from hemap_estimation.colour.flow import shift_onto, warp
from hemap_estimation.colour.light import has_edge, local_median
from hemap_estimation.colour.ortho import Ortho
from hemap_estimation.colour.raster import (
    CELL,
    PIXEL,
    TILE,
    TileKey,
    Window,
    band_of,
    to_cells,
    to_pixels,
    whole,
)

_BLUR_STEP, _WET = 0.00025, 128
"""A tile's fourth channel is the blur in these metres, plus the second if wet; 0 where unseen."""
OVERLAP = 50
"""Cells that two pictures must share to be compared."""
UNFIT = 0.03
"""The blur that stands for a cell that is burnt out."""
_LEEWAY = TILE // CELL, TILE // CELL, 6


class Picture(NamedTuple):
    """A window of a mosaic."""

    tones: Array
    """(H, W, 3)."""
    blur: Array
    """(h, w) metres; infinite where unseen."""
    wet: Array
    """(h, w)."""


class Matched(NamedTuple):
    """A window of a mosaic, moved and lit as another picture shows it."""

    tones: Array
    """(H, W, 3)."""
    pictured: Array
    """(H, W)."""
    seen: Array
    """(H, W) fit to be compared with."""
    wet: Array
    """(H, W)."""
    blur: Array
    """(h, w); the other picture's where this one's is not known."""
    leeway: Array
    """(h, w, 6), as in `Mosaic`, in tones."""
    divided: bool
    """Whether a part has changed that is so large that either part could be the plate."""


class Mosaic:
    def __init__(
        self,
        tiles: Mapping[TileKey, Array] | None = None,
        leeway: Mapping[TileKey, Array] | None = None,
    ) -> None:
        self.tiles = dict(tiles or {})
        """(TILE, TILE, 4) bytes."""
        self.leeway = dict(leeway or {})
        """For each cell, the levels by which another picture was below, and above, its tones."""

    def read(self, window: Window) -> Picture:
        stored = np.zeros((*window.shape(), 4), np.uint8)
        for key, part in window.tiles():
            stored[part] = self.tiles.get(key, 0)
        quality = stored[::CELL, ::CELL, 3]
        blur = np.where(quality, quality % _WET * _BLUR_STEP, np.inf).astype(np.float32)
        return Picture(tones.unpack(stored[..., :3]), blur, quality >= _WET)

    def matched(self, ortho: Ortho) -> Matched | None:
        """None if the mosaic and `ortho` hardly overlap."""
        ours = self.read(ortho.window)
        # A puddle that has come or gone would mislead both the shift and the light.
        shared = ortho.valid & np.isfinite(ours.blur) & ~(ours.wet | ortho.wet)
        if shared.sum() < OVERLAP:
            return None
        shift = shift_onto(ours.tones, ortho.tones, shared)
        moved = warp(ours.tones, shift)
        sound = ours.blur < UNFIT - _BLUR_STEP
        pictured, seen, dry = (
            warp(whole(cells).view(np.uint8) * 255, shift) == 255
            for cells in (np.isfinite(ours.blur), sound, ~ours.wet)
        )
        light = local_median(to_cells(ortho.tones - moved), shared, shared)
        if divided := has_edge(light, shared):
            light[:] = np.median(light[shared], axis=0)
        blur = np.where(sound, ours.blur, ortho.blur)
        leeway = np.zeros((*blur.shape, 6), np.float32)
        for key, part in ortho.window.tiles(CELL):
            leeway[part] = self.leeway.get(key, 0)
        masks, leeway = (pictured, seen, ~dry & pictured), warp(tones.STEP * leeway, shift / CELL)
        return Matched(moved + to_pixels(light), *masks, blur, leeway, divided)

    def write(self, window: Window, picture: Picture, cells: Array) -> None:
        """Replace the marked `cells` (h, w)."""
        quality = np.rint(picture.blur.clip(0, UNFIT) / _BLUR_STEP) + _WET * picture.wet
        for (key, part), (_, own) in zip(window.tiles(), window.tiles(CELL), strict=True):
            if cells[own].any():
                new = np.dstack([tones.pack(picture.tones[part]), whole(quality[own])])
                old = self.tiles.get(key, 0)
                self.tiles[key] = np.where(whole(cells[own])[..., None], new, old).astype(np.uint8)
                if key in self.leeway:
                    self.leeway[key] = self.leeway[key] * ~cells[own][..., None]

    def widen(self, window: Window, leeway: Array) -> None:
        """Give the cells at least this `leeway` (h, w, 6), in tones."""
        levels = np.rint(leeway / tones.STEP).clip(0, 255).astype(np.uint8)
        for key, part in window.tiles(CELL):
            if levels[part].any():
                self.leeway[key] = np.maximum(self.leeway.get(key, 0), levels[part])

    def without(self, unwanted: Callable[[Array], Array]) -> "Mosaic":
        """A copy that has not seen the places (h, w, 2) that `unwanted` marks."""
        tiles = {}
        for key, tile in self.tiles.items():
            tiles[key] = tile * whole(~unwanted(Window(*key, 1, 1).cell_places()))[..., None]
        return Mosaic(tiles, self.leeway)

    def dried(self, dry: Callable[[TileKey], Array]) -> "Mosaic":
        """A copy in which the cells (h, w) that `dry` marks in each tile are not wet."""
        tiles = {key: tile.copy() for key, tile in self.tiles.items()}
        for key, tile in tiles.items():
            tile[whole(dry(key)), 3] %= _WET
        return Mosaic(tiles, self.leeway)

    def shows(self, points: Array, floor_z: float) -> Array:
        """Which of points (N, 3) on level faces it has a picture of that is fit to compare with."""
        tile, pixel = np.divmod((points[:, 1::-1] // PIXEL).astype(int), TILE)
        keys = np.column_stack([band_of(points[:, 2] - floor_z), tile])
        keys, owner = np.unique(keys, axis=0, return_inverse=True)
        shown = np.zeros(len(points), bool)
        for key, own in zip(keys.tolist(), groups(owner.ravel()), strict=True):
            if (stored := self.tiles.get(tuple(key))) is not None:
                quality = stored[pixel[own, 0], pixel[own, 1], 3]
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
        leeway = [self.leeway.get(key, np.zeros(_LEEWAY)) for key in self.tiles]
        return {
            name: tiles,
            f"{name}_keys": np.array(list(self.tiles), int).reshape(-1, 3),
            f"{name}_leeway": np.array(leeway, np.uint8).reshape(-1, *_LEEWAY),
        }

    @classmethod
    def restored(cls, state: State, name: str = "mosaic") -> "Mosaic":
        """Empty, if `state` has no such picture."""
        if name not in state:
            return cls()
        keys = list(map(tuple, state[f"{name}_keys"].tolist()))
        layers = state[name], state.get(f"{name}_leeway", ())
        return cls(*(dict(zip(keys, layer, strict=False)) for layer in layers))
