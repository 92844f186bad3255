"""`/clock` from the stamps of Gazebo's odometry.

Gazebo's own clock ticks at every physics step. Each tick wakes every node, which then costs more
than the simulation does.
"""

from typing import Any

from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from hemap_common.ros.node import ManagedNode
from hemap_common.ros.process import run_nodes
from hemap_sim.ros.drivers import DriverSettings


class ClockNode(ManagedNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("hemap_clock", **options)
        self.declare_settings(DriverSettings)

    def connect(self) -> None:
        ticks = self.create_publisher(Clock, "/clock", 1)
        self.create_subscription(
            Odometry, "odom", lambda message: ticks.publish(Clock(clock=message.header.stamp)), 1
        )


def main() -> int:
    return run_nodes(ClockNode)
