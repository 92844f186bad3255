"""The layouts in which image_transport's plugins pack an image into a CompressedImage."""

import struct
import zlib
from typing import NamedTuple

import numba
import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.recordings.bags.files.compression import ZSTD_MAGIC, expand
from hemap_estimation.recordings.images import DamagedImageError, unpack_depth
from hemap_estimation.recordings.lens import MAX_PIXELS

_DEPTH_HEADER = struct.Struct("<4xff")
"""The gain and the offset with which a float image was turned into inverse depths."""
_RVL_HEADER = struct.Struct("<II")
"""Width and height."""
_ZSTD_HEADER = struct.Struct("<II?II")
"""Height, width, byte order, step, and the length of the encoding's name, which comes next."""
_PNG_MAGIC = b"\x89PNG"


class RawImage(NamedTuple):
    """The fields of a sensor_msgs Image."""

    height: int
    width: int
    is_bigendian: bool
    step: int
    encoding: str
    data: bytes


def unpack_compressed_depth(form: str, data: bytes) -> Array:
    """The numbers (H, W) of the image that went into `compressed` or `compressedDepth`."""
    inverse = form.startswith("32FC1")
    # Scripts that imitate compressedDepth often leave out the header, which only floats need.
    if "compressedDepth" not in form or (data.startswith(_PNG_MAGIC) and not inverse):
        return unpack_depth(data)
    values = (_unpack_rvl if "rvl" in form else unpack_depth)(data[_DEPTH_HEADER.size :])
    if not inverse:
        return values
    gain, offset = np.array(_DEPTH_HEADER.unpack_from(data), np.float32)
    with np.errstate(all="ignore"):
        return np.where(values > 0, gain / (values - offset), 0)


def unpack_zstd(data: bytes) -> RawImage:
    """The image that went into the `zstd` transport, which in spite of its name may use gzip.

    Raises:
        DamagedImageError: It cannot be unpacked.
    """
    try:
        height, width, is_bigendian, step, length = _ZSTD_HEADER.unpack_from(data)
        rest = data[_ZSTD_HEADER.size :]
        encoding, packed = rest[:length].decode(), rest[length:]
        if not 0 < height * step <= 8 * MAX_PIXELS:
            raise ValueError("no image has this size")
        if packed.startswith(ZSTD_MAGIC):
            pixels = expand(packed, "zstd", height * step)
        else:
            # Adding 32 takes the header of gzip or of zlib.
            pixels = zlib.decompressobj(zlib.MAX_WBITS + 32).decompress(packed, height * step)
    except (struct.error, zlib.error, ValueError) as error:
        raise DamagedImageError(f"The zstd image is damaged ({error}).") from error
    return RawImage(height, width, is_bigendian, step, encoding, pixels)


def _unpack_rvl(data: bytes) -> Array:
    """Wilson's run-length, variable-length code for 16-bit depth (ISS 2017)."""
    if len(data) >= _RVL_HEADER.size:
        width, height = _RVL_HEADER.unpack_from(data)
        words = np.frombuffer(data, "<u4", (len(data) - _RVL_HEADER.size) // 4, _RVL_HEADER.size)
        if 0 < width * height <= MAX_PIXELS:
            values = np.zeros((height, width), np.uint16)
            if _fill_runs(_rvl_numbers(words), values.ravel()):
                return values
    raise DamagedImageError("The RVL image is damaged or cut off.")


@numba.njit(cache=True, nogil=True)
def _rvl_numbers(words: Array) -> Array:
    """Each nibble, from a word's top, has three more bits of a number and a flag to go on."""
    numbers = np.empty(8 * len(words), np.int32)
    count = number = shift = 0
    for word in words:
        for place in range(28, -1, -4):
            nibble = int(word) >> place
            number |= (nibble & 7) << shift
            shift += 3
            if not nibble & 8:
                numbers[count] = number
                count, number, shift = count + 1, 0, 0
            elif shift >= 30:  # More than any count of pixels.
                return numbers[:count]
    return numbers[:count]


@numba.njit(cache=True, nogil=True)
def _fill_runs(numbers: Array, pixels: Array) -> bool:
    """A run is a count of zeros, a count of readings, and each one's step from the one before."""
    at = pixel = value = 0
    while pixel < len(pixels) and at + 2 <= len(numbers):
        pixel, readings, at = pixel + numbers[at], numbers[at + 1], at + 2
        if pixel + readings > len(pixels) or at + readings > len(numbers):
            return False
        for step in numbers[at : at + readings]:
            value += (step >> 1) ^ -(step & 1)  # The lowest bit is the sign.
            pixels[pixel] = value
            pixel += 1
        at += readings
    return pixel == len(pixels)
