"""Whether the stack, taken as a whole, lets a mission drive, wait or go on."""

from collections.abc import Iterable

from geometry_msgs.msg import Twist
from rclpy.node import Node

from hemap_bringup.ros.health.guard_watch import GuardWatch
from hemap_bringup.ros.health.nav2_watch import Nav2Watch
from hemap_bringup.ros.health.watchdog import GUARD, NODES, Watchdog
from hemap_common.ros.failures import Failure

SUSPECT_SILENCE = 3.0
"""Seconds after which the executive is halted, before it blames the route for a dead part."""
_GUARD_SILENCE = 0.85
"""Seconds after which the robot is stopped in the guard's place."""


class StackWatch:
    """`timeout` is the silence, in seconds, after which a part counts as lost."""

    def __init__(self, node: Node, timeout: float, nav2: Iterable[str], guarded: bool) -> None:
        self.nodes = Watchdog(node, timeout, [*NODES, GUARD] if guarded else NODES)
        self.nav2, self.guard = Nav2Watch(node, nav2), GuardWatch(node)
        self._wheels = node.create_publisher(Twist, "cmd_vel", 1)

    def check_nodes(self) -> None:
        """Raise a node's fault, or its loss."""
        if self.nodes.silence(GUARD) > _GUARD_SILENCE:
            self.brake()
        self.nodes.check()
        self.nav2.check(self.nodes.timeout)

    def check(self) -> None:
        """As `check_nodes`, and raise the loss of a sensor too."""
        self.check_nodes()
        self.guard.check(self.nodes.timeout)

    def suspect(self) -> Failure | None:
        """What `check` will raise unless a silent part comes back soon."""
        try:
            for loss in self.nodes.losses(SUSPECT_SILENCE):
                raise loss
            self.nav2.check(SUSPECT_SILENCE)
            self.guard.check(SUSPECT_SILENCE)
        except Failure as failure:
            return failure
        return None

    def brake(self) -> None:
        """A base keeps its last command, whose sender may have died. Teleop is left alone."""
        if not self.guard.override or self.nodes.silence(GUARD) > _GUARD_SILENCE:
            self._wheels.publish(Twist())
