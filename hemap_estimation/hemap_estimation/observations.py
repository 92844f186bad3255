"""What the sensors deliver, free of where it came from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.sensors.camera import Camera


@dataclass(frozen=True, eq=False)
class Photo:
    """A colour image with its own camera, which need not be aligned to the depth."""

    pixels: Array
    """(H, W, 3) RGB bytes."""
    camera: Camera
    depth_from_colour: Array
    """(4, 4), between the two optical frames, each where it was when its image was taken."""


@dataclass(frozen=True, eq=False)
class Frame:
    """One depth image."""

    stamp: float
    depth: Array
    """(H, W) float32 metres along the optical axis; 0 where there is no reading."""
    camera: Camera
    photo: Callable[[], Photo | None] = lambda: None
    """Gives the colour image. It is a call because few frames need theirs decoded."""

    def photographed_from(self, now_from_then: Array) -> "Frame":
        """With its colour image taken while the depth's optical frame was at this pose (4, 4)."""

        def photo() -> Photo | None:
            late = self.photo()
            return late and replace(late, depth_from_colour=now_from_then @ late.depth_from_colour)

        return replace(self, photo=photo)

    def thinned(self, max_width: int) -> "Frame":
        """Neighbouring pixels of a fine image share their noise, so dropping some loses little."""
        camera = self.camera
        if self.depth.shape != (camera.height, camera.width):
            raise InputError(
                f"The depth image has the shape {self.depth.shape}, but its calibration is for "
                f"{camera.width} x {camera.height}. Give the calibration for this resolution."
            )
        step = -(-camera.width // max_width)
        depth = self.depth[::step, ::step].astype(np.float32)
        depth[~((depth > 0) & (depth < np.inf))] = 0
        return replace(self, depth=depth, camera=camera.strided(step))


@dataclass(frozen=True, eq=False)
class View:
    """A frame with an estimate of where it was taken: the paper's inspection node."""

    frame: Frame
    map_from_camera: Array
    covariance: Array
    """(6, 6) over the twist of `hemap_common.geometry.poses.perturb`."""
    turn_rate: float = 0.0
    """Radians a second, if known. The colour image may be older than the depth."""
    speed: float = 0.0
    """Metres a second, if known. Motion blurs the colour image."""


@dataclass(frozen=True, eq=False)
class TagSighting:
    """One tag in a rectified image."""

    id: int
    corners: Array
    """(4, 2) pixels, in the order of `TagLayout.corners`. Pixel centres are whole numbers."""


@dataclass(frozen=True, eq=False)
class Scan:
    """One turn of a level lidar."""

    ranges: Array
    """(N,) metres; infinite where nothing came back."""
    angles: Array
    """(N,) radians about the lidar's z axis."""
    base_from_lidar: Array
    max_range: float
    ages: Array | float = 0.0
    """Seconds (N,) by which each beam is older than the scan's stamp."""


class Reading(NamedTuple):
    """What the robot sensed at one moment."""

    stamp: float
    odom_from_base: Array | None
    """(4, 4); None if the robot is where the reading before left it."""
    tags: tuple[list[TagSighting], Camera] | None = None
    frame: Frame | None = None
    standing: bool = False
    """Whether the robot had come to rest."""
    scan: Scan | None = None
