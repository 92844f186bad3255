"""Whether HEMaP's other nodes are fit to carry a mission."""

import math
import time
from collections.abc import Iterable

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from hemap_bringup.ros.health.state_poll import PERIOD, poll_states
from hemap_common.ros.failures import Failure

SLAM, DETECTOR, PLANNER = NODES = "hemap_slam", "hemap_detector", "hemap_planner"
GUARD = "hemap_guard"


class Watchdog:
    """Reads the heartbeats and faults that every `ManagedNode` puts on `diagnostics`.

    It also polls the nodes that a mission calls. After a freeze, one may be heard and not answer.
    """

    def __init__(self, node: Node, timeout: float, names: Iterable[str] = NODES) -> None:
        self.timeout = timeout
        self._heard = dict.fromkeys(names, -math.inf)
        called = (name for name in self._heard if name != GUARD)
        self._polls = {poll.name: poll for poll in poll_states(node, called)}
        self._instances: dict[str, str] = {}
        self._inactive: set[str] = set()
        self._restarted: set[str] = set()
        self._fault: Failure | None = None
        node.create_subscription(DiagnosticArray, "diagnostics", self._on_diagnostics, 50)

    def forget_faults(self) -> None:
        self._fault, self._restarted = None, set()

    def check(self) -> None:
        """Raise the first fault or restart since `forget_faults`, or the loss of a node."""
        if self._fault:
            raise self._fault
        for name in self._heard:
            self.check_alive(name)

    def check_alive(self, name: str) -> None:
        if failure := self._loss(name, self.timeout):
            raise failure

    def losses(self, timeout: float) -> list[Failure]:
        """One for each node that was restarted, is inactive, or is silent for `timeout` seconds."""
        return [failure for name in self._heard if (failure := self._loss(name, timeout))]

    def silence(self, name: str) -> float:
        """Seconds since its last heartbeat; 0 for a node that is not watched."""
        return time.monotonic() - self._heard[name] if name in self._heard else 0.0

    def _loss(self, name: str, timeout: float) -> Failure | None:
        if name in self._restarted:
            return Failure("NODE_LOST", f"{name} died, and was started again.")
        if name in self._inactive:
            return Failure("NODE_LOST", f"{name} is not active.")
        if self.silence(name) > timeout:
            return Failure("NODE_LOST", f"{name} fell silent: it died, stalled or is out of reach.")
        if name in self._polls and self._polls[name].silence() > self.timeout + 2 * PERIOD:
            return Failure("NODE_LOST", f"{name} is running, but does not answer calls.")
        return None

    def _on_diagnostics(self, array: DiagnosticArray) -> None:
        for status in array.status:
            if (name := status.name) not in self._heard:
                continue
            values = {entry.key: entry.value for entry in status.values}
            instance = values.get("instance", "")
            # The guard keeps nothing of a mission, so a new one is as good as the old.
            if self._instances.get(name, instance) != instance and name != GUARD:
                self._restarted.add(name)
            self._heard[name], self._instances[name] = time.monotonic(), instance
            (self._inactive.discard if values["active"] == "True" else self._inactive.add)(name)
            # A fault carries its code only once, so that an old one cannot end a new mission.
            if "error_code" in values and self._fault is None:
                self._fault = Failure(values["error_code"], f"{name}: {status.message}")
