"""Which topics have stopped."""

import time

from rclpy.node import Node


class SilenceWatch:
    """A topic is silent after `timeout` seconds on both the ROS clock and the wall clock.

    Either alone would mislead: a simulation may be paused, or may run faster than real time.
    """

    def __init__(self, node: Node, topics: list[str], timeout: float) -> None:
        self._node, self._timeout = node, timeout
        self._heard = dict.fromkeys(topics, self._now())

    def hear(self, topic: str) -> None:
        self._heard[topic] = self._now()

    def silent(self) -> list[str]:
        """Once one is silent, all that are nearly so: topics that stop together have one cause."""
        return self._older(self._timeout / 2) if self._older(self._timeout) else []

    def _older(self, age: float) -> list[str]:
        ros, wall = self._now()
        return [
            topic
            for topic, (then_ros, then_wall) in self._heard.items()
            # A ROS time of zero is a simulated clock that has never ticked.
            if wall - then_wall > age and (ros - then_ros > age or ros == 0)
        ]

    def _now(self) -> tuple[float, float]:
        return self._node.get_clock().now().nanoseconds * 1e-9, time.monotonic()
