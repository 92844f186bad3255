"""The camera's mounting and timing, from a short drive by hand before a tag."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hemap_bringup.calibration import Calibration
from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, invert
from hemap_common.sensors.camera import Camera
from hemap_estimation.estimator import Estimator
from hemap_estimation.observations import Reading, TagSighting
from hemap_estimation.ros.slam.odometry_track import OdometryTrack
from hemap_estimation.slam import Slam, SlamSettings
from hemap_estimation.tags.start_pose import locate_robot
from hemap_site.site import Site

_SETTINGS = SlamSettings(
    mount_rotation_sigma=0.05,
    mount_position_sigma=0.01,
    start_position_sigma=0.2,
    start_yaw_sigma=0.2,
)
_MAX_ANGLE_SIGMA, _MAX_DELAY_SIGMA = 0.02, 0.012
"""Radians and seconds. A calibration that is less certain is not worth keeping."""
_MAX_PIXELS = 2.0
"""The corners' residual (RMS) beyond which the result does not explain the drive."""


class Drive(NamedTuple):
    """What was heard, each item with its stamp."""

    odometry: Sequence[tuple[float, Pose2D]]
    tags: Sequence[tuple[float, list[TagSighting]]]


def calibrate(
    site: Site, drive: Drive, camera: Camera, base_from_colour: Array, base_from_depth: Array
) -> Calibration:
    """The two mountings are tf's. Raises `InputError` if the drive does not tell enough."""
    estimator = None
    for reading in _readings(drive, camera):
        if estimator is None and reading.tags:
            sigma = _SETTINGS.mount_rotation_sigma
            seen = reading.tags[0], site.tags, camera
            if fix := locate_robot(*seen, base_from_colour, site.floor_z, sigma):
                start = fix.pose.matrix(site.floor_z)
                estimator = Estimator(Slam(site.tags, start, base_from_colour, _SETTINGS))
        if estimator:
            estimator.add(reading)
    if estimator is None:
        raise InputError("No listed tag placed the robot. Keep one in view, 0.5 to 1.5 m away.")
    slam = estimator.slam
    _require_certain(slam)
    colour_from_depth = invert(base_from_colour) @ base_from_depth
    return Calibration.of(slam.mounting()[0] @ colour_from_depth, *slam.timing().mean)


def _readings(drive: Drive, camera: Camera) -> Iterator[Reading]:
    """In order of time, with the odometry interpolated to each image."""
    track, images = OdometryTrack(), sorted(drive.tags, key=lambda image: -image[0])
    for stamp, pose in sorted(drive.odometry):
        track.add(stamp, pose)
        while images and images[-1][0] <= stamp:
            taken, sightings = images.pop()
            if taken >= track.oldest:
                yield Reading(taken, track.at(taken).matrix(), (sightings, camera))
        yield Reading(stamp, pose.matrix())


def _require_certain(slam: Slam) -> None:
    if slam.timing().covariance[0, 0] > _MAX_DELAY_SIGMA**2:
        raise InputError(
            "The camera's delay could not be told. Swing the robot left and right more often and "
            "more briskly, with the tag in view."
        )
    residuals = slam.tag_residuals().values()
    if (sigma := np.linalg.eigvalsh(slam.mounting()[1][:3, :3])[-1] ** 0.5) > _MAX_ANGLE_SIGMA:
        raise InputError(
            f"{sum(r.sightings for r in residuals)} sightings give the camera's heading only to "
            f"{sigma:.3f} rad. Roll the robot farther toward the tag and back, with it in view."
        )
    worst = max(residual.pixels for residual in residuals)
    if worst > _MAX_PIXELS:
        raise InputError(
            f"The tags' corners are {worst:.1f} px off the best fit. Check that the tags are flat, "
            "that the camera is fixed firmly, and that its intrinsics are right."
        )
