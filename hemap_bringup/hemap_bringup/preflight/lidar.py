"""Where the lidar's scan puts a standing robot in a site that has no tags."""

import math

import numpy as np

from hemap_bringup.preflight.readings import Readings
from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D
from hemap_estimation.place.likelihood_field import LikelihoodField
from hemap_estimation.place.range_image import RangeImage
from hemap_estimation.recordings.bags.scans import decode_scan
from hemap_estimation.slam.sweep import Sweep
from hemap_site.site import Site

_MOST_MISFIT, _AS_GOOD = 0.12, 0.03
"""Shares of the scan: that may contradict the model, and by which two places fit alike."""


def scan_poses(site: Site, readings: Readings) -> list[Pose2D]:
    """Those that the scan fits, the nearest to the site's start first. Raises if there is none."""
    mounting = readings.mounting(readings.scan)
    assert mounting is not None
    scan = decode_scan(readings.scan.last, mounting)
    if scan is None:
        raise InputError(f"'{readings.scan.name}' has no beams, or tf has that lidar tilted.")
    sight = RangeImage.of_scan(scan, Sweep().ends(scan))
    found = LikelihoodField(site.surface, site.floor_z + sight.eye[2]).search(sight.points())
    poses = [Pose2D(*row.tolist()) for row in found]
    stands = np.reshape([pose.matrix(site.floor_z) for pose in poses], (-1, 4, 4))
    misfits = sight.misfit_at(site.surface, stands)
    fitting = misfits <= min(misfits.min(initial=1) + _AS_GOOD, _MOST_MISFIT)
    if not fitting.any():
        raise InputError(
            "The lidar's scan fits the model nowhere. Check that this is the right site, and "
            "that tf has the lidar's height and heading. Keep people out of its view."
        )
    poses = [pose for pose, fits in zip(poses, fitting, strict=True) if fits]
    return sorted(poses, key=lambda pose: _apart(pose, site.start))


def check_scan(site: Site, readings: Readings) -> str:
    (x, y, yaw), *others = scan_poses(site, readings)
    return (
        f"The lidar puts the robot at ({x:.2f}, {y:.2f}, {yaw:.2f}), "
        f"{math.dist((x, y), site.start[:2]):.2f} m from the site's start."
        + (f" Poses that look the same: {len(others)}." if others else "")
    )


def _apart(pose: Pose2D, other: Pose2D) -> float:
    return math.dist(pose[:2], other[:2]) + math.acos(math.cos(pose.yaw - other.yaw))
