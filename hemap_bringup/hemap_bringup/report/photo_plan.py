"""The run's picture of the floor, in pieces that a page can show at full size."""

import io
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PIL import Image

from hemap_common.arrays import Array
from hemap_estimation.colour import tones
from hemap_estimation.colour.mosaic import Mosaic
from hemap_estimation.colour.raster import PIXEL, TILE, Window, whole

_PIECE = 8
"""Tiles across."""


class Piece(NamedTuple):
    top_left: Array
    """(2,) in the map."""
    side: float
    """Metres."""
    webp: bytes


def pieces(mosaic: Mosaic) -> Iterator[Piece]:
    """The lowest come last, so that a ledge shows only where the floor has no picture."""
    for band in sorted({key[0] for key in mosaic.tiles}, reverse=True):
        keys = np.array([key[1:] for key in mosaic.tiles if key[0] == band])
        for corner in np.unique(keys // _PIECE, axis=0) * _PIECE:
            picture = mosaic.read(Window(band, int(corner[0]), int(corner[1]), _PIECE, _PIECE))
            seen = 255 * whole(np.isfinite(picture.blur)).astype(np.uint8)
            data = io.BytesIO()
            pixels = np.dstack([tones.to_rgb(picture.tones), seen])[::-1]
            Image.fromarray(pixels).save(data, "WEBP", quality=85, method=1)
            top_left = np.array([corner[1], corner[0] + _PIECE]) * TILE * PIXEL
            yield Piece(top_left, _PIECE * TILE * PIXEL, data.getvalue())
