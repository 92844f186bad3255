"""Odometry against time, so that a measurement that comes late is fused where it was taken."""

import bisect
import math

from hemap_common.geometry.poses import Pose2D, wrap_angle

_MEMORY = 10.0
"""Seconds."""
_STRIDE = 0.05
"""Metres plus radians between the poses that the SLAM is given."""


def motion(before: Pose2D, after: Pose2D) -> tuple[float, float]:
    """The distance and the signed turn between two poses."""
    return math.dist(before[:2], after[:2]), wrap_angle(after.yaw - before.yaw)


class OdometryTrack:
    """The recent odometry poses, with a cursor at the time that the SLAM has reached."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._poses: list[Pose2D] = []
        self.cursor = -math.inf

    @property
    def newest(self) -> float:
        return self._times[-1] if self._times else -math.inf

    @property
    def oldest(self) -> float:
        return self._times[0] if self._times else math.inf

    def add(self, time: float, pose: Pose2D) -> None:
        """Ignores a pose that is out of order, unless the clock has been set far back."""
        if time < self.newest - _MEMORY:
            self._times, self._poses, self.cursor = [], [], -math.inf
        if time > self.newest:
            self._times.append(time)
            self._poses.append(pose)
            # One pose before the window stays, to interpolate across a gap in the odometry.
            stale = max(bisect.bisect(self._times, time - _MEMORY) - 1, 0)
            del self._times[:stale], self._poses[:stale]

    def at(self, time: float) -> Pose2D:
        """The pose at `time`, interpolated; the nearest one outside the track."""
        index = bisect.bisect(self._times, time)
        if index in (0, len(self._times)):
            return self._poses[max(index - 1, 0)]
        a, b = self._poses[index - 1 : index + 1]
        share = (time - self._times[index - 1]) / (self._times[index] - self._times[index - 1])
        yaw = wrap_angle(a.yaw + share * wrap_angle(b.yaw - a.yaw))
        return Pose2D(a.x + share * (b.x - a.x), a.y + share * (b.y - a.y), yaw)

    def advance(self, time: float) -> list[Pose2D]:
        """Move the cursor to `time`, which may be earlier. Returns the poses along the way."""
        passed = slice(bisect.bisect(self._times, self.cursor), bisect.bisect(self._times, time))
        poses, last = [], self.at(self.cursor)
        for pose in self._poses[passed]:
            if sum(map(abs, motion(last, pose))) >= _STRIDE:
                poses.append(last := pose)
        self.cursor = time
        return [*poses, self.at(time)]
