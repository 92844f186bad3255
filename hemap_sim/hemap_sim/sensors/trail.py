"""Where the simulated robot has just been, for sensors that report late."""

from collections import deque

import numpy as np

from hemap_common.geometry.poses import Pose2D, wrap_angle

_MEMORY = 1.0
"""Seconds: more than any sensor's lag."""


class Trail:
    def __init__(self, time: float, pose: Pose2D) -> None:
        self._passed = deque([(time, *pose)])

    def add(self, time: float, pose: Pose2D) -> None:
        yaw = self._passed[-1][3]
        self._passed.append((time, pose.x, pose.y, yaw + wrap_angle(pose.yaw - yaw)))
        while self._passed[1][0] < time - _MEMORY:
            self._passed.popleft()

    def back(self, now: Pose2D, seconds: float) -> Pose2D:
        """The pose so long ago, for a robot that is at `now`, even if it was put there."""
        times, *columns = np.transpose(self._passed)
        moved = [np.interp(times[-1] - seconds, times, column) - column[-1] for column in columns]
        return Pose2D(*np.add(now, moved).tolist())
