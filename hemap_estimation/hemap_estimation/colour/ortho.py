"""A colour image laid onto the level faces that it shows: an orthophoto."""

from collections.abc import Iterator
from functools import lru_cache

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.colour import tones
from hemap_estimation.colour.light import Lamp
from hemap_estimation.colour.mosaic import UNFIT, Picture
from hemap_estimation.colour.raster import (
    CELL,
    PIXEL,
    TileKey,
    Window,
    band_limits,
    to_cells,
    to_pixels,
    windows,
)
from hemap_estimation.colour.scoring import ScoredImage
from hemap_site.resolution import LEVEL
from hemap_site.site import Site

_COARSEST = 0.018
"""Metres of blur on the surface beyond which a picture is of no use."""
_LEAST_CELLS = 12


class Orthorectifier:
    def __init__(self, site: Site) -> None:
        self._site, self.lamp = site, Lamp()
        self._heights = lru_cache(maxsize=8192)(self._survey)

    def pictures(self, image: ScoredImage) -> Iterator[tuple[Window, Picture]]:
        """One for each height of level face that `image` shows, without the lamp's fall-off."""
        pixel, cosine, upward, blur = np.moveaxis(image.geometry, 2, 0)
        blur = pixel / 1000 * blur / cosine.clip(0.01)
        usable = image.scored & (upward > LEVEL) & (blur < _COARSEST)
        for window, _ in windows(image.points[::2, ::2][usable[::2, ::2]], self._site.floor_z):
            heights = np.empty(shape := window.shape(CELL))
            for key, part in window.tiles(CELL):
                heights[part] = self._heights(key)
            points = np.dstack([window.cell_places(), heights]).reshape(-1, 3)
            at, shown = image.locate(points)
            if (shown := shown & usable[at]).sum() >= _LEAST_CELLS:
                # A dark or burnt-out picture is better than none, but not one to compare with.
                own = np.where(shown, np.where(image.lit[at], blur[at].clip(PIXEL), UNFIT), np.inf)
                local = image.local(points).reshape(*shape, 3)
                yield window, self._laid(image, local, own.reshape(shape).astype(np.float32))

    def _laid(self, image: ScoredImage, local: Array, blur: Array) -> Picture:
        """`local` (h, w, 3) are the cells in the optical frame. `blur` is infinite where unseen."""
        camera, shown = image.photo.camera, np.isfinite(blur)
        size, ranges = np.array([camera.width, camera.height]), np.linalg.norm(local, axis=2)
        pixels = camera.project(local)[0].clip(-size, 2 * size)
        # Each pixel of the raster is the mean of those of the image that fall into it.
        box = 2 * int(PIXEL * camera.fx / ranges[shown].mean() / 2) + 1
        smooth = cv2.blur(image.photo.pixels, (box, 1))
        laid = cv2.remap(smooth, to_pixels(pixels), None, 1, borderMode=cv2.BORDER_REPLICATE)
        picture, across = tones.from_rgb(laid), (pixels - size / 2) / camera.fx
        light = self.lamp.light(to_cells(picture)[..., 0], shown, ranges, across)
        picture[..., 0] -= to_pixels(light)
        return Picture(picture, blur)

    def _survey(self, key: TileKey) -> Array:
        """The z (h, w) of the level face in each cell of a tile, or else of those around it."""
        surface, window = self._site.surface, Window(*key, 1, 1)
        low, high = np.add(band_limits(window.band), self._site.floor_z)
        hits = surface.cast(
            np.insert(window.cell_places(), 2, high, axis=2), np.array([0, 0, -1.0])
        )
        found = (hits.distance < high - low) & (abs(surface.normals[hits.face, 2]) > LEVEL)
        usual = np.median(hits.distance[found]) if found.any() else (high - low) / 2
        return high - np.where(found, hits.distance, usual)
