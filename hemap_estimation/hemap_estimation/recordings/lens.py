"""A calibrated lens, and the removal of its distortion from images."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.sensors.camera import Camera

MAX_PIXELS = 4096 * 4096

# OpenCV's thin prism and tilted sensor add six terms to the eight of ROS.
_COEFFICIENTS = {"plumb_bob": 5, "rational_polynomial": 14, "equidistant": 4}


def check_size(width: int, height: int) -> None:
    """Raises `InputError` for an image that is empty, or too large to be a camera's."""
    if min(width, height) <= 0 or width * height > MAX_PIXELS or max(width, height) > 16384:
        raise InputError(
            f"An image of {width} x {height} is empty or past the limit of {MAX_PIXELS:,} pixels. "
            "Record at a usual resolution."
        )


@dataclass(frozen=True)
class DepthOverrides:
    """What the user says of the depth camera, in place of what the recording says or leaves out."""

    depth_scale: float | None = None
    """The units in a metre."""
    intrinsics: tuple[float, float, float, float] | None = None
    """fx, fy, cx and cy, in pixels."""

    def __post_init__(self) -> None:
        if self.depth_scale is not None and not 1e-3 <= self.depth_scale <= 1e9:
            raise InputError(
                f"The depth scale cannot be {self.depth_scale:g}. Give the units in a metre: 1000 "
                "for millimetres."
            )
        if self.intrinsics is not None and len(self.intrinsics) != 4:
            raise InputError(f"The intrinsics cannot be {self.intrinsics}. Give fx, fy, cx and cy.")


@dataclass(frozen=True)
class Lens:
    """Intrinsics with a distortion model of sensor_msgs. Rectified images keep `camera`."""

    camera: Camera
    model: str = "plumb_bob"
    coefficients: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        camera = self.camera
        check_size(camera.width, camera.height)
        if not (0.2 < camera.cx / camera.width < 0.8 and 0.2 < camera.cy / camera.height < 0.8):
            raise InputError(
                f"The principal point ({camera.cx:g}, {camera.cy:g}) is far from the middle of a "
                f"{camera.width} x {camera.height} image, so the calibration is for another "
                "resolution. Calibrate at the resolution that was recorded."
            )
        if not all(0.05 < focal / camera.width < 50 for focal in (camera.fx, camera.fy)):
            raise InputError(
                f"The focal lengths {camera.fx:g} and {camera.fy:g} do not suit an image "
                f"{camera.width} pixels wide. Give them in pixels."
            )
        known = len(self.coefficients) <= _COEFFICIENTS.get(self.model, 0)
        if any(self.coefficients) and not (known and np.isfinite(self.coefficients).all()):
            raise InputError(
                f"The distortion model '{self.model}' with coefficients {self.coefficients} "
                f"cannot be used. Calibrate with one of: {', '.join(_COEFFICIENTS)}."
            )

    def describe(self) -> str:
        """The calibration in a line, for a run's record of its inputs."""
        camera = self.camera
        return (
            f"{camera.width} x {camera.height}, fx {camera.fx:.5g}, fy {camera.fy:.5g}, "
            f"cx {camera.cx:.5g}, cy {camera.cy:.5g}, "
            f"{self.model if any(self.coefficients) else 'no distortion'}"
        )

    def rectify(self, image: Array) -> Array:
        """`image` (H, W) or (H, W, 3) as the pinhole `camera` would have seen it.

        Raises:
            InputError: It is not of the calibration's size.
        """
        height, width = image.shape[:2]
        if (width, height) != (self.camera.width, self.camera.height):
            raise InputError(
                f"The image is {width} x {height} but the calibration is for another resolution, "
                f"{self.camera.width} x {self.camera.height}. Give the calibration of the "
                "resolution that was recorded."
            )
        if not any(self.coefficients):
            return image
        # Blending depths across an edge would invent points between its two sides.
        blend = cv2.INTER_NEAREST if image.dtype.kind == "f" else cv2.INTER_LINEAR
        return cv2.remap(image, *_remap_tables(self), blend)


@lru_cache(maxsize=4)
def _remap_tables(lens: Lens) -> tuple[Array, Array]:
    camera = lens.camera
    matrix = camera.matrix
    coefficients = np.zeros(_COEFFICIENTS[lens.model])
    coefficients[: len(lens.coefficients)] = lens.coefficients
    library = cv2.fisheye if lens.model == "equidistant" else cv2
    return library.initUndistortRectifyMap(
        matrix, coefficients, np.eye(3), matrix, (camera.width, camera.height), cv2.CV_32FC1
    )
