"""What a TurtleBot3's drivers do wrong, as read in their source. Only the ROS bridge has these."""

import math

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, wrap_angle
from hemap_sim.world import World

_SECTORS = 12
"""Each is cast from one pose."""


class WrappingOdometry:
    """turtlebot3_node's sum of steps. It takes a wrap of the IMU's yaw at ±π for a whole turn."""

    def __init__(self, wraps: bool = True) -> None:
        self._wraps = wraps
        self.pose = Pose2D(0.0, 0.0, 0.0)

    def advance(self, before: Pose2D, after: Pose2D) -> tuple[float, float]:
        """Add the step between two faultless poses. Returns its distance and turn, as reported."""
        turn = wrap_angle(after.yaw - before.yaw)
        heading = before.yaw + turn / 2
        distance = (after.x - before.x) * math.cos(heading) + (after.y - before.y) * math.sin(
            heading
        )
        if self._wraps:
            turn = after.yaw - before.yaw
        heading = before.yaw + turn / 2
        x, y, _ = self.pose
        self.pose = Pose2D(
            x + distance * math.cos(heading), y + distance * math.sin(heading), after.yaw
        )
        return distance, turn


def swept_scan(world: World, period: float, clockwise: bool = False) -> Array:
    """The ranges of a lidar whose beam has gone round once in the last `period` seconds.

    Beams are listed anticlockwise. If it turns `clockwise`, as an LDS-02 does, the newest is first.
    """
    ranges = world.scan()
    in_turn = np.arange(len(ranges))[:: -1 if clockwise else 1]
    *earlier, _ = np.array_split(in_turn, _SECTORS if period else 1)
    for number, beams in enumerate(earlier, 1):
        ranges[beams] = world.scan(period * (1 - number / _SECTORS))[beams]
    return ranges
