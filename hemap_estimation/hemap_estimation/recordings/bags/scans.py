"""A sensor_msgs LaserScan, from a bag or from rclpy."""

import math
from typing import Any

import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.observations import Scan

_LEVEL = math.cos(0.05)
_FARTHEST = 8.0
"""Metres. Beyond that, a beam of a robot that rocks may meet the floor."""


def decode_scan(message: Any, base_from_lidar: Array) -> Scan | None:
    """None for one that cannot place the robot: from a tilted lidar, or with no beams."""
    ranges, reach = np.array(message.ranges, float), min(message.range_max, _FARTHEST)
    angles = message.angle_min + message.angle_increment * np.arange(len(ranges))
    usable = len(ranges) > 1 and reach > 0 and np.isfinite(angles).all()
    if not usable or abs(base_from_lidar[2, 2]) < _LEVEL:
        return None
    # Drivers give 0, NaN or infinity for no return.
    ranges[~((ranges >= max(message.range_min, 1e-3)) & (ranges < reach))] = np.inf
    # time_increment is left unused: drivers differ in which beam is first, and which has the stamp.
    return Scan(ranges, angles, base_from_lidar, reach)
