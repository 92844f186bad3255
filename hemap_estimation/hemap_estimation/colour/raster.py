"""The raster in plan that all pictures of a site share, and its square tiles."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from hemap_common.arrays import Array

PIXEL = 0.003
"""Metres."""
CELL, TILE = 4, 96
"""Pixels across a cell, which holds what varies slowly, and across a tile."""
_BAND = 0.1
"""Metres of height that share a picture. The floor is in the middle of band 0."""

TileKey = tuple[int, int, int]
"""Band, row and column."""


class Window(NamedTuple):
    """A rectangle of whole tiles. Rows go along y, and columns along x."""

    band: int
    row: int
    column: int
    rows: int
    columns: int

    @classmethod
    def around(cls, band: int, points: Array) -> "Window":
        """The least that holds points (N, 3)."""
        tiles = np.floor(points[:, 1::-1] / (PIXEL * TILE)).astype(int)
        return cls(band, *tiles.min(axis=0).tolist(), *(np.ptp(tiles, axis=0) + 1).tolist())

    def shape(self, step: int = 1) -> tuple[int, int]:
        return self.rows * TILE // step, self.columns * TILE // step

    def tiles(self, step: int = 1) -> Iterator[tuple[TileKey, tuple[slice, slice]]]:
        """Each tile's key, and its part of an image whose pixels are `step` wide."""
        side = TILE // step
        for i, j in product(range(self.rows), range(self.columns)):
            part = slice(i * side, (i + 1) * side), slice(j * side, (j + 1) * side)
            yield (self.band, self.row + i, self.column + j), part

    def cell_places(self) -> Array:
        """The x and y (h, w, 2) of the centres of its cells."""
        centres = CELL * (np.indices(self.shape(CELL))[::-1].transpose(1, 2, 0) + 0.5)
        return (np.array([self.column, self.row]) * TILE + centres) * PIXEL

    def lookup(self, points: Array) -> Array:
        """Where in its image points (..., 3) are in plan, as `cv2.remap` takes that (..., 2)."""
        at = points[..., :2] / PIXEL - np.array([self.column, self.row]) * TILE - 0.5
        return at.clip(-9, 1e4).astype(np.float32)


def windows(points: Array, floor_z: float) -> Iterator[tuple[Window, Array]]:
    """One for each band that points (N, 3) on level faces are in, with which (N,) are in it."""
    bands = band_of(points[:, 2] - floor_z)
    for band in np.unique(bands).tolist():
        yield Window.around(band, points[bands == band]), bands == band


def band_of(heights: Array) -> Array:
    """For metres (N,) above the floor."""
    return np.rint(heights / _BAND).astype(int)


def band_limits(band: int) -> tuple[float, float]:
    return (band - 0.5) * _BAND, (band + 0.5) * _BAND


def to_pixels(cells: Array) -> Array:
    """An image of cells, interpolated."""
    return cv2.resize(cells.astype(np.float32, copy=False), None, fx=CELL, fy=CELL)


def to_cells(pixels: Array) -> Array:
    """An image's mean over each cell."""
    shrink = 1 / CELL
    return cv2.resize(pixels, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)


def whole(cells: Array) -> Array:
    """An image (h, w) of cells, with each value over all its pixels."""
    return cells.repeat(CELL, axis=1).repeat(CELL, axis=0)
