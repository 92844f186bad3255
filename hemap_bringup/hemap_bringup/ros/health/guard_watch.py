"""What the guard's state means for a mission."""

import math
import time

from rclpy.node import Node

from hemap_common.ros.failures import Failure
from hemap_common.ros.node import LATCHED
from hemap_interfaces.msg import GuardStatus

NAV2_POSE = "nav2_pose"
_CODES = {
    "odometry": "ODOMETRY_SILENT",
    "lidar": "LIDAR_SILENT",
    "camera": "CAMERA_SILENT",
    "pose": "NO_POSE",
    NAV2_POSE: "NO_POSE",
}
"""Causes come before their effects: with no odometry there is no pose."""
_OVERRIDES = {GuardStatus.TELEOP: "teleop", GuardStatus.EMERGENCY_STOP: "the emergency stop"}


def lidar_is_fitted(node: Node) -> bool:
    """A robot may have none. One whose driver runs must not be silent."""
    return node.count_publishers(node.resolve_topic_name("scan")) > 0


class GuardWatch:
    def __init__(self, node: Node) -> None:
        self._stale: dict[str, tuple[float, str]] = {}
        """Since when, and on which topic."""
        self._counted_from = -math.inf
        self.override = ""
        """What has taken the wheels from Nav2, if anything."""
        node.create_subscription(GuardStatus, "hemap/guard", self._on_status, LATCHED)

    def count_afresh(self) -> None:
        """A sensor that has only just come back must not end a new mission for its old silence."""
        self._counted_from = time.monotonic()

    def check(self, timeout: float) -> None:
        """Raise once a sensor or the pose has been stale for `timeout` seconds."""
        stale = self._stale
        first = min((since for since, _ in stale.values()), default=math.inf)
        if time.monotonic() - max(first, self._counted_from) > timeout:
            name = next(name for name in _CODES if name in stale)
            if name == NAV2_POSE:
                raise Failure(
                    _CODES[name],
                    f"Nav2's controller has had only old poses from '{stale[name][1]}' for "
                    f"{timeout:g} s. Check the odometry's transform, and the computer's load.",
                )
            raise Failure(
                _CODES[name],
                f"The {name} is silent: nothing has come on '{stale[name][1]}' for {timeout:g} s. "
                "Check its source, and the topic's name.",
            )

    def _on_status(self, status: GuardStatus) -> None:
        self.override = _OVERRIDES.get(status.state, "")
        self._stale = {
            name: self._stale.get(name, (time.monotonic(), topic))
            for name, topic in zip(status.stale, status.stale_topics, strict=True)
            if name in _CODES
        }
