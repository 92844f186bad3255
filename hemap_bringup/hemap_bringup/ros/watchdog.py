"""Whether the other nodes are fit to carry a mission."""

import math
import time

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from hemap_common.ros.failures import Failure

SLAM, DETECTOR, PLANNER = NODES = "hemap_slam", "hemap_detector", "hemap_planner"


class Watchdog:
    """Reads the heartbeats and faults that every `ManagedNode` puts on `diagnostics`."""

    def __init__(self, node: Node, timeout: float) -> None:
        self.timeout = timeout
        self._heard = dict.fromkeys(NODES, -math.inf)
        self._inactive: set[str] = set()
        self._fault: Failure | None = None
        node.create_subscription(DiagnosticArray, "diagnostics", self._on_diagnostics, 50)

    def forget_faults(self) -> None:
        self._fault = None

    def check(self) -> None:
        """Raise the first fault since `forget_faults`, or the loss of a node."""
        if self._fault:
            raise self._fault
        for name in NODES:
            self.check_alive(name)

    def check_alive(self, name: str) -> None:
        if name in self._inactive:
            raise Failure("NODE_LOST", f"{name} is not active.")
        if time.monotonic() - self._heard[name] > self.timeout:
            raise Failure(
                "NODE_LOST",
                f"{name} has been silent for {self.timeout:g} s: it has died or is out of reach.",
            )

    def _on_diagnostics(self, array: DiagnosticArray) -> None:
        for status in array.status:
            if status.name not in self._heard:
                continue
            values = {entry.key: entry.value for entry in status.values}
            self._heard[status.name] = time.monotonic()
            (self._inactive.discard if values["active"] == "True" else self._inactive.add)(
                status.name
            )
            # A fault carries its code only once, so that an old one cannot end a new mission.
            if "error_code" in values and self._fault is None:
                self._fault = Failure(values["error_code"], f"{status.name}: {status.message}")
