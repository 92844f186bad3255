"""Decoding of ROS messages without ROS.

Any object with a message's fields will do, so the live nodes and the bag reader share this.
Whatever cannot be decoded raises `InputError`; the caller adds the topic's name.
"""

from contextlib import suppress
from typing import Any

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import TagSighting
from hemap_estimation.recordings.bags.transports import unpack_compressed_depth, unpack_zstd
from hemap_estimation.recordings.images import (
    DamagedImageError,
    clean_depth,
    is_deep_grey,
    unpack_colour,
)
from hemap_estimation.recordings.lens import Lens, check_size
from hemap_estimation.recordings.trajectory import pose_matrix

_DEPTH_ENCODINGS = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4"}

# Channels, and the conversion to RGB. OpenCV names a Bayer pattern by its second row.
_COLOUR_ENCODINGS = {
    "rgb8": (3, None),
    "bgr8": (3, cv2.COLOR_BGR2RGB),
    "8UC3": (3, cv2.COLOR_BGR2RGB),
    "rgba8": (4, cv2.COLOR_RGBA2RGB),
    "bgra8": (4, cv2.COLOR_BGRA2RGB),
    "mono8": (1, cv2.COLOR_GRAY2RGB),
    "8UC1": (1, cv2.COLOR_GRAY2RGB),
    "yuv422": (2, cv2.COLOR_YUV2RGB_UYVY),
    "uyvy": (2, cv2.COLOR_YUV2RGB_UYVY),
    "yuv422_yuy2": (2, cv2.COLOR_YUV2RGB_YUY2),
    "yuyv": (2, cv2.COLOR_YUV2RGB_YUY2),
    "bayer_rggb8": (1, cv2.COLOR_BayerBG2RGB),
    "bayer_bggr8": (1, cv2.COLOR_BayerRG2RGB),
    "bayer_gbrg8": (1, cv2.COLOR_BayerGR2RGB),
    "bayer_grbg8": (1, cv2.COLOR_BayerGB2RGB),
}


def holds_depth(image: Any) -> bool:
    """Whether a sensor_msgs Image or CompressedImage was made from a depth image."""
    if not hasattr(image, "format"):
        return image.encoding in _DEPTH_ENCODINGS
    if _is_zstd(image):
        with suppress(InputError):
            return holds_depth(unpack_zstd(bytes(image.data)))
        return False
    encoding = image.format.partition(";")[0].strip()
    if encoding in _DEPTH_ENCODINGS or encoding in _COLOUR_ENCODINGS:
        return encoding in _DEPTH_ENCODINGS
    # cv_bridge names only the file's format.
    return "compressedDepth" in image.format or is_deep_grey(bytes(image.data))


def decode_depth(image: Any, depth_scale: float | None = None) -> Array:
    """An Image or CompressedImage as (H, W) float32 metres, with 0 where there is no reading.

    `depth_scale` is the units in a metre, if they are not the encoding's own.
    """
    values, usual_scale = depth_values(image)
    return clean_depth(values, 1 / (depth_scale or usual_scale))


def depth_values(image: Any) -> tuple[Array, float]:
    """A depth image's numbers (H, W), and how many of them make a metre by REP 118.

    Raises:
        InputError: The image is damaged, or its encoding holds no depth.
    """
    if _is_zstd(image):
        image = unpack_zstd(bytes(image.data))
    if hasattr(image, "format"):
        values = unpack_compressed_depth(image.format, bytes(image.data))
    elif image.encoding in _DEPTH_ENCODINGS:
        dtype = np.dtype((">" if image.is_bigendian else "<") + _DEPTH_ENCODINGS[image.encoding])
        values = _rows(image, dtype.itemsize).view(dtype)
    else:
        raise InputError(
            f"The depth image's encoding is '{image.encoding}'. "
            "Use 16UC1 (millimetres) or 32FC1 (metres)."
        )
    return values, 1.0 if values.dtype.kind == "f" else 1000.0


def decode_colour(image: Any) -> Array:
    """An Image or CompressedImage as (H, W, 3) RGB bytes.

    Raises:
        InputError: The image is damaged, or its encoding is not read.
    """
    if _is_zstd(image):
        image = unpack_zstd(bytes(image.data))
    if hasattr(image, "format"):
        return unpack_colour(bytes(image.data))
    if image.encoding not in _COLOUR_ENCODINGS:
        raise InputError(
            f"The colour image's encoding is '{image.encoding}'. "
            f"Use one of: {', '.join(_COLOUR_ENCODINGS)}."
        )
    channels, conversion = _COLOUR_ENCODINGS[image.encoding]
    pixels = _rows(image, channels).reshape(image.height, image.width, channels)
    try:
        return pixels if conversion is None else cv2.cvtColor(pixels, conversion)
    except cv2.error as error:
        raise DamagedImageError(
            f"An image of {image.width} x {image.height} cannot be in '{image.encoding}'."
        ) from error


