"""How old each input of a node is, and how often it comes."""

import math
import time
from collections import deque
from collections.abc import Iterable

from rclpy.node import Node

_RATE_WINDOW = 20
"""Messages over which a rate is taken."""


class SilenceWatch:
    """An input's age is the lesser of those on the ROS clock and on the wall clock.

    Either alone would mislead: a simulation may be paused, or may run faster than real time.
    """

    def __init__(self, node: Node, topics: Iterable[str], timeout: float = math.inf) -> None:
        self._node, self._timeout = node, timeout
        self._began = self._now()
        self._heard: dict[str, deque[tuple[float, float]]] = {
            name: deque(maxlen=_RATE_WINDOW) for name in topics
        }

    def hear(self, topic: str) -> None:
        """Note that a message has just arrived on `topic`."""
        self._heard[topic].append(self._now())

    def ever_heard(self, topic: str) -> bool:
        return bool(self._heard[topic])

    def ages(self) -> dict[str, float]:
        """Seconds since each was heard, or else since the watch began."""
        ros, wall = self._now()
        ages = {}
        for name, heard in self._heard.items():
            then_ros, then_wall = heard[-1] if heard else self._began
            # A ROS time of zero is a simulated clock that has never ticked.
            ages[name] = min(wall - then_wall, abs(ros - then_ros)) if ros else wall - then_wall
        return ages

    def silent(self) -> list[str]:
        """Once one is older than `timeout`, all that are nearly so: they have one cause."""
        ages = self.ages()
        if max(ages.values()) <= self._timeout:
            return []
        return [name for name, age in ages.items() if age > self._timeout / 2]

    def describe(self) -> dict[str, str]:
        """Rates and ages, for diagnostics."""
        values = {}
        for name, age in self.ages().items():
            heard = self._heard[name]
            span = heard[-1][0] - heard[0][0] + age if heard else 0
            values[f"{name} rate (Hz)"] = f"{(len(heard) - 1) / span if span > 0 else 0:.1f}"
            values[f"{name} age (s)"] = f"{age:.2f}"
        return values

    def _now(self) -> tuple[float, float]:
        return self._node.get_clock().now().nanoseconds * 1e-9, time.monotonic()
