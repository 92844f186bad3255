"""The run's picture of the floor, in pieces that a page can show at full size."""

import io
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_estimation.colour import tones
from hemap_estimation.colour.mosaic import Mosaic
from hemap_estimation.colour.raster import PIXEL, TILE, Window, whole

_PIECE = 8
"""Tiles across."""
_GREY, _EVENNESS = np.log(135), 1.5
"""The brightness to which the picture is brought, and the tiles over which."""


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
        first = keys.min(axis=0) // _PIECE * _PIECE
        light = _light(mosaic, band, keys, first)
        for corner in np.unique(keys // _PIECE, axis=0) * _PIECE:
            picture = mosaic.read(Window(band, *corner.tolist(), _PIECE, _PIECE))
            # Tiles' centres are at whole numbers in `light`.
            shift = np.column_stack([np.eye(2) / TILE, (corner - first)[::-1] - 0.5])
            flags, size = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, (_PIECE * TILE,) * 2
            picture.tones[..., 0] -= cv2.warpAffine(
                light, shift, size, flags=flags, borderMode=cv2.BORDER_REPLICATE
            )
            seen = 255 * whole(np.isfinite(picture.blur)).astype(np.uint8)
            data = io.BytesIO()
            pixels = np.dstack([tones.to_rgb(picture.tones), seen])[::-1]
            Image.fromarray(pixels).save(data, "WEBP", quality=85, method=1)
            top_left = np.array([corner[1], corner[0] + _PIECE]) * TILE * PIXEL
            yield Piece(top_left, _PIECE * TILE * PIXEL, data.getvalue())


def _light(mosaic: Mosaic, band: int, keys: Array, first: Array) -> Array:
    """For each tile from `first` on: by how much the exposure has drifted there."""
    total, count = np.zeros((2, *(keys.max(axis=0) - first + 1)), np.float32)
    for key in keys:
        tile = mosaic.tiles[(band, *key)]
        seen, at = tones.unpack(tile[tile[..., 3] > 0, :3]), tuple(key - first)
        total[at], count[at] = (seen[:, 0] - _GREY).sum(), len(seen)
    total, count = (ndimage.gaussian_filter(layer, _EVENNESS) for layer in (total, count))
    return total / (count + 1e-6)