def decode_lens(
    info: Any, rectified: bool = False, intrinsics: tuple[float, float, float, float] | None = None
) -> Lens:
    """The lens of a CameraInfo, for its raw images or for those that are already `rectified`.

    `lens.rectify(image)` refuses an image of another size, and `lens.camera` describes its result.
    `intrinsics` (fx, fy, cx, cy) replace the message's own.
    """
    k, p, d = (_field(info, name) for name in "kpd")
    if intrinsics:
        fx, fy, cx, cy = intrinsics
    elif uses_projection(info, rectified):
        fx, fy, cx, cy, d = p[0], p[5], p[2], p[6], []
    else:
        fx, fy, cx, cy = k[0], k[4], k[2], k[5]
    Camera(int(info.width), int(info.height), fx, fy, cx, cy)  # Refuses zeros by their own values.
    if info.roi.width and info.roi.height:
        cx, cy = cx - info.roi.x_offset, cy - info.roi.y_offset
    across, down = max(int(info.binning_x), 1), max(int(info.binning_y), 1)
    cx, cy = (cx + 0.5) / across - 0.5, (cy + 0.5) / down - 0.5
    camera = Camera(*calibrated_size(info), fx / across, fy / down, cx, cy)
    return Lens(camera) if rectified else Lens(camera, info.distortion_model, tuple(d))


def uses_projection(info: Any, rectified: bool) -> bool:
    """Whether P describes the images. A driver that rectifies them itself may leave K at zero."""
    return _field(info, "p")[0] != 0 and (rectified or _field(info, "k")[0] == 0)


def calibrated_size(info: Any) -> tuple[int, int]:
    """The width and height of the images that a CameraInfo describes, once cropped and binned."""
    area = info.roi if info.roi.width and info.roi.height else info
    return int(area.width // max(info.binning_x, 1)), int(area.height // max(info.binning_y, 1))


def frame_name(name: str) -> str:
    """ROS 1 allows a leading slash, which tf ignores."""
    return name.lstrip("/")


def frame_of(message: Any) -> str:
    """The frame in a message's header."""
    return frame_name(message.header.frame_id)


def stamp_of(message: Any) -> float:
    """The stamp in a message's header, in seconds."""
    return decode_stamp(message.header.stamp)


def decode_stamp(stamp: Any) -> float:
    """A builtin_interfaces Time in seconds."""
    return float(stamp.sec) + stamp.nanosec * 1e-9


def decode_pose(pose: Any) -> Array:
    """A geometry_msgs Pose or Transform as a (4, 4) matrix."""
    is_pose = hasattr(pose, "position")
    t, q = (pose.position, pose.orientation) if is_pose else (pose.translation, pose.rotation)
    return pose_matrix([t.x, t.y, t.z, q.x, q.y, q.z, q.w])


def decode_tags(array: Any, family: str) -> list[TagSighting]:
    """The tags of one family in an apriltag_msgs AprilTagDetectionArray."""
    # apriltag_ros passes on the library's pixels, in which the first one's centre is at 0.5.
    sightings = [
        TagSighting(int(tag.id), np.array([[point.x, point.y] for point in tag.corners]) - 0.5)
        for tag in array.detections
        if tag.family.removeprefix("tag") == family.removeprefix("tag")
    ]
    return [sighting for sighting in sightings if np.isfinite(sighting.corners).all()]


def _field(info: Any, name: str) -> list[float]:
    """ROS 1 spells CameraInfo's matrices in capitals."""
    return [float(value) for value in getattr(info, name if hasattr(info, name) else name.upper())]


def _rows(image: Any, pixel_bytes: int) -> Array:
    """A copy of the image's bytes (H, W * pixel_bytes) without the padding of its rows."""
    check_size(image.width, image.height)
    data = np.frombuffer(image.data, np.uint8)
    used = image.width * pixel_bytes
    if image.step < used or len(data) < image.step * image.height:
        raise DamagedImageError(
            f"The image is cut off: {len(data)} bytes in rows of {image.step} "
            f"for {image.width} x {image.height} pixels of {image.encoding}."
        )
    return data[: image.step * image.height].reshape(image.height, image.step)[:, :used].copy()


def _is_zstd(image: Any) -> bool:
    return "zstd" in getattr(image, "format", "")
