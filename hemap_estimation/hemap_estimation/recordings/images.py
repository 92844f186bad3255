"""Depth and colour images from the bytes of an image file."""

import io
import warnings

import cv2
import numpy as np
from PIL import Image

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_estimation.recordings.lens import check_size

_FORMATS = ("PNG", "JPEG", "TIFF", "PPM", "JPEG2000", "BMP", "WEBP")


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
    """The numbers (H, W) in an image of 16 bits or more, as they were stored.

    Raises:
        InputError: The image has 8 bits. Its subclass `DamagedImageError` means it is cut off.
    """
    image = _unpack(data)
    if _is_deep(image) and image.format != "PPM":
        values = np.asarray(image)
    else:
        # Pillow cuts colour to 8 bits, and stretches a PGM whose greatest value is not 65535.
        values = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if values is not None and values.ndim == 3 and (values[..., :3] == values[..., :1]).all():
        values = values[..., 0]
    if values is None or values.ndim != 2 or values.itemsize == 1:
        raise InputError(
            f"The depth image is a {image.format} with the pixel format '{image.mode}', which "
            "holds a picture and not distances. Save depth as 16-bit grey PNG, or record it raw "
            "or as compressedDepth."
        )
    if values.dtype.kind == "f" or values.max() > 65535:
        return values
    return values.clip(0).astype(np.uint16)


def unpack_colour(data: bytes) -> Array:
    """RGB bytes (H, W, 3)."""
    return np.asarray(_unpack(data).convert("RGB"))


def has_colour(pixels: Array) -> bool:
    """Whether an RGB image (H, W, 3) is more than a grey one in three channels."""
    return bool(np.ptp(pixels[::4, ::4], axis=2).any())


def is_deep_grey(data: bytes) -> bool:
    """Whether these are the bytes of an image with one channel of 16 bits or more."""
    try:
        return _is_deep(_unpack(data))
    except InputError:
        return False


def _is_deep(image: Image.Image) -> bool:
    return image.mode.startswith(("I", "F"))


def _unpack(data: bytes) -> Image.Image:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of a TIFF's damaged tags.
            image = Image.open(io.BytesIO(data), formats=_FORMATS)
            check_size(*image.size)
            image.load()
    except InputError:
        raise
    except Exception as error:  # Each of Pillow's readers fails in its own way.
        raise DamagedImageError(
            "The image is cut off, or is none of PNG, TIFF, PGM, JPEG, JPEG 2000, BMP and WebP."
        ) from error
    return image
