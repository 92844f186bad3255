"""Depth and colour images from the bytes of a PNG or JPEG file."""

import io

import numpy as np
from PIL import Image

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_estimation.recordings.lens import check_size


class DamagedImageError(InputError):
    """One image is missing or cut off. The others of its recording may be sound."""


def clean_depth(values: Array, metres_per_unit: float = 1.0) -> Array:
    """Depths (H, W) as float32 metres, with 0 for every way of saying 'no reading'."""
    with np.errstate(over="ignore", invalid="ignore"):
        depth = values.astype(np.float32) * np.float32(metres_per_unit)
        depth[~(np.isfinite(depth) & (depth > 0))] = 0
    if values.dtype.kind == "u":
        depth[values == 65535] = 0  # A saturated pixel.
    return depth


def unpack_depth(data: bytes) -> Array:
    """The whole numbers (H, W) of a 16-bit PNG."""
    image = _unpack(data)
    if not image.mode.startswith("I"):
        raise InputError(
            f"The depth image has the pixel format '{image.mode}'. Save depth as 16-bit grey PNG."
        )
    return np.asarray(image).astype(np.uint16)


def unpack_colour(data: bytes) -> Array:
    """RGB bytes (H, W, 3)."""
    return np.asarray(_unpack(data).convert("RGB"))


def _unpack(data: bytes) -> Image.Image:
    try:
        image = Image.open(io.BytesIO(data), formats=("PNG", "JPEG"))
        check_size(*image.size)
        image.load()
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise DamagedImageError("The image is cut off, or is neither PNG nor JPEG.") from error
    return image
