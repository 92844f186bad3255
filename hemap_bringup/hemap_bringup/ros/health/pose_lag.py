"""How old the pose is that Nav2's controller steers by."""

from collections import deque

_MEMORY = 500
"""Odometry messages, which is 10 s at 50 Hz."""


class PoseLag:
    """Compares the stamps of the controller's poses with those of the odometry, heard directly.

    The controller takes the newest transform that has reached it, however old that is.
    """

    def __init__(self) -> None:
        self._odometry: deque[tuple[float, float]] = deque(maxlen=_MEMORY)
        self._stamps: dict[str, float] = {}
        self.lag = 0.0
        """Seconds, at the controller's last use of a pose; 0 until it has used one."""

    def hear_odometry(self, stamp: float, wall_time: float) -> None:
        self._odometry.append((stamp, wall_time))

    def hear_pose(self, topic: str, stamp: float, ros_time: float, wall_time: float) -> None:
        """A message on `topic` bears the `stamp` of a pose in use. All times are in seconds."""
        # The topics share one tf buffer, so an older stamp on one is only a slower message.
        self._stamps[topic] = stamp
        used = max(self._stamps.values())
        earlier = (wall for then, wall in reversed(self._odometry) if then <= used)
        arrival = next(earlier, self._odometry[0][1] if self._odometry else wall_time)
        # The lesser of the two, since a simulation may be paused, or run faster than real time.
        self.lag = min(ros_time - used, wall_time - arrival)
