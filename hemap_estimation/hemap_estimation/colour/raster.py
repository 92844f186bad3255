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

    def cropped(self, cells: Array) -> tuple["Window", tuple[slice, slice]]:
        """The least that holds the marked `cells` (h, w), and its part of that image."""
        side = TILE // CELL
        rows, columns = (np.flatnonzero(cells.any(axis=axis))[[0, -1]] // side for axis in (1, 0))
        (top, bottom), (left, right) = np.add([rows, columns], [0, 1]).tolist()
        window = Window(self.band, self.row + top, self.column + left, bottom - top, right - left)
        return window, (slice(top * side, bottom * side), slice(left * side, right * side))

    def shape(self, step: int = 1) -> tuple[int, int]:
        return self.rows * TILE // step, self.columns * TILE // step

    def tiles(self, step: int = 1) -> Iterator[tuple[TileKey, tuple[slice, slice]]]:
        """Each tile's key, and its part of an image whose pixels are `step` wide."""
        side = TILE // step
        for i, j in product(range(self.rows), range(self.columns)):
            part = slice(i * side, (i + 1) * side), slice(j * side, (j + 1) * side)
            yield (self.band, self.row + i, self.column + j), part

    def places(self, rows: Array, columns: Array, step: int = 1) -> Array:
        """The x and y (..., 2) of the centres of pixels that are `step` wide."""
        corner = np.array([self.column, self.row]) * TILE
        return (corner + (np.stack([columns, rows], axis=-1) + 0.5) * step) * PIXEL

    def cell_places(self) -> Array:
        """The same (h, w, 2) for all its cells."""
        rows, columns = np.indices(self.shape(CELL))
        return self.places(rows, columns, CELL)

    def pixels(self, points: Array, step: int = 1) -> tuple[Array, Array, Array]:
        """Rows and columns (N,) of points (N, 3) in plan, and which are in the window."""
        at = (points[:, 1::-1] / PIXEL - np.array([self.row, self.column]) * TILE) // step
        inside = ((at >= 0) & (at < self.shape(step))).all(axis=1)
        rows, columns = np.where(inside, at.T, 0).astype(int)
        return rows, columns, inside


def crop(
    rows: Array, columns: Array, reach: int
) -> tuple[tuple[slice, slice], tuple[Array, Array]]:
    """The part of an image that is within `reach` of pixels (K,), and those pixels in that part."""
    top, left = max(rows.min() - reach, 0), max(columns.min() - reach, 0)
    part = slice(top, rows.max() + reach + 1), slice(left, columns.max() + reach + 1)
    return part, (rows - top, columns - left)


def outlined(
    image: Array, rows: Array, columns: Array, reach: int
) -> tuple[tuple[slice, slice], Array]:
    """The same part of `image` (H, W), and a mask of it that is 1 at those pixels."""
    part, own = crop(rows, columns, reach)
    inside = np.zeros(image[part].shape, np.uint8)
    inside[own] = 1
    return part, inside


def grown(mask: Array, reach: int) -> Array:
    return cv2.dilate(mask, np.ones((2 * reach + 1,) * 2, np.uint8))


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
