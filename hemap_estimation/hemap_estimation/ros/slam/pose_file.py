"""The robot's place, kept in a file so that a SLAM that was started again can go on from it."""

import json
import math
import time
from pathlib import Path

import numpy as np

from hemap_common.geometry.poses import Pose2D, invert
from hemap_estimation.ros.slam.localiser import Correction
from hemap_estimation.tags.start_pose import Fix

_PERIOD = 1.0
"""Seconds between writes."""
_DRIFT = 0.02
"""Metres and radians that the odometry may add until the guard has stopped the robot."""


class PoseFile:
    """It holds only while the odometry runs on, so it must not outlast a launch."""

    def __init__(self, path: Path) -> None:
        self._path, self._saved = path, -math.inf

    def save(self, correction: Correction, odometry: Pose2D) -> None:
        """Does nothing if the last write was a moment ago."""
        if time.monotonic() - self._saved < _PERIOD:
            return
        self._saved = time.monotonic()
        pose = Pose2D.from_matrix(correction.map_from_odom @ odometry.matrix())
        *_, yaw, x, y, _ = correction.covariance.diagonal().tolist()
        record = {"pose": pose, "odometry": odometry, "variances": [max(x, y), max(x, y), yaw]}
        # No fsync, which could hold up map -> odom.
        partial = self._path.with_suffix(".partial")
        partial.write_text(json.dumps(record))
        partial.replace(self._path)

    def load(self, odometry: Pose2D) -> Fix | None:
        """Where the robot is, now that its odometry reads `odometry`; None if none was saved."""
        if not self._path.exists():
            return None
        record = json.loads(self._path.read_text())
        then, odometry_then = (Pose2D(*record[key]).matrix() for key in ("pose", "odometry"))
        pose = Pose2D.from_matrix(then @ invert(odometry_then) @ odometry.matrix())
        return Fix(pose, np.diag(np.add(record["variances"], _DRIFT**2)))
