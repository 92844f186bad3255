"""A TurtleBot3's odometry, with the step put right that it reverses when its IMU's yaw wraps.

Its driver takes the wrap for a whole turn, and so lays that step off half a turn from the heading.
"""

import math

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D

_IMPOSSIBLE_TURN_RATE = 20.0
"""Radians a second. A Burger makes 2.84, and a wrap reads 125 at the driver's 20 Hz."""


class OdometryMender:
    def __init__(self) -> None:
        self._shift = np.zeros(2)

    @property
    def mended_from_odom(self) -> Array:
        """(4, 4) from the odometry's frame to that of the poses which `mend` returns."""
        return Pose2D(self._shift[0], self._shift[1], 0.0).matrix()

    def mend(self, pose: Pose2D, speed: float, turn_rate: float) -> Pose2D:
        """Give it each odometry message's pose and twist once."""
        if _IMPOSSIBLE_TURN_RATE < abs(turn_rate) < math.inf and math.isfinite(speed):
            step = speed * math.tau / abs(turn_rate)
            self._shift += 2 * step * np.array([math.cos(pose.yaw), math.sin(pose.yaw)])
        return Pose2D(pose.x + float(self._shift[0]), pose.y + float(self._shift[1]), pose.yaw)
