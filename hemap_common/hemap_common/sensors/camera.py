"""The camera: a pinhole model, its mounting, and what its depth readings can resolve."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.settings import StageSettings, setting

MAX_INCIDENCE = math.radians(84)
"""A D435 gives no reading on a surface that it sees at a flatter angle."""
_NEAR = 0.01
"""Metres before the lens at which a body is cut."""

Window = tuple[slice, slice]
"""Rows and columns of an image."""


@dataclass(frozen=True)
class Camera:
    """Pinhole intrinsics of a rectified image. The optical frame has z forward and y down."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float

    def __post_init__(self) -> None:
        finite = np.isfinite([self.fx, self.fy, self.cx, self.cy]).all()
        if not (finite and min(self.width, self.height, self.fx, self.fy) > 0):
            raise InputError(
                f"The camera is not calibrated: its size is {self.width} x {self.height} and its "
                f"focal lengths are {self.fx} and {self.fy}. Give its real intrinsics."
            )

    @classmethod
    def from_fov(cls, width: int, height: int, horizontal: float, vertical: float) -> "Camera":
        """A centred camera with these fields of view, in radians."""
        fx = width / 2 / math.tan(horizontal / 2)
        fy = height / 2 / math.tan(vertical / 2)
        return cls(width, height, fx, fy, (width - 1) / 2, (height - 1) / 2)

    @property
    def matrix(self) -> Array:
        """The intrinsic matrix K (3, 3)."""
        return np.array([[self.fx, 0, self.cx], [0, self.fy, self.cy], [0, 0, 1]], float)

    def strided(self, step: int) -> "Camera":
        """The camera of `image[::step, ::step]`."""
        width, height = -(-self.width // step), -(-self.height // step)
        return Camera(width, height, self.fx / step, self.fy / step, self.cx / step, self.cy / step)

    def cropped(self, window: Window, factor: int = 1) -> "Camera":
        """The camera of `image[window]`, with `factor` times as many pixels each way."""
        rows, columns = window
        return Camera(
            factor * (columns.stop - columns.start),
            factor * (rows.stop - rows.start),
            factor * self.fx,
            factor * self.fy,
            factor * (self.cx - columns.start + 0.5) - 0.5,
            factor * (self.cy - rows.start + 0.5) - 0.5,
        )

    def window(self, corners: Array, margin: float = 0.0) -> Window | None:
        """The pixels that a body may cover, and `margin` more all round; None if there are none.

        Args:
            corners: Points (N, 3) in the optical frame, in metres, whose hull holds the body.
        """
        low, high = corners.min(axis=0), corners.max(axis=0)
        if high[2] < _NEAR:
            return None
        if low[2] < _NEAR:
            corners = np.array([(*side[:2], z) for side in (low, high) for z in (_NEAR, high[2])])
        u, v = corners[:, :2].T / corners[:, 2]
        columns = _span(u * self.fx + self.cx, margin, self.width)
        rows = _span(v * self.fy + self.cy, margin, self.height)
        return (rows, columns) if rows.start < rows.stop and columns.start < columns.stop else None

    def rays_at(self, rows: Array, columns: Array) -> Array:
        """The `rays` (N, 3) of the pixels in `rows` (N,) and `columns` (N,) alone."""
        x, y = (columns - self.cx) / self.fx, (rows - self.cy) / self.fy
        return np.column_stack([x, y, np.ones(len(x))])

    def rays(self) -> Array:
        """Each pixel's ray (H, W, 3) with z = 1, so that a point is its ray times its depth."""
        return _rays(self)

    def ray_lengths(self) -> Array:
        """The length (H, W) of each of `rays`: range over depth."""
        return _ray_lengths(self)

    def project(self, points: Array) -> tuple[Array, Array]:
        """Pixels (..., 2) of points (..., 3) in the optical frame, and which are in the image."""
        ahead = points[..., 2] > 1e-6
        depth = np.where(ahead, points[..., 2], 1.0)
        u = points[..., 0] / depth * self.fx + self.cx
        v = points[..., 1] / depth * self.fy + self.cy
        inside = (u > -0.5) & (u < self.width - 0.5) & (v > -0.5) & (v < self.height - 0.5)
        return np.stack([u, v], axis=-1), ahead & inside


def _span(places: Array, margin: float, size: int) -> slice:
    """The pixels along one axis that reach to within `margin` of `places`."""
    first, last = math.floor(places.min() - margin + 0.5), math.floor(places.max() + margin + 0.5)
    return slice(max(first, 0), min(last + 1, size))


@lru_cache(maxsize=8)
def _rays(camera: Camera) -> Array:
    rays = np.ones((camera.height, camera.width, 3), np.float32)
    rays[..., 0] = (np.arange(camera.width) - camera.cx) / camera.fx
    rays[..., 1] = ((np.arange(camera.height) - camera.cy) / camera.fy)[:, None]
    rays.flags.writeable = False
    return rays


@lru_cache(maxsize=8)
def _ray_lengths(camera: Camera) -> Array:
    lengths = np.linalg.norm(camera.rays(), axis=2)
    lengths.flags.writeable = False
    return lengths


class CameraSettings(StageSettings):
    """The camera that plans are made for. Frames are always read with their own intrinsics."""

    height: float = setting(0.218, "Height of the lens above the floor", "m", gt=0, le=2)
    forward: float = setting(0.04, "Lens ahead of the wheel axle", "m", ge=-1, le=1)
    pitch: float = setting(0.156, "Downward tilt", "rad", ge=-1.5, le=1.5)
    horizontal_fov: float = setting(
        1.518, "Horizontal field of view", "rad", paper=1.204, gt=0, lt=3
    )
    vertical_fov: float = setting(1.012, "Vertical field of view", "rad", paper=0.733, gt=0, lt=3)
    colour_horizontal_fov: float = setting(1.204, "That of colour, across", "rad", gt=0, lt=3)
    colour_vertical_fov: float = setting(0.733, "That of colour, down", "rad", gt=0, lt=3)

    def model(self) -> Camera:
        """This field of view at the resolution that the detector works in."""
        return Camera.from_fov(424, 240, self.horizontal_fov, self.vertical_fov)

    def base_from_camera(self) -> Array:
        """The optical frame (4, 4) in the base frame, which is on the floor under the axle."""
        cos, sin = math.cos(self.pitch), math.sin(self.pitch)
        return np.array(
            [
                [0, -sin, cos, self.forward],
                [-1, 0, 0, 0],
                [0, -cos, -sin, self.height],
                [0, 0, 0, 1],
            ]
        )


def depth_sigma(depth: Array, cos_incidence: Array) -> Array:
    """A D435's noise along the ray, in metres (1 sigma)."""
    angle = np.arccos(np.clip(cos_incidence, 0.5, 1.0))
    slant = 0.0022 * depth * np.sqrt(depth) * angle / (math.pi / 2 - angle) ** 2
    return 0.001063 + depth * (0.0007278 + 0.003949 * depth) + slant
